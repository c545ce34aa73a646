/* A sieve, interrupted 60 times by the timer. */
#include "rand.h"
#include "timer.h"
static unsigned char composite[2500];
unsigned kernel(void) {
    unsigned sum = 0;
    start_timer(101, 60);
    for (unsigned i = 2; i < 2500; i++)
        if (!composite[i]) {
            sum = mix(sum, i);
            for (unsigned j = i * i; j < 2500; j += i) composite[j] = 1;
        }
    while (ticks < 60) {}
    return sum;
}
