/* Sending, blocking and handling signals, and timers. */

#include "check.h"
#include <fenv.h>
#include <signal.h>
#include <sys/time.h>
#include <time.h>

static volatile sig_atomic_t count;
static siginfo_t last;
static sigset_t mask_inside;
static char *volatile frame;
static int wake_pipe[2];

static void note(int signal, siginfo_t *info, void *context) {
    count++;
    last = *info;
    frame = __builtin_frame_address(0);
    sigprocmask(SIG_BLOCK, NULL, &mask_inside);
}

static void handle(int signal, int flags) {
    struct sigaction action = {.sa_sigaction = note, .sa_flags = SA_SIGINFO | flags};
    sigaddset(&action.sa_mask, SIGRTMAX);
    CHECK(sigaction(signal, &action, NULL) == 0);
    count = 0;
}

static sigset_t *only(int signal) {
    static sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, signal);
    return &set;
}

static void alarm_in(int microseconds, int interval) {
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, interval}, {0, microseconds}}, NULL) == 0);
}

static void masks(void) {
    sigset_t set;
    handle(SIGUSR1, 0);
    CHECK(kill(getpid(), SIGUSR1) == 0 && count == 1);
    CHECK(last.si_signo == SIGUSR1 && last.si_code == SI_USER && last.si_pid == getpid() && last.si_uid == getuid());
    CHECK(sigismember(&mask_inside, SIGUSR1) && sigismember(&mask_inside, SIGRTMAX));
    CHECK(sigprocmask(SIG_BLOCK, only(SIGUSR1), &set) == 0 && !sigismember(&set, SIGRTMAX));
    CHECK(raise(SIGUSR1) == 0 && raise(SIGUSR1) == 0 && count == 1);
    CHECK(sigpending(&set) == 0 && sigismember(&set, SIGUSR1));
    FAILS(sigsuspend(only(SIGUSR2)), EINTR);
    CHECK(count == 2 && sigismember(&mask_inside, SIGUSR2));
    CHECK(sigprocmask(SIG_UNBLOCK, only(SIGUSR1), &set) == 0 && count == 2);
    CHECK(sigismember(&set, SIGUSR1) && !sigismember(&set, SIGUSR2));

    struct sigaction action;
    handle(SIGUSR1, SA_NODEFER | SA_RESETHAND);
    CHECK(raise(SIGUSR1) == 0 && !sigismember(&mask_inside, SIGUSR1));
    CHECK(sigaction(SIGUSR1, NULL, &action) == 0 && action.sa_handler == SIG_DFL);
    FAILS(sigaction(SIGKILL, &action, NULL), EINVAL);
}

static void queues(void) {
    siginfo_t info;
    handle(SIGRTMIN, 0);
    sigprocmask(SIG_BLOCK, only(SIGRTMIN), NULL);
    for (int n = 1; n <= 3; n++)
        CHECK(sigqueue(getpid(), SIGRTMIN, (union sigval){.sival_int = n}) == 0);
    CHECK(sigwaitinfo(only(SIGRTMIN), &info) == SIGRTMIN && info.si_code == SI_QUEUE && info.si_int == 1);
    CHECK(sigprocmask(SIG_UNBLOCK, only(SIGRTMIN), NULL) == 0 && count == 2 && last.si_int == 3);
    FAILS(sigtimedwait(only(SIGRTMIN), &info, &(struct timespec){0, 1000000}), EAGAIN);
}

static void alternate_stack(void) {
    static char space[65536];
    stack_t old;
    FAILS(sigaltstack(&(stack_t){.ss_sp = space, .ss_size = 100}, NULL), ENOMEM);
    CHECK(sigaltstack(&(stack_t){.ss_sp = space, .ss_size = sizeof space}, &old) == 0 && old.ss_flags == SS_DISABLE);
    handle(SIGUSR1, SA_ONSTACK);
    CHECK(raise(SIGUSR1) == 0 && frame > space && frame < space + sizeof space);
    handle(SIGUSR1, 0);
    CHECK(raise(SIGUSR1) == 0 && !(frame > space && frame < space + sizeof space));
}

