/* A program whose accesses a debugger watches. Its argument chooses what it does. */

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

volatile int counter, copy;
struct {
    int word;
    unsigned char lock, neighbour;
    double real;
} shared;
double source[8] __attribute__((aligned(64))) = {1, 2, 3, 4, 5, 6, 7, 8};
double block[8] __attribute__((aligned(64)));
char letters[4];
char *sparse;
int *zeros;
int ends[2];

/* Stores 1 in the delay slot of a branch, 2 in one that is annulled, and 3 in that of its return. */
void store_in_slots(volatile int *);
__asm__(".pushsection .text\n"
        ".align 4; .global store_in_slots; .type store_in_slots, #function\n"
        "store_in_slots: mov 1, %o1\n"
        "       ba 1f\n"
        "        st %o1, [%o0]\n"
        "       unimp\n"
        "1:     mov 2, %o1\n"
        "       bn,a 1b\n"
        "        st %o1, [%o0]\n"
        "       mov 3, %o1\n"
        "       retl\n"
        "        st %o1, [%o0]\n"
        ".size store_in_slots, . - store_in_slots; .popsection");

void done(void) {}

void *count(void *unused) {
    for (int n = 0; n < 20; n++) {
        __sync_fetch_and_add(&counter, 1);
        sched_yield();
    }
    return 0;
}

void *write_late(void *unused) {
    usleep(20000);
    write(ends[1], "abc", 3);
    return 0;
}

void *idle(void *unused) {
    free(malloc(1));
    __sync_fetch_and_add(&counter, 1);
    for (;;) pause();
}

int main(int argc, char **argv) {
    const char *job = argv[1];
    pthread_t threads[8];
    if (!strcmp(job, "plain")) {
        for (int n = 0; n < 3000000; n++) copy = n;
        counter = 5;
        copy = counter;
        counter = 6;
    } else if (!strcmp(job, "slots")) {
        store_in_slots(&counter);
    } else if (!strcmp(job, "transfers")) {
        int value = 7;
        shared.neighbour = 1;
        __asm__ volatile("swap [%1], %0" : "+r"(value) : "r"(&shared.word) : "memory");
        __sync_val_compare_and_swap(&shared.word, 7, 8);
        __asm__ volatile("ldstub [%0], %%g0" : : "r"(&shared.lock) : "memory");
        __asm__ volatile("std %0, [%1]" : : "f"(2.5), "r"(&shared.real) : "memory");
        __asm__ volatile("ldda [%0] 0xf0, %%f32; membar #Sync; stda %%f32, [%1] 0xf0; membar #Sync"
                         : : "r"(source), "r"(block) : "memory");
    } else if (!strcmp(job, "threads")) {
        for (int n = 0; n < 2; n++) pthread_create(&threads[n], 0, count, 0);
        for (int n = 0; n < 2; n++) pthread_join(threads[n], 0);
    } else if (!strcmp(job, "pipe")) {
        pipe(ends);
        pthread_create(&threads[0], 0, write_late, 0);
        printf("%zd\n", read(ends[0], letters, 3));
        pthread_join(threads[0], 0);
    } else if (!strcmp(job, "large")) {
        sparse = mmap(0, 1 << 30, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
        strcpy(sparse + (1 << 29), "far away");
        zeros = calloc(1, 1 << 20);
        for (int n = 0; n < 8; n++) pthread_create(&threads[n], 0, idle, 0);
        while (counter < 8) sched_yield();
    }
    done();
    return 10;
}
