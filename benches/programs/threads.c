/* Threads that compute side by side, contend, or only exist: `threads LOAD SIZE`. */

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SLOTS 64

static long size, total;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t has_room = PTHREAD_COND_INITIALIZER, has_item = PTHREAD_COND_INITIALIZER;
static long slots[SLOTS], written, taken;
static pthread_barrier_t barrier;

static void run(long count, void *(*first)(void *), void *(*others)(void *)) {
    pthread_t *threads = malloc(count * sizeof *threads);
    for (long n = 0; n < count; n++)
        if (pthread_create(&threads[n], NULL, n ? others : first, NULL)) exit(1);
    for (long n = 0; n < count; n++) pthread_join(threads[n], NULL);
}

/* The points of a grid that stay in the Mandelbrot set, by rows that OpenMP deals out. */
static void mandelbrot(void) {
#pragma omp parallel for schedule(dynamic) reduction(+ : total)
    for (int row = 0; row < size; row++)
        for (int column = 0; column < size; column++) {
            double a = 3.0 * column / size - 2, b = 2.0 * row / size - 1, x = 0, y = 0;
            int steps = 0;
            for (double next; steps < 1000 && x * x + y * y < 4; steps++) next = x * x - y * y + a, y = 2 * x * y + b, x = next;
            total += steps == 1000;
        }
}

static void *increment(void *unused) {
    for (long n = 0; n < size; n++) pthread_mutex_lock(&mutex), total++, pthread_mutex_unlock(&mutex);
    return NULL;
}

static void *produce(void *unused) {
    for (long n = 0; n < size; n++) {
        pthread_mutex_lock(&mutex);
        while (written - taken == SLOTS) pthread_cond_wait(&has_room, &mutex);
        slots[written++ % SLOTS] = n % 100;
        pthread_cond_signal(&has_item);
        pthread_mutex_unlock(&mutex);
    }
    return NULL;
}

static void *consume(void *unused) {
    for (long n = 0; n < size; n++) {
        pthread_mutex_lock(&mutex);
        while (written == taken) pthread_cond_wait(&has_item, &mutex);
        total += slots[taken++ % SLOTS];
        pthread_cond_signal(&has_room);
        pthread_mutex_unlock(&mutex);
    }
    return NULL;
}

static void *meet(void *unused) { return (void *)(long)pthread_barrier_wait(&barrier); }

int main(int argc, char **argv) {
    size = atol(argv[2]);
    if (!strcmp(argv[1], "openmp")) mandelbrot();
    else if (!strcmp(argv[1], "mutex")) run(2, increment, increment);
    else if (!strcmp(argv[1], "queue")) run(2, produce, consume);
    else if (!strcmp(argv[1], "many")) pthread_barrier_init(&barrier, NULL, size), run(size, meet, meet);
    else return 2;
    printf("%ld\n", total);
}
