/* All that a replay must reproduce. It reads its input, adds a line to the file `runs`, and exits with 0 after printing a hash
   of all that it has seen. With an argument it does just one thing that cannot be replayed. */

#include <fcntl.h>
#include <pthread.h>
#include <resparc.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <time.h>
#include <ucontext.h>

#include "check.h"

static unsigned hash;
static volatile unsigned ticks;
static sigjmp_buf landing;

/* Which branches it takes, and so the count of instructions, depends on each byte. */
__attribute__((noinline)) unsigned absorb(const volatile void *start, size_t size) {
    unsigned sum = 0;
    for (size_t i = 0; i < size; i++)
        for (unsigned byte = ((const volatile unsigned char *)start)[i]; byte; byte /= 5) sum = sum * 31 + byte;
    return sum;
}

/* Deep enough to have windows resident and spilled whenever a signal or another thread comes. */
__attribute__((noinline)) unsigned descend(unsigned depth, unsigned seed) {
    if (depth == 0) return absorb(&seed, sizeof seed);
    volatile double fraction = seed / 3.0;
    return descend(depth - 1, seed * 5 + 1) * 3 ^ (unsigned)fraction;
}

static void tick(int signal) { ticks += descend(3, signal) % 2 + 1; }
static void land(int signal) { siglongjmp(landing, signal); }

static void *churn(void *seed) {
    unsigned sum = 0;
    for (unsigned i = 0; i < 700; i++) {
        sum += descend(i % 23, i + (unsigned long)seed);
        if (i % 300 == 0) usleep(50);
    }
    return (void *)(unsigned long)sum;
}

static void threads_and_signals(void) {
    pthread_t threads[3];
    signal(SIGALRM, tick);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 17}, {0, 17}}, NULL) == 0);
    for (unsigned long i = 0; i < COUNT(threads); i++) CHECK(pthread_create(&threads[i], NULL, churn, (void *)i) == 0);
    hash += (unsigned long)churn(NULL);
    for (unsigned long i = 0; i < COUNT(threads); i++) {
        void *sum;
        CHECK(pthread_join(threads[i], &sum) == 0);
        hash = hash * 7 + (unsigned long)sum;
    }
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL) == 0 && ticks > 20);
}

static char *map(size_t size, int protection, int flags, int file) {
    char *pages = mmap(NULL, size, protection, flags, file, 0);
    CHECK(pages != MAP_FAILED);
    return pages;
}

static void advice_and_growth(void) {
    static volatile char data[PAGE] __attribute__((aligned(PAGE))) = "loaded";
    data[0] = 'L';
    CHECK(madvise((char *)data, PAGE, MADV_DONTNEED) == 0 && data[0] == 'l');
    volatile char *shared = map(PAGE, PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1);
    *shared = 'S';
    CHECK(madvise((char *)shared, PAGE, MADV_REMOVE) == 0 && *shared == 0);
    char *room = map(300 * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    volatile char *top = room + 299 * PAGE;
    CHECK(munmap(room, 300 * PAGE) == 0);
    CHECK(mmap((char *)top, PAGE, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_GROWSDOWN, -1, 0) == top);
    top[-1] = 'G';
    hash += absorb(data, 8) + absorb(shared, 8) + absorb(top - 8, 8);
}

static void memory_and_files(void) {
    int file = open("data", O_RDWR | O_CREAT | O_TRUNC, 0600), both = PROT_READ | PROT_WRITE;
    CHECK(pwrite(file, "first", 5, PAGE) == 5);
    char *shared = map(4 * PAGE, both, MAP_SHARED, file), *hidden = map(PAGE, both, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    char *sparse = map(1 << 30, both, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1);
    strcpy(shared, "stored");
    strcpy(hidden, "out of reach while the threads run");
    strcpy(sparse + (700 << 20), "far");
    CHECK(mprotect(hidden, PAGE, PROT_NONE) == 0);

    threads_and_signals();

    signal(SIGSEGV, land);
    if (!sigsetjmp(landing, 1)) CHECK(absorb(hidden, 1) && 0);
    CHECK(mprotect(hidden, PAGE, PROT_READ) == 0);
    hash += absorb(hidden, 40) + absorb(sparse + (700 << 20), 8);
    CHECK(write(file, "written", 7) == 7 && pwrite(file, "second", 6, PAGE - 3) == 6);
    CHECK(strcmp(shared, "written") == 0 && strcmp(shared + PAGE - 3, "secondst") == 0);
    CHECK(pwrite(file, "grown", 5, 3 * PAGE) == 5 && strcmp(shared + 3 * PAGE, "grown") == 0);
    CHECK(munmap(shared, 4 * PAGE) == 0);
    advice_and_growth();

    char *private = map(4 * PAGE, both, MAP_PRIVATE, file);
    strcpy(private, "dropped");
    CHECK(madvise(private, PAGE, MADV_DONTNEED) == 0 && strcmp(private, "written") == 0);
    hidden = mremap(hidden, PAGE, 64 * PAGE, MREMAP_MAYMOVE);
    hash += absorb(hidden, 40) + absorb(private, 4 * PAGE);
    CHECK(ftruncate(file, 3) == 0 && strcmp(private, "wri") == 0);
    hash += absorb(private, PAGE);
    signal(SIGBUS, land);
    if (!sigsetjmp(landing, 1)) CHECK(absorb(private + 3 * PAGE, 1) && 0);
    CHECK(unlink("data") == 0);
}

static void refused(const char *what) {
    int file = open("data", O_RDWR | O_CREAT, 0600);
    CHECK(ftruncate(file, 4 * PAGE) == 0);
    if (strcmp(what, "fork") == 0 && fork() == 0) close(creat("child", 0600));
    if (strcmp(what, "host") == 0) execl("/bin/sh", "sh", "-c", ": > child", NULL);
    if (strcmp(what, "alias") == 0) map(PAGE, PROT_READ, MAP_SHARED, file), map(PAGE, PROT_WRITE, MAP_SHARED, file);
    churn(NULL);
}

int main(int count, char **arguments) {
    char input[4096];
    struct timespec now;
    if (count == 2) return refused(arguments[1]), 0;
    if (count == 3) {
        RESPARC_START();
        hash = atoi(arguments[2]) + (unsigned long)churn(NULL);
        RESPARC_STOP();
        return printf("%u\n", hash) < 0;
    }
    CHECK(write(open("runs", O_WRONLY | O_APPEND | O_CREAT, 0600), "run\n", 4) == 4);
    for (ssize_t size; (size = read(0, input, sizeof input)) > 0;) hash += absorb(input, size);
    RESPARC_START();
    memory_and_files();
    RESPARC_STOP();
    CHECK(getentropy(input, 64) == 0 && clock_gettime(CLOCK_MONOTONIC, &now) == 0);
    snprintf(input, sizeof input, "%u", (hash + absorb(input, 64) + now.tv_nsec) >> 1);
    execl(arguments[0], arguments[0], "again", input, NULL);
    return 1;
}
