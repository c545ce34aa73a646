/* What a process can ask and set about itself and its threads. With an argument, it does not fork. */

#include "check.h"
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/fsuid.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <sys/timex.h>
#include <time.h>

static void settings(void) {
    int value;
    CHECK(prctl(PR_SET_PDEATHSIG, SIGUSR1) == 0 && prctl(PR_GET_PDEATHSIG, &value) == 0 && value == SIGUSR1);
    CHECK(prctl(PR_SET_PDEATHSIG, 0) == 0 && prctl(PR_GET_DUMPABLE) == 1);
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 1);
    CHECK(prctl(PR_SET_CHILD_SUBREAPER, 1) == 0 && prctl(PR_GET_CHILD_SUBREAPER, &value) == 0 && value == 1);
    CHECK(prctl(PR_SET_TIMERSLACK, 1000) == 0 && prctl(PR_GET_TIMERSLACK) == 1000);
    FAILS(prctl(PR_SET_DUMPABLE, 2), EINVAL);
    FAILS(prctl(-1), EINVAL);
    CHECK(unshare(CLONE_FILES | CLONE_FS) == 0);
}

static void machine(void) {
    struct rusage usage;
    struct sysinfo info;
    struct timex clock = {};
    double loads[3];
    CHECK(getrusage(RUSAGE_SELF, &usage) == 0 && usage.ru_maxrss > 0 && getloadavg(loads, 3) == 3);
    CHECK(sysinfo(&info) == 0 && (sizeof(long) == 4 || info.mem_unit == 1));
    CHECK(adjtimex(&clock) >= 0 && labs(clock.time.tv_sec - time(NULL)) < 60 && clock.tick > 9000 && clock.tick < 11000);
}

static void owners(void) {
    unsigned header[2] = {0x20080522, 0}, sets[6];
    CHECK(setuid(getuid()) == 0 && setregid(-1, getegid()) == 0 && setfsuid(-1) == geteuid());
    CHECK(syscall(SYS_capget, header, sets) == 0);
    if (geteuid() == 0) return;
    FAILS(setuid(0), EPERM);
    FAILS(chroot("."), EPERM);
}

static void give_up_privileges(void) {
    CHECK(setresgid(7, 7, 7) == 0 && setuid(65534) == 0 && getuid() == 65534 && getegid() == 7);
    owners();
}

static double seconds(clockid_t clock) {
    struct timespec time;
    CHECK(clock_gettime(clock, &time) == 0);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static void *work(void *first_clock) {
    CHECK(setpriority(PRIO_PROCESS, gettid(), 19) == 0 && getpriority(PRIO_PROCESS, gettid()) == 19);
    double first = seconds(*(clockid_t *)first_clock);
    while (seconds(CLOCK_THREAD_CPUTIME_ID) < 0.02)
        for (volatile int n = 0; n < 10000; n++) {}
    CHECK(seconds(*(clockid_t *)first_clock) - first < 0.01);
    return NULL;
}

static void threads(void) {
    pthread_t thread;
    clockid_t own;
    int niceness = getpriority(PRIO_PROCESS, 0);
    double before = seconds(CLOCK_PROCESS_CPUTIME_ID);
    CHECK(pthread_getcpuclockid(pthread_self(), &own) == 0);
    CHECK(pthread_create(&thread, NULL, work, &own) == 0 && pthread_join(thread, NULL) == 0);
    CHECK(getpriority(PRIO_PROCESS, 0) == niceness && seconds(CLOCK_PROCESS_CPUTIME_ID) - before >= 0.02);
}

static int ends[2];

static void *close_for_itself(void *unused) {
    CHECK(close_range(ends[0], ends[0], CLOSE_RANGE_UNSHARE) == 0 && fcntl(ends[0], F_GETFD) == -1);
    CHECK(write(ends[1], "x", 1) == 1);
    return NULL;
}

/* The thread's copy of the pipe's writing end is closed as it ends. */
static void own_descriptors(void) {
    pthread_t thread;
    char byte;
    CHECK(pipe(ends) == 0 && pthread_create(&thread, NULL, close_for_itself, NULL) == 0);
    CHECK(read(ends[0], &byte, 1) == 1 && close(ends[1]) == 0 && read(ends[0], &byte, 1) == 0);
    CHECK(pthread_join(thread, NULL) == 0);
}

static void execute_nameless_script(void) {
    int file = memfd_create("script", 0);
    CHECK(write(file, "#!/bin/sh\nexit 5", 16) == 16);
    fexecve(file, (char *[]){"script", NULL}, environ);
}

static void execute_nameless_shell(void) {
    int file = memfd_create("shell", MFD_CLOEXEC);
    CHECK(sendfile(file, open("/bin/sh", O_RDONLY), NULL, 1 << 30) > 0 && dup2(1, 20) == 20);
    fexecve(file, (char *[]){"sh", "-c", "exit 6", NULL}, environ);
}

static volatile siginfo_t seen;
static sigjmp_buf back;
static int number;

static void note(int signal, siginfo_t *info, void *context) { seen = *info; }
static void note_and_leave(int signal, siginfo_t *info, void *context) { seen = *info, siglongjmp(back, 1); }
static void signal_parent(void) { kill(getppid(), number); }

static void sent_faults(int forks) {
    int numbers[] = {SIGPIPE, SIGFPE, SIGBUS, SIGILL, SIGSEGV};
    for (int n = 0; n < COUNT(numbers); n++) {
        number = numbers[n];
        sigaction(number, &(struct sigaction){.sa_sigaction = note, .sa_flags = SA_SIGINFO | SA_RESTART}, NULL);
        CHECK(kill(getpid(), number) == 0 && seen.si_signo == number && seen.si_code == SI_USER && seen.si_pid == getpid());
        if (!forks) continue;
        seen.si_signo = 0;
        in_child(signal_parent), usleep(1000);
        CHECK(seen.si_signo == number && seen.si_code == SI_USER && seen.si_pid != getpid() && seen.si_uid == getuid());
    }
}

#ifdef __sparc__
static void old_and_odd_calls(void) {
    sigaction(SIGILL, &(struct sigaction){.sa_sigaction = note_and_leave, .sa_flags = SA_SIGINFO}, NULL);
    if (!sigsetjmp(back, 1)) __asm__ volatile("ta 5");
    /* si_trapno follows si_addr. */
    CHECK(seen.si_code == ILL_ILLTRP && *(int *)(&seen.si_addr + 1) == 5);
#ifndef __arch64__
    unsigned mask = 1u << (SIGUSR2 - 1), action[4], pending;
    CHECK(syscall(SYS_sigprocmask, SIG_BLOCK, &mask, NULL) == 0 && raise(SIGUSR2) == 0);
    CHECK(syscall(SYS_sigpending, &pending) == 0 && pending == mask);
    CHECK(syscall(SYS_sigaction, -SIGILL, NULL, action) == 0 && action[0] == (unsigned)note_and_leave);
    CHECK(syscall(SYS_getgroups, 0, NULL) == getgroups(0, NULL));
#endif
}
#endif

int main(int argc, char **argv) {
    settings();
    machine();
    owners();
    /* In a user namespace, root may be the only user. */
    if (argc == 1 && geteuid() == 0 && chown(".", 65534, 7) == 0) CHECK(in_child(give_up_privileges) == 0);
    threads();
    own_descriptors();
    if (argc == 1) CHECK(in_child(execute_nameless_script) == 5 << 8 && in_child(execute_nameless_shell) == 6 << 8);
    sent_faults(argc == 1);
#ifdef __sparc__
    old_and_odd_calls();
#endif
    return passed();
}
