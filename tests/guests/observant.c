/* Prints everything that tends to differ from one run to the next. */

#include "check.h"
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/auxv.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>
#include <sys/time.h>
#include <sys/utsname.h>
#include <time.h>

static volatile unsigned long racy;
static volatile int alarms;

static void *race(void *step) {
    for (int n = 0; n < 100000; n++)
        racy = racy * 3 + (long)step;
    return (void *)(long)gettid();
}

static void count_alarm(int signal) { alarms++; }

int main(void) {
    struct timespec time;
    struct utsname names;
    struct rlimit limit;
    struct sysinfo system;
    unsigned long long tick, random[2];

    CHECK(clock_gettime(CLOCK_REALTIME, &time) == 0);
    printf("start %ld\n", (long)time.tv_sec);
    CHECK(sleep(3600) == 0 && clock_gettime(CLOCK_REALTIME, &time) == 0);
    printf("an hour later %ld\n", (long)time.tv_sec);
    asm volatile("rd %%tick, %%g1; stx %%g1, %0" : "=m"(tick) : : "g1");
    printf("clocks %ld %ld %llu\n", time.tv_nsec, (long)clock(), tick);

    CHECK(getrandom(&random[0], 8, 0) == 8 && read(open("/dev/urandom", O_RDONLY), &random[1], 8) == 8);
    printf("random %llx %llx %x\n", random[0], random[1], *(unsigned char *)getauxval(AT_RANDOM));
    printf("ids %d %d %d %d\n", getpid(), getppid(), getuid(), getgid());
    printf("addresses %p %p %p %p\n", (void *)main, (void *)&time, malloc(1), malloc(1 << 20));
    CHECK(uname(&names) == 0 && getrlimit(RLIMIT_NOFILE, &limit) == 0 && sysinfo(&system) == 0);
    printf("system %s %ld %d\n", names.nodename, (long)limit.rlim_cur, get_nprocs());
    printf("load %lu %ld\n", system.freeram, system.uptime);

    pthread_t thread;
    void *id;
    CHECK(pthread_create(&thread, NULL, race, (void *)1) == 0 && race((void *)2) && pthread_join(thread, &id) == 0);
    printf("race %lx %ld\n", racy, (long)id);

    long spins = 0;
    signal(SIGALRM, count_alarm);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 333}, {0, 333}}, NULL) == 0);
    while (alarms < 5)
        spins++;
    printf("spins %ld\n", spins);

    pid_t child = fork();
    if (child == 0)
        _exit(0);
    printf("child %d %d\n", child, wait(NULL));
}
