/* Loops that do the same work on a working set of any size. Usage: working_sets LOOP BYTES. Each loop is the function `loop_NAME`. */

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define LOOP(name) __attribute__((noipa)) uint64_t loop_##name(uint64_t *words, uint64_t mask)

enum { STEPS = 200000, WORDS_IN_LINE = 8 };

static uint64_t scramble(uint64_t x) {
    x ^= x << 13;
    x ^= x >> 7;
    return x ^ x << 17;
}

/* Each load needs the one before. */
LOOP(chase) {
    uint64_t at = 1;
    for (long i = 0; i < STEPS / 4; i++) at = (at + words[at & mask]) * 5 + WORDS_IN_LINE * 1237;
    return at;
}

/* Independent loads, whose addresses come from a chain of their own. */
LOOP(gather) {
    uint64_t sum = 0, x = 88172645463325252;
    for (long i = 0; i < STEPS; i++) sum += words[(x = scramble(x)) & mask];
    return sum;
}

/* Independent loads, each of which starts a long computation. */
LOOP(digest) {
    uint64_t sum = 0;
    for (uint64_t i = 0; i < STEPS; i++) sum ^= scramble(scramble(words[i * 0x9e3779b1 & mask] + i));
    return sum;
}

/* A stream that feeds one chain of additions. */
LOOP(sum) {
    double sum = 0, *doubles = (double *)words;
    for (uint64_t i = 0; i < 2 * STEPS; i++) sum += doubles[4 * i & mask];
    return sum;
}

/* A stream, each of whose lines starts a polynomial. */
LOOP(polynomial) {
    double *doubles = (double *)words;
    for (uint64_t i = 0; i < STEPS; i++) {
        double x = doubles[WORDS_IN_LINE * i & mask];
        doubles[(WORDS_IN_LINE * i & mask) + 1] = ((x * 0.5 + 1.5) * x + 2.5) * x + 3.5;
    }
    return 0;
}

/* Stores alone. */
LOOP(fill) {
    for (uint64_t i = 0; i < STEPS; i++) words[WORDS_IN_LINE * i & mask] = i;
    return 0;
}

/* A histogram. */
LOOP(count) {
    uint64_t x = 88172645463325252;
    for (long i = 0; i < STEPS; i++) words[(x = scramble(x)) & mask]++;
    return 0;
}

/* Each load decides a branch that cannot be predicted. */
LOOP(probe) {
    uint64_t found = 0, x = 88172645463325252;
    for (long i = 0; i < STEPS / 4; i++) {
        x = scramble(x);
        if ((words[x & mask] ^ x) >> 40 & 1) __asm__ volatile("inc %0" : "+r"(found));
    }
    return found;
}

/* A chain of divisions, which hides the misses of a stream. */
LOOP(divide) {
    uint64_t x = -1;
    for (uint64_t i = 0; i < STEPS / 4; i++) x = x / (words[i & mask] + 3) | 1ull << 63;
    return x;
}

int main(int argc, char **argv) {
#define NAMED(name) {#name, loop_##name}
    static const struct {
        const char *name;
        uint64_t (*run)(uint64_t *, uint64_t);
    } loops[] = {NAMED(chase), NAMED(gather), NAMED(digest), NAMED(sum),   NAMED(polynomial),
                 NAMED(fill),  NAMED(count),  NAMED(probe),  NAMED(divide)};
    if (argc != 3) return 2;
    uint64_t length = strtoull(argv[2], NULL, 0) / sizeof(uint64_t), *words = calloc(length + 1, sizeof *words);
    for (size_t i = 0; i < sizeof loops / sizeof *loops; i++)
        if (strcmp(argv[1], loops[i].name) == 0) return loops[i].run(words, length - 1), 0;
    return 2;
}
