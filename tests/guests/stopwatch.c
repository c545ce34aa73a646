/* A program that times itself. Usage: stopwatch chase BYTES | alarm | sleep. */

#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <time.h>

enum { LINE = 64, LOADS = 100000 };

static volatile sig_atomic_t alarms;

static uint64_t nanoseconds(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec * 1000000000ull + now.tv_nsec;
}

static uint64_t ticks(void) {
    uint64_t ticks;
    __asm__ volatile("rd %%tick, %0" : "=r"(ticks) : : "memory");
    return ticks;
}

static __attribute__((noipa)) void *follow(void *node, long loads) {
    while (loads--) node = *(void **)node;
    return node;
}

/* Prints the ticks and the nanoseconds of each load around a ring. */
static void chase(size_t bytes) {
    char *ring = malloc(bytes);
    for (size_t at = 0; at < bytes; at += LINE) *(void **)(ring + at) = ring + (at + LINE) % bytes;
    void *node = follow(ring, bytes / LINE);
    uint64_t time = nanoseconds(CLOCK_MONOTONIC), tick = ticks();
    follow(node, LOADS);
    printf("%.0f %.0f\n", (double)(ticks() - tick) / LOADS, (double)(nanoseconds(CLOCK_MONOTONIC) - time) / LOADS);
}

static void count_alarm(int signal) { alarms++; }

/* Prints the microseconds that five alarms take, a hundred apart, and the divisions that fit in them. */
static void await_alarms(void) {
    signal(SIGALRM, count_alarm);
    uint64_t time = nanoseconds(CLOCK_MONOTONIC), divisions = 0, x = 1;
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 100}, {0, 100}}, NULL);
    for (; alarms < 5; divisions++) __asm__ volatile("udivx %0, 1, %0" : "+r"(x));
    printf("%lu %lu\n", (nanoseconds(CLOCK_MONOTONIC) - time) / 1000, divisions);
}

/* Prints the milliseconds of a sleep, its millions of ticks, and its milliseconds of processor time. */
static void nap(void) {
    uint64_t time = nanoseconds(CLOCK_REALTIME), tick = ticks(), busy = nanoseconds(CLOCK_PROCESS_CPUTIME_ID);
    nanosleep(&(struct timespec){2, 0}, NULL);
    printf("%lu %lu %lu\n", (nanoseconds(CLOCK_REALTIME) - time) / 1000000, (ticks() - tick) / 1000000,
           (nanoseconds(CLOCK_PROCESS_CPUTIME_ID) - busy) / 1000000);
}

int main(int argc, char **argv) {
    if (argc == 3 && strcmp(argv[1], "chase") == 0) chase(strtoul(argv[2], NULL, 0));
    if (argc == 2 && strcmp(argv[1], "alarm") == 0) await_alarms();
    if (argc == 2 && strcmp(argv[1], "sleep") == 0) nap();
}
