/* An integer matrix product: loads that feed multiplications. */
#include "rand.h"
#define N 16
static int a[N][N], b[N][N], c[N][N];
unsigned kernel(void) {
    unsigned sum = 0;
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) a[i][j] = next() & 1023, b[i][j] = i - 3 * j;
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) {
            int s = 0;
            for (int k = 0; k < N; k++) s += a[i][k] * b[k][j];
            c[i][j] = s;
        }
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) sum = mix(sum, c[j][i]);
    return sum;
}
