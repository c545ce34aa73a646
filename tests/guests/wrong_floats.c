// Wrong paths full of floating point, whose results steer their branches and their addresses.
//
// The branches are as good as random, so each side often runs as a wrong path. One side divides by zero only there, and must leave
// no flag. Rounds take turns in each rounding direction, and with a trap enabled.
#define _GNU_SOURCE
#include <fenv.h>
#include <math.h>
#include <stdio.h>

static volatile double values[8] = {0.1, -3.75, 1e300, 4.9e-324, 16777217.0, 0.0, 7.0 / 3, 1e10};
static volatile double odd[4] = {NAN, INFINITY, 1.5, -2e19};
static volatile int table[1 << 16];

static __attribute__((noinline)) unsigned steer(unsigned choice, double a, double b) {
    if (b != 0) {
        union { double real; unsigned long long bits; } quotient = {a / b};
        return table[quotient.bits * 4099 % 65536] + (quotient.bits & 3);
    }
    if (choice & 16) {
        union { float real; unsigned bits; } product = {(float)a * 0.3f + (float)choice};
        return table[(product.bits & 15) << 12] + (product.real > 9 ? 1 : 2);
    }
    return table[((int)fabs(-a) & 15) << 12] + (a < b);
}

int main(void) {
    const int directions[] = {FE_TONEAREST, FE_UPWARD, FE_TONEAREST, FE_TOWARDZERO};
    unsigned seed = 1;
    for (int round = 0; round < 8; round++) {
        unsigned sum = 0;
        fesetround(directions[round % 4]);
        feclearexcept(FE_ALL_EXCEPT);
        if (round == 6) feenableexcept(FE_DIVBYZERO);
        for (int i = 0; i < 1500; i++) {
            seed = seed * 1664525 + 1013904223;
            double a = seed >> 29 ? values[seed >> 12 & 7] : odd[seed >> 12 & 3];
            sum = sum * 3 + steer(seed >> 20, a, seed >> 16 & 1 ? values[5] : values[seed >> 17 & 1]);
        }
        fedisableexcept(FE_DIVBYZERO);
        printf("%u %d\n", sum, fetestexcept(FE_DIVBYZERO));
    }
}