static void wake(int signal) { CHECK(write(wake_pipe[1], "x", 1) == 1); }

static void interrupted_calls(void) {
    char byte;
    struct timespec left;
    CHECK(pipe(wake_pipe) == 0);
    handle(SIGALRM, 0);
    alarm_in(2000, 2000);
    FAILS(read(wake_pipe[0], &byte, 1), EINTR);
    handle(SIGALRM, SA_RESTART);
    FAILS(nanosleep(&(struct timespec){100, 0}, &left), EINTR);
    CHECK(left.tv_sec > 50 && left.tv_sec < 100);
    alarm_in(0, 0);

    signal(SIGALRM, wake);
    alarm_in(20000, 0);
    CHECK(read(wake_pipe[0], &byte, 1) == 1);

    handle(SIGPIPE, 0);
    CHECK(close(wake_pipe[0]) == 0);
    FAILS(write(wake_pipe[1], "x", 1), EPIPE);
    CHECK(count == 1);
}

/* Overwrites as much of the interrupted state as a handler may. */
static void disturb(int signal) {
    static volatile double noise = 3;
    static volatile unsigned long long product = 7;
    fesetround(FE_UPWARD);
    noise = noise / 7 + 1;
    product = product * product + (unsigned)noise;
    count++;
}

static void disturb_with_info(int signal, siginfo_t *info, void *context) { disturb(signal); }

/* Keeps 64-bit values, condition codes and floating-point values live in a hot loop. */
__attribute__((noipa)) static unsigned long long churn(void) {
    unsigned long long state = 88172645463325252;
    double sum = 0;
    for (int n = 1; n < 20000; n++) {
        state ^= state << 13, state ^= state >> 7, state ^= state << 17;
        sum += (state & 1 ? 1.0 : -1.0) / n;
    }
    return state + (long long)(sum * 0x1p55);
}

static void hot_loops(void) {
    unsigned long long expected = churn();
    struct sigaction actions[] = {{.sa_handler = disturb}, {.sa_sigaction = disturb_with_info, .sa_flags = SA_SIGINFO}};
    for (unsigned n = 0; n < COUNT(actions); n++) {
        CHECK(sigaction(SIGALRM, &actions[n], NULL) == 0);
        alarm_in(100, 100);
        for (count = 0; count < 30;)
            CHECK(churn() == expected);
        alarm_in(0, 0);
    }
    /* This loop makes no system call at all. */
    handle(SIGVTALRM, 0);
    CHECK(setitimer(ITIMER_VIRTUAL, &(struct itimerval){.it_value = {0, 3000}}, NULL) == 0);
    while (!count)
        ;
}

static void timers(void) {
    timer_t timer;
    struct itimerspec setting;
    siginfo_t info;
    CHECK(alarm(100) == 0 && alarm(0) >= 99);
    sigprocmask(SIG_BLOCK, only(SIGUSR2), NULL);
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR2, .sigev_value.sival_ptr = &timer};
    CHECK(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    CHECK(timer_settime(timer, 0, &(struct itimerspec){{0, 1000000}, {0, 1000000}}, NULL) == 0 && usleep(10500) == 0);
    CHECK(sigwaitinfo(only(SIGUSR2), &info) == SIGUSR2 && info.si_code == SI_TIMER && info.si_ptr == &timer);
    CHECK(info.si_overrun >= 9 && timer_getoverrun(timer) == info.si_overrun);
    CHECK(timer_gettime(timer, &setting) == 0 && setting.it_interval.tv_nsec == 1000000 && timer_delete(timer) == 0);
}

int main(void) {
    masks();
    queues();
    alternate_stack();
    interrupted_calls();
    hot_loops();
    timers();
    CHECK(dies_of(abort) == SIGABRT);
    return passed();
}
