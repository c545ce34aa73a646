/* The instructions of the T3 to the M8, each against a model in plain C. Build it with -mcpu=niagara4 -Wa,-Av9m8, or for a later
   processor. It loops, so that every tier of the translator gets its turn. */

#include "check.h"
#include <math.h>
#include <stdint.h>

#define ROUNDS 1500

static uint64_t next(void) {
    static const uint64_t edges[] = {0, 1, -1, 1ull << 63, 0x7fffffff, 0x80000000, 0xffffffff, 0x80007fffffff0000};
    static uint64_t state = 88172645463325252;
    state ^= state << 13, state ^= state >> 7, state ^= state << 17;
    return state % 4 ? state : edges[state / 4 % COUNT(edges)];
}

/* An operation on doubles, with the bits of integers. */
#define VIS(name, a, b) ({ uint64_t r; asm(name " %1, %2, %0" : "=e"(r) : "e"(a), "e"(b)); r; })

/* Whether a compare-and-branch is taken. The instruction after it must run only if it is not. */
#define BRANCHES(name, a, b) \
    ({ long r = 1; asm("nop\n" name " %1, %2, 1f\n clr %0\n1:" : "+&r"(r) : "r"(a), "ri"(b)); r; })

static void branches(long a, long b) {
    CHECK(BRANCHES("cwbe", a, b) == ((int)a == (int)b));
    CHECK(BRANCHES("cwbl", a, b) == ((int)a < (int)b));
    CHECK(BRANCHES("cwbgu", a, b) == ((unsigned)a > (unsigned)b));
    CHECK(BRANCHES("cwbge", a, -16) == ((int)a >= -16));
    CHECK(BRANCHES("cwbneg", a, b) == ((int)((unsigned)a - (unsigned)b) < 0));
    CHECK(BRANCHES("cwbvs", a, b) == __builtin_sub_overflow_p((int)a, (int)b, 0));
#ifdef __arch64__
    CHECK(BRANCHES("cxbne", a, b) == (a != b));
    CHECK(BRANCHES("cxble", a, b) == (a <= b));
    CHECK(BRANCHES("cxbcs", a, 15) == ((unsigned long)a < 15));
#endif
}

/* The upper half of a product, from those of its 32-bit digits. */
static uint64_t upper_product(uint64_t a, uint64_t b) {
    uint64_t low = (uint64_t)(uint32_t)a * (uint32_t)b, one = (a >> 32) * (uint32_t)b, other = (b >> 32) * (uint32_t)a;
    return (a >> 32) * (b >> 32) + (one >> 32) + (other >> 32) + (((low >> 32) + (uint32_t)one + (uint32_t)other) >> 32);
}

static void integers(uint64_t a, uint64_t b, uint64_t c) {
    uint64_t low, high;
    asm("fpmaddx %2, %3, %4, %0; fpmaddxhi %2, %3, %4, %1" : "=&e"(low), "=e"(high) : "e"(a), "e"(b), "e"(c));
    CHECK(low == a * b + c && high == upper_product(a, b) + (low < c));
    CHECK(a == 0 || a >> (63 - __builtin_clzll(a)) == 1);
#ifdef __arch64__
    CHECK((uint64_t)((unsigned __int128)a * b >> 64) == upper_product(a, b));
    asm("addcc %2, %3, %0; addxc %4, %3, %1" : "=&r"(low), "=r"(high) : "r"(a), "r"(b), "r"(c) : "cc");
    CHECK(high == c + b + (low < a));
#endif
}

static void lanes(uint64_t a, uint64_t b) {
    uint64_t mean = 0, negated = VIS("fpsub64", 0ull, a);
    for (int at = 0; at < 64; at += 16)
        mean |= (uint64_t)(uint16_t)(((int16_t)(a >> at) + (int16_t)(b >> at) + 1) >> 1) << at;
    CHECK(VIS("fmean16", a, b) == mean && negated == -a);

    /* `cmask` has `bshuffle` take each lane from its first source if the lane's bit is set. */
    unsigned long choices = next();
    for (int bits = 8; bits <= 32; bits *= 2) {
        uint64_t mask = 0, picked;
        for (int lane = 0; lane < 64 / bits; lane++)
            mask |= (choices >> lane & 1) * ((1ull << bits) - 1) << lane * bits;
#define PICK(name) asm(name " %3; bshuffle %1, %2, %0" : "=e"(picked) : "e"(a), "e"(b), "r"(choices))
        if (bits == 8) PICK("cmask8");
        if (bits == 16) PICK("cmask16");
        if (bits == 32) PICK("cmask32");
        CHECK(picked == ((a & mask) | (b & ~mask)));
    }
}

