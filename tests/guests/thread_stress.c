/* Threads that change mappings and code, take signals and faults, fork, start and end, all at once: `thread_stress ROUNDS`. */

#include "check.h"
#include <pthread.h>
#include <semaphore.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>

#define BOTH (PROT_READ | PROT_WRITE)
#define ZEROS (MAP_PRIVATE | MAP_ANONYMOUS)

static int rounds;

/* One thread takes a page away and gives it back, while another uses it. Each access either works or faults exactly there. */
static volatile long *flicker;
static __thread sigjmp_buf back;

static void leave(int signal, siginfo_t *info, void *context) {
    CHECK((char *)info->si_addr - (char *)flicker < PAGE);
    siglongjmp(back, 1);
}

static void *remap(void *unused) {
    for (int round = 0; round < 4 * rounds; round++) {
        CHECK(mprotect((void *)flicker, PAGE, round % 2 ? PROT_READ : PROT_NONE) == 0);
        CHECK(mmap((void *)flicker, PAGE, BOTH, ZEROS | MAP_FIXED, -1, 0) == flicker);
        char *own = mmap(NULL, 3 * PAGE, BOTH, ZEROS, -1, 0);
        CHECK(own[PAGE] == 0 && (own[PAGE] = 1) && munmap(own, 3 * PAGE) == 0);
    }
    return NULL;
}

static void *touch(void *unused) {
    sigsetjmp(back, 1);
    for (;;)
        for (int n = 0; n < 200; n++) {
            long seen = flicker[n];
            CHECK(seen == 0 || seen == n);
            flicker[n] = n;
        }
}

/* One thread writes a function that returns a new number, and another then calls it until it is hot. The code lies in a page that is
 * writable, or in one that is made so for each change. */
struct rewriting {
    unsigned *code;
    int protects;
    sem_t written, called;
};

static void *call(void *argument) {
    struct rewriting *it = argument;
    for (int round = 0; round < rounds; round++) {
        while (sem_wait(&it->written)) {}
        for (int n = 0; n < 300 * (1 + round % 16); n++) CHECK(((int (*)(void))it->code)() == round % 4096);
        sem_post(&it->called);
    }
    return NULL;
}

static void *rewrite(void *protects) {
    struct rewriting it = {mmap(NULL, PAGE, BOTH | PROT_EXEC, ZEROS, -1, 0), protects != NULL};
    pthread_t caller;
    sem_init(&it.written, 0, 0), sem_init(&it.called, 0, 0);
    CHECK(pthread_create(&caller, NULL, call, &it) == 0);
    for (int round = 0; round < rounds; round++) {
        CHECK(!it.protects || mprotect(it.code, PAGE, BOTH) == 0);
        it.code[0] = 0x81c3e008;                /* retl */
        it.code[1] = 0x90102000 | round % 4096; /* mov round, %o0 */
        __builtin___clear_cache((char *)it.code, (char *)(it.code + 2));
        CHECK(!it.protects || mprotect(it.code, PAGE, PROT_EXEC) == 0);
        sem_post(&it.written);
        for (int n = 0; n < 50; n++) CHECK(((int (*)(void))it.code)() == round % 4096);
        while (sem_wait(&it.called)) {}
    }
    CHECK(pthread_join(caller, NULL) == 0);
    return NULL;
}

/* Each signal reaches a thread that makes no call, and leaves its registers alone. */
static sem_t handled;

static void acknowledge(int signal) { sem_post(&handled); }

static void *compute(void *unused) {
    for (;;) {
        double sum = 0;
        for (volatile int n = 1; n <= 1000; n++) sum += n;
        CHECK(sum == 500500);
    }
}

static void *interrupt(void *victim) {
    for (int round = 0; round < rounds; round++) {
        CHECK(pthread_kill(*(pthread_t *)victim, SIGUSR1) == 0);
        while (sem_wait(&handled)) {}
    }
    return NULL;
}

/* A child sees memory as it was at one instant, in which the second count is never ahead. */
static volatile unsigned long first, second;

static void *count(void *unused) {
    for (;;) first++, second++;
}

static void *echo(void *argument) { return argument; }

static void inspect(void) {
    pthread_t thread;
    void *result;
    CHECK(first - second <= 1);
    CHECK(pthread_create(&thread, NULL, echo, &thread) == 0 && pthread_join(thread, &result) == 0 && result == &thread);
}

static void *multiply(void *unused) {
    for (long round = 0; round < rounds; round++) {
        pthread_t thread;
        void *result;
        CHECK(pthread_create(&thread, NULL, echo, (void *)round) == 0 && pthread_join(thread, &result) == 0);
        CHECK(result == (void *)round && (round % 8 || in_child(inspect) == 0));
    }
    return NULL;
}

static char *own_path;

static void *replace_process(void *unused) { return (void *)(long)execl(own_path, own_path, "0", NULL); }

int main(int argc, char **argv) {
    pthread_t endless[3], finite[5], last;
    rounds = atoi(argv[1]), own_path = argv[0];
    if (rounds == 0) return passed();
    flicker = mmap(NULL, PAGE, BOTH, ZEROS, -1, 0);
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = leave, .sa_flags = SA_SIGINFO}, NULL);
    signal(SIGUSR1, acknowledge), sem_init(&handled, 0, 0);
    void *(*loops[])(void *) = {compute, touch, count}, *(*tasks[])(void *) = {rewrite, rewrite, remap, interrupt, multiply};
    for (int n = 0; n < COUNT(loops); n++) CHECK(pthread_create(&endless[n], NULL, loops[n], NULL) == 0);
    for (int n = 0; n < COUNT(tasks); n++) CHECK(pthread_create(&finite[n], NULL, tasks[n], n ? endless : NULL) == 0);
    for (int n = 0; n < COUNT(tasks); n++) CHECK(pthread_join(finite[n], NULL) == 0);
    /* The endless threads are still running as another replaces them all. */
    CHECK(pthread_create(&last, NULL, replace_process, NULL) == 0 && pthread_join(last, NULL) == 0);
    return 1;
}
