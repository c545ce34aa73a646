/* Loads on the kernel whose cost must grow no faster than their size: `scale LOAD SIZE`. */

#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : (perror(#condition), exit(1)))
#define PAGE 8192

static int ends[2];
static sem_t started, ping, pong;
static pthread_barrier_t barrier;

static pthread_t start(void *(*body)(void *)) {
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes), pthread_attr_setstacksize(&attributes, 128 << 10);
    CHECK(pthread_create(&thread, &attributes, body, NULL) == 0);
    return thread;
}

static void *read_for_ever(void *unused) {
    char byte;
    sem_post(&started);
    return (void *)read(ends[0], &byte, 1);
}

static void start_readers(long count) {
    while (count--) start(read_for_ever), sem_wait(&started);
}

static void *answer(void *unused) {
    for (;;) sem_wait(&ping), sem_post(&pong);
}

static void *meet(void *unused) {
    for (int round = 0; round < 10; round++) pthread_barrier_wait(&barrier);
    return NULL;
}

/* One thread counts, beside `size` that wait in `read`. */
static void count_beside_readers(long size) {
    start_readers(size);
    for (volatile long n = 0; n < 100000000; n++) {}
}

/* Two threads hand a semaphore to and fro, beside `size` that wait in `read`. */
static void hand_over_beside_readers(long size) {
    start_readers(size), start(answer);
    for (int round = 0; round < 10000; round++) sem_post(&ping), sem_wait(&pong);
}

static void meet_at_barriers(long size) {
    pthread_t *threads = malloc(size * sizeof *threads);
    pthread_barrier_init(&barrier, NULL, size);
    for (long n = 0; n < size; n++) threads[n] = start(meet);
    for (long n = 0; n < size; n++) pthread_join(threads[n], NULL);
}

/* Each new mapping is too large for any of the holes. */
static void map_beside_holes(long size) {
    int both = PROT_READ | PROT_WRITE, zeros = MAP_PRIVATE | MAP_ANONYMOUS;
    char *pages = mmap(NULL, size * 2 * PAGE, both, zeros, -1, 0);
    for (long n = 0; n < size; n++) CHECK(munmap(pages + n * 2 * PAGE, PAGE) == 0);
    for (long n = 0; n < size; n++) CHECK(mmap(NULL, 2 * PAGE, both, zeros, -1, 0) != MAP_FAILED);
}

static void pass_bytes(long size) {
    for (char byte; size--;) CHECK(write(ends[1], "x", 1) == 1 && read(ends[0], &byte, 1) == 1);
}

static void write_to_null(long size) {
    for (int null = open("/dev/null", O_WRONLY); size--;) CHECK(write(null, "x", 1) == 1);
}

static void open_files(long size) {
    while (size--) CHECK(close(open("/dev/null", O_RDONLY)) == 0);
}

static void ignore(int signal) {}

static void raise_signals(long size) {
    for (signal(SIGUSR1, ignore); size--;) raise(SIGUSR1);
}

static void fork_children(long size) {
    for (int status; size--;) {
        if (fork() == 0) _exit(7);
        CHECK(wait(&status) > 0 && WEXITSTATUS(status) == 7);
    }
}

int main(int argc, char **argv) {
    static const struct {
        const char *name;
        void (*run)(long);
    } loads[] = {{"count", count_beside_readers}, {"hand-over", hand_over_beside_readers}, {"barrier", meet_at_barriers},
                 {"holes", map_beside_holes},     {"pipe", pass_bytes},                    {"calls", write_to_null},
                 {"open", open_files},            {"raise", raise_signals},                {"fork", fork_children}};
    CHECK(pipe(ends) == 0);
    for (int n = 0; argc == 3 && n < sizeof loads / sizeof *loads; n++)
        if (!strcmp(argv[1], loads[n].name)) return loads[n].run(atol(argv[2])), 0;
    return 2;
}