/* Products of 31-bit numbers do not fit a double, but what is left of them by a fused operation does. */
static void floats(int32_t a, int32_t b) {
    int64_t product = (int64_t)a * b;
    volatile double rounded = (double)a * b;
    double x = a, y = b, rest = product - (int64_t)rounded;
    CHECK(fma(x, y, -rounded) == rest && -fma(x, y, -rounded) == -rest);
    CHECK(-(x + y) == -(double)((int64_t)a + b) && -x * y == -rounded);
    CHECK(__builtin_vis_fhaddd(x, y) * 2 == (int64_t)a + b);
}

static unsigned char bytes[2 * PAGE] __attribute__((aligned(PAGE)));

static void misaligned(uint64_t value, unsigned at) {
    /* Some of these cross a page. */
    unsigned char *place = bytes + PAGE - 12 + at % 16;
    long half, word, zero = 7;
    uint64_t copy;
    asm volatile("stmfd %1, [%0 + 1]" : : "r"(place - 1), "e"(value) : "memory");
    CHECK(memcmp(place, &value, 8) == 0);
    asm volatile("ldmsh [%2 + 0], %0; ldmuw [%2 + %3], %1" : "=&r"(half), "=r"(word) : "r"(place), "r"(4L) : "memory");
    CHECK(half == (int16_t)(value >> 48) && (unsigned long)word == (uint32_t)value);
    asm volatile("stmh %1, [%2 + 6]; ldmfd [%2 + 0], %0" : "=e"(copy) : "r"(0x1234), "r"(place) : "memory");
    CHECK(copy == (value & ~0xffffull) + 0x1234);
    if (at % 64 == 0) {
        asm volatile("lduwa [%1] 0x82, %0" : "+r"(zero) : "r"((uintptr_t)place | 1) : "memory");
        CHECK(zero == 0);
    }
}

/* glibc's `memset` for the M7 has one store clear a line of 64 bytes, and that for the T4 one of 32. */
static void initializing(unsigned long value) {
    uint64_t *line = (uint64_t *)bytes, first, second;
    value %= 4096;
    const uint64_t expected[] = {value, 0, 0, 0, 0, 0, 0, 0, -1, value, -1, -1, value, 0, 0, 0, -1, -1};
    for (int index = 0; index < COUNT(expected); index++)
        line[index] = -1;
    asm volatile("stxa %1, [%0] 0xe2; stxa %1, [%0 + %2] 0xf2; wr %%g0, 0xe2, %%asi; stxa %1, [%0 + 96] %%asi; wr %%g0, 0x82, %%asi"
                 : : "r"(line), "r"(value), "r"(72L) : "memory");
    CHECK(memcmp(line, expected, sizeof expected) == 0);
    asm volatile("ldda [%2] 0xe2, %%o4; movxtod %%o4, %0; movxtod %%o5, %1"
                 : "=e"(first), "=e"(second) : "r"(line + 8) : "o4", "o5", "memory");
    CHECK(first == line[8] && second == line[9]);
}

static void waiting(void) {
    long features = 1;
    asm volatile("pause 128; wr %%g0, 1, %%mwait; rd %%cfr, %0" : "=r"(features));
    CHECK(features == 0);
}

int main(void) {
    for (int round = 0; round < ROUNDS; round++) {
        uint64_t a = next(), b = next();
        branches(a, b);
        integers(a, b, next());
        lanes(a, b);
        floats((int32_t)a / 2, (int32_t)b / 2);
        misaligned(a, b >> 8);
        initializing(a >> 8);
        waiting();
    }
    return passed();
}
