/* What one thread does to the process while another is running, and about to enter the kernel. */

#include "check.h"
#include <pthread.h>
#include <sched.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/time.h>

#define ROUNDS 40
#define AWAIT(condition) \
    while (!(condition)) sched_yield()

static volatile int step, done, signals, faults;
static volatile char *volatile page;
static sigjmp_buf back;

static void count(int signal) { __sync_fetch_and_add(&signals, 1); }
static void leave(int signal) { faults++, siglongjmp(back, 1); }

static pthread_t start(void *(*body)(void *)) {
    pthread_t thread;
    step = done = 0;
    CHECK(pthread_create(&thread, NULL, body, NULL) == 0);
    return thread;
}

static void *idle(void *unused) {
    while (!done) usleep(1000);
    return NULL;
}

/* A signal that arrives as a thread forks changes neither side's result. */
static void forks_under_signals(void) {
    pthread_t other = start(idle);
    pid_t own = getpid(), child;
    signal(SIGALRM, count);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 500}, {0, 500}}, NULL);
    for (int round = 0, status; round < ROUNDS; round++) {
        if ((child = fork()) == 0) _exit(getpid() == own ? 1 : 7);
        CHECK(waitpid(child, &status, 0) == child && WEXITSTATUS(status) == 7);
    }
    setitimer(ITIMER_REAL, &(struct itimerval){}, NULL);
    done = 1, pthread_join(other, NULL);
}

static void *read_always(void *unused) {
    sigsetjmp(back, 1);
    while (!done) *page;
    return NULL;
}

/* The reader of a file that is cut short gets SIGBUS, and the simulator does not. */
static void truncation(void) {
    int file = memfd_create("cut", 0);
    CHECK(ftruncate(file, PAGE) == 0);
    page = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, file, 0);
    signal(SIGBUS, leave);
    pthread_t reader = start(read_always);
    for (int round = 0; round < ROUNDS; round++) {
        int before = faults;
        usleep(200);
        CHECK(ftruncate(file, 0) == 0);
        AWAIT(faults > before);
        CHECK(ftruncate(file, PAGE) == 0);
    }
    done = 1, pthread_join(reader, NULL);
    signal(SIGBUS, SIG_DFL);
}

static void *read_each(void *unused) {
    for (int round = 1; round <= 5 * ROUNDS; round++) {
        while (step < round) {}
        CHECK(*page == 'x');
        done = round;
    }
    return NULL;
}

/* Two threads touch at once a page that its file has only just reached. */
static void growth(void) {
    pthread_t reader = start(read_each);
    for (int round = 1; round <= 5 * ROUNDS; round++) {
        int file = memfd_create("grown", 0);
        page = mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, file, 0);
        CHECK(write(file, "x", 1) == 1);
        step = round;
        CHECK(*page == 'x');
        AWAIT(done == round);
        munmap((void *)page, PAGE), close(file);
    }
    pthread_join(reader, NULL);
}

static void *signal_process(void *unused) {
    CHECK(kill(getpid(), SIGUSR1) == 0);
    step = 1;
    for (int patience = 10000; !signals && patience; patience--) usleep(1000);
    return NULL;
}

/* A signal for the process is not stranded on the first thread, which blocks it just then. */
static void blocking(void) {
    sigset_t set;
    sigemptyset(&set), sigaddset(&set, SIGUSR1), signal(SIGUSR1, count);
    for (int round = 0; round < ROUNDS; round++) {
        signals = 0;
        pthread_t sender = start(signal_process);
        while (!step) {}
        pthread_sigmask(SIG_BLOCK, &set, NULL);
        CHECK(pthread_join(sender, NULL) == 0 && signals == 1);
        pthread_sigmask(SIG_UNBLOCK, &set, NULL);
    }
}

int main(void) {
    forks_under_signals();
    truncation();
    growth();
    blocking();
    return passed();
}
