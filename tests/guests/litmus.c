/* Litmus tests of total store order: `litmus ROUNDS`. An outcome that TSO forbids fails the run.
 *
 * The threads meet once for each batch of rounds, and then race through its cells. The run prints how often store buffering showed without a
 * fence, which TSO allows: if it never does, the threads have not run side by side. */

#include "check.h"
#include <pthread.h>
#include <sched.h>

#define BATCH 2000

static struct cell {
    volatile int x, y;
    char apart[56];
} cells[BATCH];
static int seen[4][BATCH][2];
static long batches;
static volatile int arrived, generation;

#ifdef __sparc__
#define STORE_LOAD() __asm__ volatile("membar #StoreLoad" ::: "memory")
#else
#define STORE_LOAD() __sync_synchronize()
#endif

/* Spins, so that the threads leave at nearly the same time. */
static void meet(int threads) {
    int own = generation;
    if (__sync_add_and_fetch(&arrived, 1) == threads) arrived = 0, generation = own + 1;
    for (int spins = 0; generation == own;)
        if (++spins % 4096 == 0) sched_yield();
}

static void unfenced(int role, struct cell *cell, int *saw) {
    if (role == 0) cell->x = 1, saw[0] = cell->y;
    else cell->y = 1, saw[0] = cell->x;
}

static void fenced(int role, struct cell *cell, int *saw) {
    *(role == 0 ? &cell->x : &cell->y) = 1;
    STORE_LOAD();
    saw[0] = role == 0 ? cell->y : cell->x;
}

static int neither_saw(int n) { return !seen[0][n][0] && !seen[1][n][0]; }

static void message(int role, struct cell *cell, int *saw) {
    if (role == 0) cell->x = 1, cell->y = 1;
    else saw[0] = cell->y, saw[1] = cell->x;
}

static int flag_without_data(int n) { return seen[1][n][0] && !seen[1][n][1]; }

static void independent(int role, struct cell *cell, int *saw) {
    if (role == 0) cell->x = 1;
    if (role == 1) cell->y = 1;
    if (role == 2) saw[0] = cell->x, saw[1] = cell->y;
    if (role == 3) saw[0] = cell->y, saw[1] = cell->x;
}

static int readers_disagree(int n) { return seen[2][n][0] && !seen[2][n][1] && seen[3][n][0] && !seen[3][n][1]; }

static const struct shape {
    int threads;
    void (*step)(int role, struct cell *, int *saw);
    int (*is_odd)(int n);
} *shape;
static long odd;

static void *race(void *argument) {
    int role = (long)argument;
    for (long batch = 0; batch < batches; batch++) {
        meet(shape->threads);
        for (int n = 0; n < BATCH; n++) shape->step(role, &cells[n], seen[role][n]);
        meet(shape->threads);
        for (int n = 0; role == 0 && n < BATCH; n++) odd += shape->is_odd(n), cells[n].x = cells[n].y = 0;
    }
    return NULL;
}

static void run_threads(int count, void *(*body)(void *)) {
    pthread_t threads[4];
    for (long role = 0; role < count; role++) CHECK(pthread_create(&threads[role], NULL, body, (void *)role) == 0);
    for (int role = 0; role < count; role++) CHECK(pthread_join(threads[role], NULL) == 0);
}

static long odd_outcomes(struct shape own) {
    shape = &own, odd = 0;
    run_threads(own.threads, race);
    return odd;
}

static volatile int by_cas, by_ldstub, by_swap, word_lock;
static volatile long long by_casx;
static volatile unsigned char byte_lock;

static void *count(void *unused) {
    for (long n = 0; n < batches * BATCH / 2; n++) {
        __sync_fetch_and_add(&by_cas, 1);
        __sync_fetch_and_add(&by_casx, 0x100000001);
        /* These compile to `ldstub` and `swap`. Under TSO, a plain store releases a lock. */
        while (__atomic_test_and_set(&byte_lock, __ATOMIC_ACQUIRE)) {}
        by_ldstub++, byte_lock = 0;
        while (__atomic_exchange_n(&word_lock, 1, __ATOMIC_ACQUIRE)) {}
        by_swap++, word_lock = 0;
    }
    return NULL;
}

int main(int argc, char **argv) {
    batches = atol(argv[1]) / BATCH;
    long buffered = odd_outcomes((struct shape){2, unfenced, neither_saw});
    CHECK(odd_outcomes((struct shape){2, fenced, neither_saw}) == 0);
    CHECK(odd_outcomes((struct shape){2, message, flag_without_data}) == 0);
    CHECK(odd_outcomes((struct shape){4, independent, readers_disagree}) == 0);
    run_threads(2, count);
    long long total = batches * BATCH;
    CHECK(by_cas == total && by_casx == total * 0x100000001 && by_ldstub == total && by_swap == total);
    printf("%ld\n", buffered);
}
