/* What board.c offers a program, besides the C library. */

#pragma once

/* Calls `handler` from the timer's interrupt, once in each period. Interrupts are masked while it runs. */
void start_timer(unsigned period_microseconds, void (*handler)(void));

void stop_timer(void);

/* Powers the processor down until the next interrupt. */
static inline void sleep_until_interrupt(void) {
    __asm__ volatile("wr %%g0, %%asr19" ::: "memory");
}
