/* Idioms that must stay in translated code. `idioms NAME` runs one, and prints what it has computed. */
#define _GNU_SOURCE
#include <fenv.h>
#include <math.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

enum { LENGTH = 256, ROUNDS = 2000 };
static double a[LENGTH], b[LENGTH];

static double scale(double factor) {
    for (int round = 0; round < ROUNDS; round++)
        for (int i = 0; i < LENGTH; i++) b[i] = b[i] * factor + a[i];
    return b[LENGTH - 1];
}

static double filled_with(double unusual) {
    for (int i = 0; i < LENGTH; i++) a[i] = i % 3 ? i : unusual;
    return scale(0.5);
}

static double exact(void) { return a[LENGTH - 1] = 1, scale(1); }
static double infinities(void) { return filled_with(INFINITY); }
static double nans(void) { return filled_with(NAN); }
static double subnormals(void) { return filled_with(0x1p-1060); }
static double upward(void) { return fesetround(FE_UPWARD), filled_with(0.1); }
static double trapping(void) { return feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW), filled_with(0.1); }
static double trapping_exact(void) { return feenableexcept(FE_OVERFLOW), exact(); }
static double trapping_infinities(void) { return feenableexcept(FE_OVERFLOW), infinities(); }
static double trapping_upward(void) { return feenableexcept(FE_INVALID), upward(); }

/* Each product has a rounding direction of its own. */
static double intervals(void) {
    fenv_t directions[2];
    for (int i = 0; i < 2; i++) fesetround(i ? FE_UPWARD : FE_DOWNWARD), fegetenv(&directions[i]);
    for (int round = 0; round < ROUNDS; round++)
        for (int i = 0; i < LENGTH; i++) fesetenv(&directions[i % 2]), b[i] = (b[i] + round) * 0.1;
    return b[0] - b[1];
}

/* Half of the quotients are new NaNs, which then change their format and give the greatest integer. */
static double invalid(void) {
    long count = 0;
    for (int i = 0; i < LENGTH; i++) a[i] = i % 2;
    for (int round = 0; round < ROUNDS; round++)
        for (int i = 0; i < LENGTH; i++) {
            volatile float quotient = a[i] / a[i];
            count += (int)quotient > 1;
        }
    return count;
}

__attribute__((noinline)) static long descend(int depth) {
    volatile long here = depth;
    return depth ? descend(depth - 1) + here : 0;
}

/* The last descent is deeper than the host's stack follows. */
static double recursion(void) {
    long sum = 0;
    for (int round = 0; round < ROUNDS; round++) sum += descend(100 + round % 2);
    return sum + descend(10000);
}

static double atomics(void) {
    static atomic_uint count;
    for (int i = 0; i < ROUNDS * LENGTH; i++) atomic_fetch_add(&count, 3);
    return count;
}

static double carries(void) {
    uint32_t low = 0, middle = -1, high = 0;
    for (uint32_t i = 0; i < ROUNDS * LENGTH; i++)
        __asm__("addcc %0, %3, %0; addxcc %1, %3, %1; addx %2, 0, %2" : "+&r"(low), "+&r"(middle), "+&r"(high) : "r"(i << 20) : "cc");
    return high;
}

static double condition_codes(void) {
    uint32_t word = 1, codes;
    for (uint32_t i = 0; i < ROUNDS * LENGTH; i++)
        __asm__("wr %2, %%y; mulscc %0, %2, %0; taddcc %0, %2, %0; rd %%ccr, %1; wr %1, 1, %%ccr; addx %0, 0, %0"
                : "+&r"(word), "=&r"(codes) : "r"(i) : "cc");
    return word;
}

static double little_endian(void) {
    static uint32_t cell;
    uint32_t word;
    for (uint32_t i = 0; i < ROUNDS * LENGTH; i++)
        __asm__ volatile("lduwa [%1] 0x88, %0; add %0, %2, %0; stwa %0, [%1] 0x88" : "=&r"(word) : "r"(&cell), "r"(i) : "memory");
    return cell;
}

#define IDIOM(name) {#name, name}
static const struct {
    const char *name;
    double (*run)(void);
} idioms[] = {IDIOM(exact),    IDIOM(infinities), IDIOM(nans),    IDIOM(subnormals), IDIOM(upward),
              IDIOM(trapping), IDIOM(recursion),  IDIOM(atomics), IDIOM(carries), IDIOM(invalid),
              IDIOM(trapping_exact), IDIOM(trapping_infinities), IDIOM(trapping_upward), IDIOM(condition_codes),
              IDIOM(little_endian), IDIOM(intervals)};

int main(int count, char **words) {
    for (size_t i = 0; i < sizeof idioms / sizeof *idioms; i++)
        if (count < 2) puts(idioms[i].name);
        else if (!strcmp(words[1], idioms[i].name)) printf("%a\n", idioms[i].run());
}
