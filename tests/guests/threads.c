/* Threads share the processor, and one that waits does not stop the others. */

#include "check.h"
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/stat.h>
#include <time.h>

enum { WORKERS = 4, ROUNDS = 5000, BULK = 1 << 20 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static pthread_barrier_t barrier;
static __thread long own = 5;
static volatile int counter, flag;
static int channel[2];

static pthread_t spawn(void *(*body)(void *), void *argument) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, body, argument) == 0);
    return thread;
}

static void *join(pthread_t thread) {
    void *result;
    CHECK(pthread_join(thread, &result) == 0);
    return result;
}

static void *count_up(void *step) {
    pthread_barrier_wait(&barrier);
    for (int n = 0; n < ROUNDS; n++) {
        pthread_mutex_lock(&lock);
        counter++;
        pthread_mutex_unlock(&lock);
        own += (long)step;
    }
    return (void *)own;
}

static void mutexes_and_local_storage(void) {
    pthread_t workers[WORKERS];
    pthread_barrier_init(&barrier, NULL, WORKERS);
    for (long n = 0; n < WORKERS; n++)
        workers[n] = spawn(count_up, (void *)n);
    for (long n = 0; n < WORKERS; n++)
        CHECK((long)join(workers[n]) == 5 + n * ROUNDS);
    CHECK(counter == WORKERS * ROUNDS && own == 5);
}

static void *take_turns(void *parity) {
    pthread_mutex_lock(&lock);
    for (int n = 0; n < 100; n++, counter++, pthread_cond_broadcast(&changed))
        while (counter % 2 != (long)parity)
            pthread_cond_wait(&changed, &lock);
    pthread_mutex_unlock(&lock);
    return NULL;
}

static void condition_variables(void) {
    struct timespec deadline, now;
    counter = 0;
    pthread_t other = spawn(take_turns, (void *)1);
    take_turns(0);
    join(other);
    CHECK(counter == 200);

    clock_gettime(CLOCK_REALTIME, &deadline);
    if ((deadline.tv_nsec += 5000000) >= 1000000000)
        deadline.tv_nsec -= 1000000000, deadline.tv_sec++;
    pthread_mutex_lock(&lock);
    CHECK(pthread_cond_timedwait(&changed, &lock, &deadline) == ETIMEDOUT);
    pthread_mutex_unlock(&lock);
    clock_gettime(CLOCK_REALTIME, &now);
    CHECK(now.tv_sec > deadline.tv_sec || (now.tv_sec == deadline.tv_sec && now.tv_nsec >= deadline.tv_nsec));
}

static void *sleep_then_set_flag(void *unused) {
    usleep(1000);
    flag = 1;
    return NULL;
}

static void *write_bulk(void *path) {
    static char bulk[BULK];
    int file = path ? open(path, O_WRONLY) : channel[1];
    for (int n = 0; n < BULK; n += 512)
        bulk[n] = n / 512;
    CHECK(write(file, bulk, BULK) == BULK && close(file) == 0);
    return NULL;
}

static void read_bulk(int file) {
    static char bulk[BULK + 1];
    long total = 0;
    for (long count; (count = read(file, bulk + total, sizeof bulk - total)) > 0;)
        total += count;
    CHECK(total == BULK);
    for (int n = 0; n < BULK; n += 512)
        CHECK(bulk[n] == (char)(n / 512));
}

static void nobody_stops_the_others(void) {
    pthread_t thread = spawn(sleep_then_set_flag, NULL);
    while (!flag)
        ;
    join(thread);

    /* One write of far more than a pipe holds. */
    CHECK(pipe(channel) == 0 && mkfifo("fifo", 0600) == 0);
    thread = spawn(write_bulk, NULL);
    read_bulk(channel[0]);
    join(thread);
    thread = spawn(write_bulk, "fifo");
    read_bulk(open("fifo", O_RDONLY));
    join(thread);
}

static void note_thread(int signal) { own = gettid(); }

static void *await_signal(void *semaphore) {
    FAILS(sem_wait(semaphore), EINTR);
    return (void *)(long)(own == gettid() && own != getpid());
}

static void set_flag(void *value) { flag = (long)value; }

static void *await_cancellation(void *unused) {
    pthread_cleanup_push(set_flag, (void *)2);
    pause();
    pthread_cleanup_pop(0);
    return NULL;
}

static void signals_and_cancellation(void) {
    sem_t never;
    void *result;
    sem_init(&never, 0, 0);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = note_thread}, NULL);
    pthread_t thread = spawn(await_signal, &never);
    while (pthread_tryjoin_np(thread, &result) != 0)
        CHECK(pthread_kill(thread, SIGUSR1) == 0 && usleep(1000) == 0);
    CHECK(result && own == 5);

    thread = spawn(await_cancellation, NULL);
    usleep(1000);
    CHECK(pthread_cancel(thread) == 0 && join(thread) == PTHREAD_CANCELED && flag == 2);
}

static void *take_and_die(void *mutex) { return (void *)(long)pthread_mutex_lock(mutex); }

static void robust_mutexes(void) {
    pthread_mutexattr_t attributes;
    pthread_mutex_t mutex;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    CHECK(pthread_mutex_init(&mutex, &attributes) == 0 && join(spawn(take_and_die, &mutex)) == 0);
    CHECK(pthread_mutex_lock(&mutex) == EOWNERDEAD && pthread_mutex_consistent(&mutex) == 0);
    CHECK(pthread_mutex_unlock(&mutex) == 0);
}

static void *outlive(void *first) {
    join((pthread_t)first);
    exit(passed());
}

static int events;

static void *drain_counter(void *unused) {
    eventfd_t value;
    CHECK(usleep(1000) == 0 && eventfd_read(events, &value) == 0 && value == 1);
    return NULL;
}

/* The counter is ready for writing, but not for so much. */
static void full_counter(void) {
    pthread_t thread;
    events = eventfd(1, 0);
    CHECK(pthread_create(&thread, NULL, drain_counter, NULL) == 0 && eventfd_write(events, -2) == 0);
    CHECK(pthread_join(thread, NULL) == 0);
}

int main(void) {
    mutexes_and_local_storage();
    condition_variables();
    nobody_stops_the_others();
    signals_and_cancellation();
    robust_mutexes();
    full_counter();
    spawn(outlive, (void *)pthread_self());
    pthread_exit(NULL);
}
