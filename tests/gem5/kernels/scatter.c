/* N steps of a counting sort's last pass, out[count[key]++] = r, with the counts in memory. */
#include "kernel.h"
static u64 sparse[(31 * 131072 + 8192) / 8] __attribute__((aligned(8192))), out[256];
int main(void) {
    u64 x = 88172645463325252;
    for (long r = 0; r < N; r++) {
        x = next(x);
        out[sparse[x >> 20 & (31 << 14 | 127 << 3)]++ & 255] = r;
    }
    return out[1];
}
