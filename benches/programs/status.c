/* Idioms that lean on the status and the special values of floating point. `status NAME` runs one and prints a checksum. */
#define _GNU_SOURCE
#include <fenv.h>
#include <stdio.h>
#include <string.h>

#define N 1024
static double a[N], b[N];

/* Means of groups, some of which are empty. */
static long new_nans(void) {
    long defined = 0;
    for (int i = 0; i < N; i++) a[i] = i % 4;
    for (int round = 0; round < 40000; round++)
        for (int i = 0; i < N; i++) b[i] = a[i] * round / a[i], defined += b[i] == b[i];
    return defined;
}

/* What `gfortran -ffpe-trap=invalid,zero,overflow` sets up. */
static long traps_enabled(void) {
    feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
    for (int i = 0; i < N; i++) a[i] = i / 3.0;
    for (int round = 0; round < 60000; round++)
        for (int i = 0; i < N; i++) b[i] = b[i] * 0.5 + a[i];
    return (long)b[N - 1];
}

/* Interval arithmetic that sets the rounding direction for each bound. */
static long round_each_way(void) {
    static volatile double low, high;
    for (int i = 0; i < 5000000; i++) {
        fesetround(FE_DOWNWARD);
        low = low * 0.999 + i;
        fesetround(FE_UPWARD);
        high = high * 0.999 + i;
    }
    return (long)((high - low) * 1e6);
}

int main(int count, char **words) {
    if (count != 2) return 2;
    long (*idiom)(void) = !strcmp(words[1], "new_nans")         ? new_nans
                          : !strcmp(words[1], "traps_enabled")  ? traps_enabled
                          : !strcmp(words[1], "round_each_way") ? round_each_way
                                                                : NULL;
    if (!idiom) return 2;
    printf("%ld\n", idiom());
}
