/* 256 small functions, over 16 KiB of code, called at random: instruction misses among loads and stores. */
#include "rand.h"
static unsigned state[64];
#define STEP(n) static unsigned f##n(unsigned x) { \
    x += state[0x##n & 63] ^ 0x##n##1357; \
    if (x >> (0x##n & 15) & 1) state[x >> 8 & 63] = x, x = x * 5 + 0x##n; \
    else x ^= x >> (1 + (0x##n >> 4)); \
    if (x & 0x30) x += state[x >> 20 & 63]; \
    return x; }
#define NAME(n) f##n,
#define ROW(m, h) m(h##0) m(h##1) m(h##2) m(h##3) m(h##4) m(h##5) m(h##6) m(h##7) \
                  m(h##8) m(h##9) m(h##a) m(h##b) m(h##c) m(h##d) m(h##e) m(h##f)
#define ALL(m) ROW(m, 0) ROW(m, 1) ROW(m, 2) ROW(m, 3) ROW(m, 4) ROW(m, 5) ROW(m, 6) ROW(m, 7) \
               ROW(m, 8) ROW(m, 9) ROW(m, a) ROW(m, b) ROW(m, c) ROW(m, d) ROW(m, e) ROW(m, f)
ALL(STEP)
static unsigned (*const steps[256])(unsigned) = {ALL(NAME)};
unsigned kernel(void) {
    unsigned x = 1;
    for (int i = 0; i < 700; i++) x = steps[next() >> 11 & 255](x);
    return x;
}
