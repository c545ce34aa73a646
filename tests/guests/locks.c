/* Mutexes that are robust or inherit priority, FUTEX_WAKE_OP, and record locks. With an argument, it does not fork. */

#include "check.h"
#include <fcntl.h>
#include <linux/futex.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>

static pthread_mutex_t *mutex;
static long total;

static void renew(int robustness, int protocol) {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setrobust(&attributes, robustness);
    pthread_mutexattr_setprotocol(&attributes, protocol);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    CHECK(pthread_mutex_init(++mutex, &attributes) == 0);
}

static void *in_thread(void *(*body)(void *)) {
    pthread_t thread;
    void *result;
    CHECK(pthread_create(&thread, NULL, body, NULL) == 0 && pthread_join(thread, &result) == 0);
    return result;
}

static void *hold(void *unused) { return (void *)(long)pthread_mutex_lock(mutex); }

static void *try_briefly(void *unused) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (void *)(long)pthread_mutex_timedlock(mutex, &now);
}

static void *count(void *unused) {
    for (int round = 0; round < 50; round++) {
        CHECK(pthread_mutex_lock(mutex) == 0);
        long seen = total;
        sched_yield();
        total = seen + 1;
        CHECK(pthread_mutex_unlock(mutex) == 0);
    }
    return NULL;
}

static void inheriting(void) {
    pthread_t threads[3];
    renew(PTHREAD_MUTEX_STALLED, PTHREAD_PRIO_INHERIT);
    for (int n = 0; n < 3; n++) pthread_create(&threads[n], NULL, count, NULL);
    for (int n = 0; n < 3; n++) pthread_join(threads[n], NULL);
    CHECK(total == 150 && pthread_mutex_lock(mutex) == 0 && in_thread(try_briefly) == (void *)ETIMEDOUT);

    int word = gettid();
    FAILS(syscall(SYS_futex, &word, FUTEX_LOCK_PI, 0, NULL), EDEADLK);
    word = 0;
    FAILS(syscall(SYS_futex, &word, FUTEX_UNLOCK_PI), EPERM);
}

static void recover(void) {
    CHECK(pthread_mutex_lock(mutex) == EOWNERDEAD);
    CHECK(pthread_mutex_consistent(mutex) == 0 && pthread_mutex_unlock(mutex) == 0);
}

static void hold_and_exit(void) { hold(NULL); }
static void hold_and_execute(void) { hold(NULL), execl("/bin/true", "true", NULL); }
static void hold_and_crash(void) { hold(NULL), raise(SIGTERM); }
static void hold_and_be_killed(void) { hold(NULL), kill(getpid(), SIGKILL); }

static void robust(int protocol, int forks) {
    void (*ends[])(void) = {hold_and_exit, hold_and_execute, hold_and_crash, hold_and_be_killed};
    renew(PTHREAD_MUTEX_ROBUST, protocol);
    in_thread(hold), recover();
    for (int n = 0; forks && n < COUNT(ends); n++) in_child(ends[n]), recover();
}

static void wake_and_change(void) {
    int first = 0, second = 5;
    CHECK(syscall(SYS_futex, &first, FUTEX_WAKE_OP, 1, 1, &second, FUTEX_OP(FUTEX_OP_ADD, 3, FUTEX_OP_CMP_EQ, 5)) == 0);
    CHECK(second == 8);
}

static int lock_byte(int file, int byte) {
    return fcntl(file, F_SETLKW, &(struct flock){.l_type = F_WRLCK, .l_start = byte, .l_len = 1});
}

/* One of two processes that each wait for the other's lock is refused. */
static void deadlock(void) {
    int file = memfd_create("locked", 0), ends[2], status;
    CHECK(pipe(ends) == 0 && lock_byte(file, 0) == 0);
    if (fork() == 0) {
        CHECK(lock_byte(file, 1) == 0 && write(ends[1], "", 1) == 1);
        _exit(lock_byte(file, 0) == -1 && errno == EDEADLK);
    }
    CHECK(read(ends[0], &status, 1) == 1);
    int is_refused = lock_byte(file, 1) == -1 && errno == EDEADLK;
    close(file), wait(&status);
    CHECK(is_refused + WEXITSTATUS(status) == 1);
}

static int mapped_file;

static void take_lock(void) { CHECK(fcntl(mapped_file, F_SETLK, &(struct flock){.l_type = F_WRLCK}) == 0); }

/* Closing a descriptor ends its locks, although the file is still mapped. */
static void locks_of_a_mapped_file(void) {
    int file = memfd_create("mapped", 0);
    mapped_file = dup(file);
    CHECK(lock_byte(file, 0) == 0 && mmap(NULL, PAGE, PROT_READ, MAP_SHARED, file, 0) != MAP_FAILED);
    CHECK(close(file) == 0 && in_child(take_lock) == 0);
}

int main(int argc, char **argv) {
    mutex = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    inheriting();
    robust(PTHREAD_PRIO_NONE, argc == 1);
    robust(PTHREAD_PRIO_INHERIT, argc == 1);
    wake_and_change();
    if (argc == 1) deadlock(), locks_of_a_mapped_file();
    return passed();
}
