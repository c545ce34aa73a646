/* Reads and writes in hot loops, which skip most of the kernel, still notice all that concerns them. */

#include "check.h"
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/time.h>

#define ROUNDS 3000

static volatile int signals;
static int ends[2];

static void count(int signal) { signals++; }

/* Returns the result of the last write. */
static __attribute__((noipa)) long write_often(int file, const char *byte, int rounds) {
    long result = 0;
    while (rounds-- && (result = write(file, byte, 1)) == 1) {}
    return result;
}

static void changing_descriptors(void) {
    int first = memfd_create("first", 0), second = memfd_create("second", 0), file = dup(first);
    CHECK(write_often(file, "a", ROUNDS) == 1 && dup2(second, file) == file && write_often(file, "b", 7) == 1);
    CHECK(lseek(first, 0, SEEK_END) == ROUNDS && lseek(second, 0, SEEK_END) == 7);
    CHECK(write_often(file, "b", 9) == 1);
    FAILS(write_often(file + 8, "b", 1), EBADF);
    FAILS(write_often(file, (char *)8, 1), EFAULT);
    CHECK(close(file) == 0 && open("/dev/null", O_RDONLY) == file);
    FAILS(write_often(file, "c", 2), EBADF);

    signal(SIGXFSZ, SIG_IGN);
    CHECK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){ROUNDS + 100, RLIM_INFINITY}) == 0);
    FAILS(write_often(first, "a", ROUNDS), EFBIG);
    CHECK(lseek(first, 0, SEEK_END) == ROUNDS + 100);
    CHECK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){RLIM_INFINITY, RLIM_INFINITY}) == 0);
}

/* The pipe is now full and now empty, and at last has no reader. */
static void pipes(void) {
    CHECK(pipe(ends) == 0 && fcntl(ends[1], F_SETPIPE_SZ, 4096) >= 4096);
    if (fork() == 0) {
        for (unsigned n = 0, got; n < 5 * ROUNDS; n++) CHECK(read(ends[0], &got, 4) == 4 && got == n);
        _exit(0);
    }
    close(ends[0]), signal(SIGPIPE, count);
    for (unsigned n = 0; write(ends[1], &n, 4) == 4; n++) {}
    int status;
    CHECK(errno == EPIPE && signals == 1 && wait(&status) > 0 && status == 0);
}

/* A signal arrives as a call returns. The calls that follow it are counted by their bytes. */
static void signals_between_calls(void) {
    int file = memfd_create("counted", 0);
    signal(SIGIO, count), signal(SIGALRM, count);
    CHECK(pipe(ends) == 0 && fcntl(ends[0], F_SETOWN, getpid()) == 0 && fcntl(ends[0], F_SETFL, O_ASYNC) == 0);
    for (signals = 0; signals < ROUNDS;) {
        int before = signals;
        char byte;
        CHECK(write(ends[1], "", 1) == 1 && read(ends[0], &byte, 1) == 1 && signals > before);
    }
    signals = 0;
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {0, 1000}}, NULL) == 0);
    while (!signals) write_often(file, "x", 1);
}

int main(void) {
    changing_descriptors();
    pipes();
    signals_between_calls();
    return passed();
}
