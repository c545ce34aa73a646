/* A program that crashes in the way that its argument names. Tests find a line by the word in its comment. */

#include <alloca.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define APART __attribute__((noipa))

volatile int sink;
int *volatile nowhere;
void (*volatile nothing)(void);

APART int leaf(int *pointer) { return *pointer; } /* leaf */
APART void middle(void) { sink = leaf(nowhere); } /* middle */
APART void outer(void) { middle(); sink++; } /* outer */

static inline __attribute__((always_inline)) void poke(int *pointer) { *pointer = 1; } /* poke */
APART void host(void) { leaf((int *)&sink); poke(nowhere); leaf((int *)&sink); } /* host */

APART void trap(void) { __builtin_trap(); } /* trap */
APART void jump(void) { nothing(); sink++; } /* jump */

APART void descend(long depth) { if (depth) descend(depth - 1); sink++; } /* descend */
APART void ping(void);
APART void pong(void) { ping(); sink++; }
APART void ping(void) { pong(); sink++; }
APART void huge(void) { *(volatile char *)alloca(sink + (8 << 20) + 4096) = 1; sink++; }

APART void *crash_in_thread(void *unused) { outer(); return 0; }
APART void *descend_in_thread(void *depth) { descend((long)depth); return 0; }
APART void handle(int number) { outer(); sink++; } /* handle */
APART void descend_in_handler(int number) { descend(150000); sink++; }
APART void handle_in_leaf(int number, siginfo_t *info, void *context) { *nowhere = 1; }

/* Replaces the frame pointer or the return address that the caller has saved, and crashes. */
APART void damage(const char *how) {
    __asm__ volatile("flushw" : : : "memory");
    long *saved = __builtin_frame_address(0), bias = sizeof(long) == 8 ? 2047 : 0;
    if (!strcmp(how, "circle")) saved[14] = (long)saved - bias;
    if (!strcmp(how, "wild")) saved[14] = 0x41414141;
    if (!strcmp(how, "return")) saved[15] = 0x41414140;
    sink = *nowhere;
}
APART void victim(const char *how) { damage(how); sink++; }

APART void in_thread(void *(*function)(void *), long argument, size_t stack) {
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    if (stack) pthread_attr_setstacksize(&attributes, stack);
    pthread_create(&thread, &attributes, function, (void *)argument);
    pthread_join(thread, 0);
}

int main(int count, char **arguments) {
    const char *job = arguments[1];
    if (!strcmp(job, "leaf")) outer(); /* main */
    if (!strcmp(job, "inlined")) host();
    if (!strcmp(job, "trap")) trap();
    if (!strcmp(job, "jump")) jump();
    if (!strcmp(job, "library")) sink = fileno((FILE *)16); /* library */
    if (!strcmp(job, "abort")) abort(); /* abort */
    if (!strcmp(job, "deep")) descend(150000);
    if (!strcmp(job, "mutual")) ping();
    if (!strcmp(job, "huge")) huge();
    if (!strcmp(job, "thread")) in_thread(crash_in_thread, 0, 0);
    if (!strcmp(job, "deep_thread")) in_thread(descend_in_thread, 150000, 0);
    if (!strcmp(job, "small_thread")) in_thread(descend_in_thread, 150000, 1 << 20);
    if (!strcmp(job, "damage")) victim(arguments[2]);
    if (strstr(job, "handler")) {
        char *pages = mmap(0, 2 << 16, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        mprotect(pages, 1 << 16, PROT_NONE);
        stack_t stack = {.ss_sp = pages + (1 << 16), .ss_size = 1 << 16};
        struct sigaction action = {.sa_handler = handle, .sa_flags = SA_ONSTACK};
        if (*job == 'd') action.sa_handler = descend_in_handler;
        if (*job == 'l') action = (struct sigaction){.sa_sigaction = handle_in_leaf, .sa_flags = SA_SIGINFO};
        sigaltstack(&stack, 0);
        sigaction(SIGILL, &action, 0);
        trap();
    }
    return sink < 0;
}
