/* The descriptors that event loops wait on: of timers, signals, directories and processes. With an argument, it does not fork. */

#include "check.h"
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>

static int is_readable(int file, int milliseconds) { return poll(&(struct pollfd){file, POLLIN}, 1, milliseconds) == 1; }

static void timers(void) {
    uint64_t count;
    struct itimerspec setting;
    int timer = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
    CHECK(fcntl(timer, F_GETFD) == FD_CLOEXEC && !is_readable(timer, 0));
    FAILS(read(timer, &count, 8), EAGAIN);
    FAILS(read(timer, &count, 4), EINVAL);
    FAILS(write(timer, &count, 8), EINVAL);
    FAILS(timerfd_gettime(open(".", O_RDONLY), &setting), EINVAL);
    FAILS(timerfd_create(CLOCK_PROCESS_CPUTIME_ID, 0), EINVAL);

    CHECK(timerfd_settime(timer, 0, &(struct itimerspec){{0, 1000000}, {0, 1000000}}, NULL) == 0);
    usleep(10500);
    CHECK(read(dup(timer), &count, 8) == 8 && count >= 10 && count < 60000);
    CHECK(timerfd_settime(timer, 0, &(struct itimerspec){.it_value = {100}}, &setting) == 0);
    CHECK(setting.it_interval.tv_nsec == 1000000 && !is_readable(timer, 0));
    CHECK(timerfd_gettime(timer, &setting) == 0 && setting.it_value.tv_sec > 50 && setting.it_value.tv_sec <= 100);

    /* A time that has passed expires at once, and epoll sees each expiry as an edge. */
    int set = epoll_create1(0);
    struct epoll_event event = {EPOLLIN | EPOLLET, {.u64 = 7}};
    CHECK(epoll_ctl(set, EPOLL_CTL_ADD, timer, &event) == 0);
    CHECK(timerfd_settime(timer, TFD_TIMER_ABSTIME, &(struct itimerspec){.it_value = {0, 1}}, NULL) == 0);
    CHECK(epoll_wait(set, &event, 1, 5000) == 1 && event.data.u64 == 7 && epoll_wait(set, &event, 1, 0) == 0);
    CHECK(read(timer, &count, 8) == 8 && count == 1);

    timer = timerfd_create(CLOCK_REALTIME, 0);
    CHECK(timerfd_settime(timer, 0, &(struct itimerspec){.it_value = {0, 2000000}}, NULL) == 0);
    CHECK(read(timer, &count, 8) == 8 && count == 1);
}

static void *send_later(void *unused) {
    usleep(2000);
    sigqueue(getpid(), SIGRTMIN, (union sigval){.sival_int = 42});
    return NULL;
}

static void signals(void) {
    sigset_t set;
    struct signalfd_siginfo infos[3];
    sigemptyset(&set), sigaddset(&set, SIGUSR1), sigaddset(&set, SIGRTMIN);
    sigprocmask(SIG_BLOCK, &set, NULL);
    int file = signalfd(-1, &set, 0);
    CHECK(!is_readable(file, 0) && raise(SIGUSR1) == 0 && kill(getpid(), SIGRTMIN) == 0 && is_readable(file, 0));
    FAILS(read(file, infos, 100), EINVAL);
    CHECK(read(file, infos, sizeof infos) == 2 * sizeof *infos && !is_readable(file, 0));
    CHECK(infos[0].ssi_signo == SIGUSR1 && infos[0].ssi_code == SI_TKILL && infos[0].ssi_pid == getpid());
    CHECK(infos[1].ssi_signo == SIGRTMIN && infos[1].ssi_code == SI_USER && infos[1].ssi_uid == getuid());

    pthread_t thread;
    pthread_create(&thread, NULL, send_later, NULL);
    CHECK(read(file, infos, sizeof infos) == sizeof *infos && infos[0].ssi_code == SI_QUEUE && infos[0].ssi_int == 42);
    pthread_join(thread, NULL);

    sigdelset(&set, SIGUSR1);
    CHECK(signalfd(file, &set, 0) == file && raise(SIGUSR1) == 0 && !is_readable(file, 0));
}

static void directories(void) {
    char bytes[512] __attribute__((aligned(8)));
    struct inotify_event *events[4];
    int file = inotify_init1(IN_NONBLOCK), count = 0;
    CHECK(mkdir("watched", 0700) == 0);
    int watch = inotify_add_watch(file, "watched", IN_CREATE | IN_MOVE);
    FAILS(inotify_add_watch(file, "absent", IN_CREATE), ENOENT);
    FAILS(read(file, bytes, sizeof bytes), EAGAIN);
    CHECK(close(creat("watched/old", 0600)) == 0 && rename("watched/old", "watched/new") == 0);
    CHECK(inotify_rm_watch(file, watch) == 0 && is_readable(file, 5000));
    for (char *next = bytes, *end = bytes + read(file, bytes, sizeof bytes); next < end && count < 4; count++) {
        events[count] = (void *)next;
        next += sizeof **events + events[count]->len;
    }
    CHECK(count == 4 && events[0]->wd == watch && events[0]->mask == IN_CREATE && !strcmp(events[0]->name, "old"));
    CHECK(events[1]->mask == IN_MOVED_FROM && events[2]->mask == IN_MOVED_TO && !strcmp(events[2]->name, "new"));
    CHECK(events[1]->cookie != 0 && events[1]->cookie == events[2]->cookie && events[3]->mask == IN_IGNORED);
    CHECK(unlink("watched/new") == 0 && rmdir("watched") == 0);
}

static void processes(void) {
    siginfo_t info;
    pid_t child = fork();
    if (child == 0)
        for (;;) pause();
    int file = syscall(SYS_pidfd_open, child, 0);
    CHECK(file >= 0 && fcntl(file, F_GETFD) == FD_CLOEXEC && !is_readable(file, 0));
    CHECK(syscall(SYS_pidfd_send_signal, file, SIGTERM, NULL, 0) == 0 && is_readable(file, 20000));
    CHECK(waitid(P_PIDFD, file, &info, WEXITED) == 0 && info.si_pid == child && info.si_status == SIGTERM);
    FAILS(syscall(SYS_pidfd_send_signal, file, 0, NULL, 0), ESRCH);
    CHECK(syscall(SYS_pidfd_send_signal, open("/proc/self", O_RDONLY), 0, NULL, 0) == 0);
    FAILS(syscall(SYS_pidfd_send_signal, open("/proc", O_RDONLY), 0, NULL, 0), EBADF);
}

/* One call reports as many events as it has room for. */
static void many_events(void) {
    static struct epoll_event events[2000];
    int set = epoll_create1(0), ready = eventfd(1, 0);
    CHECK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){2000, 2000}) == 0);
    for (int n = 0; n < 1500; n++) CHECK(epoll_ctl(set, EPOLL_CTL_ADD, dup(ready), &(struct epoll_event){EPOLLIN}) == 0);
    CHECK(epoll_wait(set, events, COUNT(events), 0) == 1500);
}

int main(int argc, char **argv) {
    timers();
    signals();
    directories();
    many_events();
    if (argc == 1) processes();
    return passed();
}
