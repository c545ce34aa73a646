/* Powers down until each of 20 timer interrupts. The timer runs on, so that no wake-up can be lost. */
#include "timer.h"
unsigned kernel(void) {
    start_timer(250, 0);
    while (ticks < 20) __asm__ volatile("wr %%g0, %%asr19" ::: "memory");
    *(volatile unsigned *)0x80000240 = 0;
    *(volatile unsigned *)0x80000318 = 0;
    return 20;
}
