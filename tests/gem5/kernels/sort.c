/* Shell sort of N arrays of 128 random words. */
#include "kernel.h"
static long a[128];
int main(void) {
    u64 x = 88172645463325252, sum = 0;
    for (long r = 0; r < N; r++) {
        for (long i = 0; i < 128; i++) a[i] = (x = next(x)) >> 40;
        for (long gap = 40; gap; gap = gap == 40 ? 13 : gap == 13 ? 4 : gap == 4 ? 1 : 0)
            for (long i = gap; i < 128; i++) {
                long v = a[i], j = i;
                for (; j >= gap && a[j - gap] > v; j -= gap) a[j] = a[j - gap];
                a[j] = v;
            }
        sum += a[64];
    }
    return sum;
}
