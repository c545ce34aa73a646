/* Rare events in loops that have long been translated. Each loop meets its event in one late iteration. */

#include <fenv.h>
#include <float.h>
#include <math.h>
#include <setjmp.h>
#include <signal.h>
#include <stdint.h>
#include <sys/mman.h>

#include "check.h"

enum { ROUNDS = 20000, EVENT = 19000 };
enum { INEXACT = 1, DIVISION = 2, UNDERFLOW = 4, OVERFLOW = 8, INVALID = 16 };

typedef union {
    double real;
    uint64_t bits;
} Double;

/* Defines a function that repeats one instruction on ordinary operands, and on `a` and `b` in the last iteration. It
   returns that result, and the current and accrued exceptions. */
#define LOOP(name)                                                                                    \
    __attribute__((noinline)) static uint64_t name(Double a, Double b, int *current, int *accrued) { \
        static double left[ROUNDS], right[ROUNDS];                                                    \
        Double result;                                                                                \
        unsigned fsr;                                                                                 \
        for (int i = 0; i < ROUNDS; i++) left[i] = 0.1, right[i] = 0.7;                               \
        left[ROUNDS - 1] = a.real, right[ROUNDS - 1] = b.real;                                        \
        feclearexcept(FE_ALL_EXCEPT);                                                                 \
        for (int i = 0; i < ROUNDS; i++)                                                              \
            __asm__ volatile(#name " %1, %2, %0" : "=e"(result.real) : "e"(left[i]), "e"(right[i]));  \
        __asm__ volatile("st %%fsr, %0" : "=m"(fsr));                                                 \
        *current = fsr & 31, *accrued = fsr >> 5 & 31;                                                \
        return result.bits;                                                                           \
    }
LOOP(faddd)
LOOP(fmuld)
LOOP(fdivd)

static void special_operands(void) {
    const uint64_t one = 0x3ff0000000000000, infinity = 0x7ff0000000000000, default_nan = 0x7fffffffffffffff;
    const struct {
        uint64_t (*loop)(Double, Double, int *, int *);
        int rounding;
        Double a, b;
        uint64_t result;
        int exceptions;
    } cases[] = {
        {faddd, FE_TONEAREST, {0.5}, {0.5}, one, 0},
        {faddd, FE_TONEAREST, {1}, {0x1p-60}, one, INEXACT},
        {faddd, FE_UPWARD, {1}, {0x1p-60}, one + 1, INEXACT},
        {faddd, FE_DOWNWARD, {1}, {-1}, 1ull << 63, 0},
        {faddd, FE_TONEAREST, {DBL_MAX}, {DBL_MAX}, infinity, OVERFLOW | INEXACT},
        {faddd, FE_TOWARDZERO, {DBL_MAX}, {DBL_MAX}, infinity - 1, OVERFLOW | INEXACT},
        {faddd, FE_TONEAREST, {INFINITY}, {-INFINITY}, default_nan, INVALID},
        /* Of two quiet NaNs the second wins, and a signalling one beats either. */
        {faddd, FE_TONEAREST, {.bits = 0x7ff8000000000001}, {.bits = 0x7ff8000000000002}, 0x7ff8000000000002, 0},
        {faddd, FE_TONEAREST, {.bits = 0x7ff0000000000001}, {.bits = 0x7ff8000000000002}, 0x7ff8000000000001, INVALID},
        {fmuld, FE_TONEAREST, {0}, {3}, 0, 0},
        {fmuld, FE_TONEAREST, {0}, {INFINITY}, default_nan, INVALID},
        {fmuld, FE_TONEAREST, {DBL_MIN}, {DBL_MIN}, 0, UNDERFLOW | INEXACT},
        {fmuld, FE_TONEAREST, {DBL_MIN}, {0.5}, 1ull << 51, 0},
        /* This is tiny before rounding, and the least normal number after it. */
        {fmuld, FE_TONEAREST, {0x1.0000000000001p-1022}, {0x1.ffffffffffffep-1}, 1ull << 52, UNDERFLOW | INEXACT},
        {fdivd, FE_TONEAREST, {1}, {0}, infinity, DIVISION},
        {fdivd, FE_TONEAREST, {0}, {0}, default_nan, INVALID},
    };
    for (unsigned i = 0; i < COUNT(cases); i++) {
        int current, accrued;
        fesetround(cases[i].rounding);
        uint64_t result = cases[i].loop(cases[i].a, cases[i].b, &current, &accrued);
        fesetround(FE_TONEAREST);
        CHECK(result == cases[i].result);
        CHECK(current == cases[i].exceptions);
        CHECK(accrued == (cases[i].exceptions | INEXACT));
    }
}

static sigjmp_buf escape;
static volatile int iteration, code;

static void leave(int signal, siginfo_t *info, void *context) {
    code = info->si_code;
    siglongjmp(escape, 1);
}

static void enabled_trap(void) {
    sigaction(SIGFPE, &(struct sigaction){.sa_sigaction = leave, .sa_flags = SA_SIGINFO}, NULL);
    if (sigsetjmp(escape, 1) == 0) {
        feenableexcept(FE_OVERFLOW);
        for (iteration = 0; iteration < ROUNDS; iteration++) {
            volatile double factor = iteration == EVENT ? DBL_MAX : 0.1;
            factor *= 3.3;
        }
    }
    fedisableexcept(FE_OVERFLOW);
    CHECK(iteration == EVENT && code == FPE_FLTOVF);
}

static char *guarded;
static volatile int faults;

static void unprotect(int signal) {
    faults++;
    mprotect(guarded, PAGE, PROT_READ);
}

/* When the second load faults, a store and several changes of registers lie behind it. None may happen twice. */
static void fault_after_side_effects(void) {
    unsigned stored = 0, counted = 0, scratch;
    guarded = mmap(NULL, PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    signal(SIGSEGV, unprotect);
    for (int i = 0; i < ROUNDS; i++) {
        const void *source = i == EVENT ? guarded : (char *)&faults;
        __asm__ volatile("ld %0, %2; inc %2; st %2, %0; inc %1; ld %0, %2; cmp %2, 0; be 1f; inc %1; ld [%3], %2; 1:"
                         : "+m"(stored), "+r"(counted), "=&r"(scratch)
                         : "r"(source)
                         : "cc");
    }
    CHECK(faults == 1 && stored == ROUNDS && counted == 2 * ROUNDS);
}

/* A region expects a small function to return to its caller, which this one at last does not. */
static void unexpected_return(void) {
    unsigned skipped = 0;
    for (unsigned long i = 0; i < ROUNDS; i++)
        __asm__ volatile("call 1f; nop; dec %0; ba 2f; inc %0; 1: add %%o7, %1, %%o7; retl; nop; 2:"
                         : "+&r"(skipped)
                         : "r"(i >= EVENT ? 4l : 0l)
                         : "o7");
    CHECK(skipped == ROUNDS - EVENT);
}

int main(void) {
    special_operands();
    enabled_trap();
    fault_after_side_effects();
    unexpected_return();
    return passed();
}
