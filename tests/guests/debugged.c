/* A program to debug. Its argument chooses what it does. */

#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

const char greeting[] = "hello";
volatile int spinning = 1;
int *volatile nowhere;
pthread_barrier_t started;

/* Returns 5 + 2 + 1, by way of a delay slot that runs and one that is annulled. */
int slots(int);
__asm__(".pushsection .text\n"
        ".align 4; .global slots; .type slots, #function\n"
        "slots: ba 1f\n"
        "        add %o0, 2, %o0\n"
        "       unimp\n"
        "1:     bn,a 1b\n"
        "        unimp\n"
        "       retl\n"
        "        add %o0, 1, %o0\n"
        ".size slots, . - slots; .popsection");

int leaf(int n) { return n + 1; }
double half(double x) { return x / 2; }
int descend(int depth) { return depth ? descend(depth - 1) + depth : leaf(0); }

void handle(int number, siginfo_t *info, void *context) {
    printf("signal %d, code %d\n", number, info->si_code);
}

void *work(void *unused) {
    pthread_barrier_wait(&started);
    for (int n = 0; n < 20; n++) {
        leaf(n);
        sched_yield();
    }
    return 0;
}

int main(int argc, char **argv) {
    const char *job = argv[1];
    setbuf(stdout, 0);
    if (!strcmp(job, "compute")) {
        int sum = descend(12), first = slots(5), second = slots(5);
        printf("%s %d %d %d %g\n", greeting, sum, first, second, half(3));
    } else if (!strcmp(job, "signals")) {
        struct sigaction action = {.sa_sigaction = handle, .sa_flags = SA_SIGINFO};
        sigaction(SIGUSR1, &action, 0);
        sigaction(SIGALRM, &action, 0);
        sigaction(40, &action, 0);
        raise(SIGUSR1);
        raise(SIGUSR1);
        raise(40);
        sigset_t alarm_only = {0}, none = {0};
        sigaddset(&alarm_only, SIGALRM);
        sigprocmask(SIG_BLOCK, &alarm_only, 0);
        ualarm(50000, 0);
        sigsuspend(&none);
    } else if (!strcmp(job, "crash")) {
        *nowhere = 1;
    } else if (!strcmp(job, "spin")) {
        puts("ready");
        while (spinning) {}
    } else if (!strcmp(job, "wait")) {
        char byte;
        puts("ready");
        printf("read %zd\n", read(0, &byte, 1));
    } else if (!strcmp(job, "threads")) {
        pthread_t threads[2];
        pthread_barrier_init(&started, 0, 2);
        for (int n = 0; n < 2; n++) pthread_create(&threads[n], 0, work, 0);
        for (int n = 0; n < 2; n++) pthread_join(threads[n], 0);
    } else if (!strcmp(job, "fork")) {
        if (fork() == 0) {
            char byte;
            printf("child %d\n", leaf(1));
            return read(0, &byte, 1);
        }
        leaf(2);
    } else if (!strcmp(job, "exec")) {
        execl(argv[0], argv[0], "compute", NULL);
    }
    return 10;
}
