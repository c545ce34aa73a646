/* System V's segments, semaphores and message queues, and POSIX's message queues. With an argument, it shares no memory. */

#include "check.h"
#include <fcntl.h>
#include <mqueue.h>
#include <pthread.h>
#include <signal.h>
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/shm.h>
#include <time.h>

union semun {
    int value;
    struct semid_ds *status;
    unsigned short *values;
};

static int id;
static volatile int *shared;

static void store_nine(void) { shared[PAGE / 4] = 9; }

static void segments(void) {
    struct shmid_ds status;
    id = shmget(IPC_PRIVATE, 20000, 0600);
    shared = shmat(id, NULL, 0);
    volatile int *again = shmat(id, NULL, SHM_RDONLY);
    CHECK(shmctl(id, IPC_STAT, &status) == 0 && shmctl(id, IPC_RMID, NULL) == 0);
    CHECK(status.shm_segsz == 20000 && status.shm_nattch == 2 && status.shm_cpid == getpid());
    CHECK(status.shm_perm.uid == geteuid() && (status.shm_perm.mode & 0777) == 0600);
    CHECK((unsigned long)shared % SHMLBA == 0 && in_child(store_nine) == 0 && again[PAGE / 4] == 9);
    CHECK(shmdt((void *)again) == 0);
    FAILS(shmdt((void *)again), EINVAL);
    shared = again;
    CHECK(dies_of(store_nine) == SIGSEGV);
}

static void *post_later(void *unused) {
    usleep(2000);
    CHECK(semop(id, &(struct sembuf){1, 3, 0}, 1) == 0);
    return NULL;
}

static void semaphores(void) {
    unsigned short values[2] = {258, 0};
    struct semid_ds status;
    pthread_t thread;
    id = semget(IPC_PRIVATE, 2, 0600);
    CHECK(semctl(id, 0, SETALL, (union semun){.values = values}) == 0 && semctl(id, 0, GETVAL) == 258);
    CHECK(semctl(id, 0, SETVAL, (union semun){.value = 1}) == 0 && semctl(id, 0, GETPID) == getpid());
    FAILS(semop(id, &(struct sembuf){1, -1, IPC_NOWAIT}, 1), EAGAIN);
    FAILS(semtimedop(id, &(struct sembuf){1, -1, 0}, 1, &(struct timespec){0, 2000000}), EAGAIN);
    pthread_create(&thread, NULL, post_later, NULL);
    CHECK(semop(id, (struct sembuf[]){{0, -1, 0}, {1, -1, 0}}, 2) == 0 && pthread_join(thread, NULL) == 0);
    CHECK(semctl(id, 0, GETALL, (union semun){.values = values}) == 0 && values[0] == 0 && values[1] == 2);
    CHECK(semctl(id, 0, IPC_STAT, (union semun){.status = &status}) == 0 && status.sem_nsems == 2);
    CHECK(semctl(id, 0, IPC_RMID) == 0);
    FAILS(semctl(id, 0, GETVAL), EINVAL);
}

struct message {
    long kind;
    char text[8];
};

static void *send_later(void *unused) {
    usleep(2000);
    CHECK(msgsnd(id, &(struct message){300, "late"}, 5, 0) == 0);
    return NULL;
}

static void message_queues(void) {
    struct message got;
    struct msqid_ds status;
    pthread_t thread;
    id = msgget(IPC_PRIVATE, 0600);
    CHECK(msgsnd(id, &(struct message){5, "five"}, 5, 0) == 0 && msgsnd(id, &(struct message){2, "two"}, 4, 0) == 0);
    CHECK(msgctl(id, IPC_STAT, &status) == 0 && status.msg_qnum == 2 && status.msg_lspid == getpid());
    FAILS(msgrcv(id, &got, 8, 7, IPC_NOWAIT), ENOMSG);
    FAILS(msgrcv(id, &got, 2, 5, 0), E2BIG);
    CHECK(msgrcv(id, &got, 8, -9, 0) == 4 && got.kind == 2 && !strcmp(got.text, "two"));
    pthread_create(&thread, NULL, send_later, NULL);
    CHECK(msgrcv(id, &got, 8, 300, 0) == 5 && !strcmp(got.text, "late") && pthread_join(thread, NULL) == 0);
    CHECK(msgctl(id, IPC_RMID, NULL) == 0);
}

static void posix_queues(void) {
    char name[64], text[16], folder[4096];
    unsigned priority;
    struct mq_attr attributes;
    struct timespec now;
    sigset_t set;
    siginfo_t info;
    /* Runs at the same time have directories of their own. */
    sprintf(name, "/resparc-%.40s", strrchr(getcwd(folder, sizeof folder), '/') + 1);
    mqd_t queue = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, &(struct mq_attr){.mq_maxmsg = 2, .mq_msgsize = 16});
    CHECK(queue >= 0 && mq_unlink(name) == 0);

    sigemptyset(&set), sigaddset(&set, SIGUSR1), sigprocmask(SIG_BLOCK, &set, NULL);
    CHECK(mq_notify(queue, &(struct sigevent){.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1}) == 0);
    CHECK(mq_send(queue, "low", 4, 1) == 0 && mq_send(queue, "high", 5, 9) == 0);
    CHECK(sigwaitinfo(&set, &info) == SIGUSR1 && info.si_code == SI_MESGQ);

    clock_gettime(CLOCK_REALTIME, &now);
    FAILS(mq_timedsend(queue, "full", 5, 0, &now), ETIMEDOUT);
    CHECK(mq_getattr(queue, &attributes) == 0 && attributes.mq_curmsgs == 2 && attributes.mq_msgsize == 16);
    FAILS(mq_receive(queue, text, 8, NULL), EMSGSIZE);
    CHECK(mq_receive(queue, text, 16, &priority) == 5 && priority == 9 && !strcmp(text, "high"));
    CHECK(mq_receive(queue, text, 16, NULL) == 4);
    CHECK(mq_setattr(queue, &(struct mq_attr){.mq_flags = O_NONBLOCK}, NULL) == 0);
    FAILS(mq_receive(queue, text, 16, NULL), EAGAIN);
}

int main(int argc, char **argv) {
    if (argc == 1) segments();
    semaphores();
    message_queues();
    posix_queues();
    return passed();
}
