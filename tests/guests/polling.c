/* poll, select and epoll. */

#include "check.h"
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/select.h>

/* The read end is beyond the first word of an fd_set in both widths. */
enum { READER = 70 };
static int writer;

static void *write_soon(void *unused) {
    CHECK(usleep(2000) == 0 && write(writer, "x", 1) == 1);
    return NULL;
}

static void arrange_a_byte(void) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, write_soon, NULL) == 0 && pthread_detach(thread) == 0);
}

static void take_the_byte(void) {
    char bytes[4];
    int waiting;
    CHECK(ioctl(READER, FIONREAD, &waiting) == 0 && waiting == 1 && read(READER, bytes, 4) == 1);
    FAILS(read(READER, bytes, 4), EAGAIN);
}

static void with_poll(void) {
    struct pollfd files[] = {{READER, POLLIN}, {-1, POLLIN}, {writer, POLLOUT}, {99, POLLIN}};
    CHECK(poll(files, 2, 1) == 0 && poll(files, 4, -1) == 2);
    CHECK(!files[0].revents && !files[1].revents && files[2].revents == POLLOUT && files[3].revents == POLLNVAL);
    arrange_a_byte();
    CHECK(poll(files, 1, -1) == 1 && files[0].revents == POLLIN);
    take_the_byte();
}

static void with_select(void) {
    fd_set set;
    struct timeval timeout = {0, 1000};
    FD_ZERO(&set);
    FD_SET(READER, &set);
    CHECK(select(READER + 1, &set, NULL, NULL, &timeout) == 0 && !FD_ISSET(READER, &set) && timeout.tv_usec == 0);
    FD_SET(READER, &set);
    arrange_a_byte();
    CHECK(select(FD_SETSIZE, &set, NULL, NULL, NULL) == 1 && FD_ISSET(READER, &set));
    take_the_byte();
    FD_SET(99, &set);
    FAILS(select(100, &set, NULL, NULL, NULL), EBADF);
}

static void with_epoll(void) {
    struct epoll_event events[4];
    eventfd_t value;
    int set = epoll_create1(EPOLL_CLOEXEC), counter = eventfd(0, EFD_NONBLOCK);
    CHECK(epoll_ctl(set, EPOLL_CTL_ADD, READER, &(struct epoll_event){EPOLLIN, {.u64 = 0x123456789abc}}) == 0);
    CHECK(epoll_ctl(set, EPOLL_CTL_ADD, counter, &(struct epoll_event){EPOLLIN | EPOLLET, {.fd = counter}}) == 0);
    CHECK(epoll_wait(set, events, 4, 1) == 0);
    arrange_a_byte();
    CHECK(epoll_wait(set, events, 4, -1) == 1 && events[0].events == EPOLLIN && events[0].data.u64 == 0x123456789abc);
    CHECK(eventfd_write(counter, 200) == 0 && eventfd_write(counter, 100) == 0 && epoll_wait(set, events, 4, 0) == 2);
    CHECK(events[0].data.fd == counter || events[1].data.fd == counter);
    CHECK(epoll_ctl(set, EPOLL_CTL_DEL, READER, NULL) == 0 && epoll_wait(set, events, 4, 0) == 0);
    CHECK(eventfd_read(counter, &value) == 0 && value == 300);
    take_the_byte();
}

static volatile int handled;
static void note(int signal) { handled++; }

static void with_masks(void) {
    sigset_t none, blocked;
    sigemptyset(&none);
    sigfillset(&blocked);
    signal(SIGUSR1, note);
    sigprocmask(SIG_BLOCK, &blocked, NULL);
    CHECK(raise(SIGUSR1) == 0 && handled == 0);
    FAILS(ppoll(NULL, 0, NULL, &none), EINTR);
    CHECK(raise(SIGUSR1) == 0 && handled == 1);
    FAILS(pselect(0, NULL, NULL, NULL, NULL, &none), EINTR);
    CHECK(ppoll(NULL, 0, &(struct timespec){0, 1000}, &none) == 0 && raise(SIGUSR1) == 0 && handled == 2);
}

int main(void) {
    int ends[2];
    CHECK(pipe2(ends, O_NONBLOCK) == 0 && dup2(ends[0], READER) == READER);
    writer = ends[1];
    with_poll();
    with_select();
    with_epoll();
    with_masks();
    return passed();
}
