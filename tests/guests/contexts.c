/* setjmp, the ucontext calls, and the software traps behind them. */

#include "check.h"
#include <setjmp.h>
#include <signal.h>
#include <ucontext.h>

static jmp_buf top;
static ucontext_t consumer, producer;
static int item;

__attribute__((noipa)) static int jump_from(int depth) {
    if (depth == 0)
        longjmp(top, 42);
    volatile int below = jump_from(depth - 1);
    return below;
}

/* Yields the nodes of a complete binary tree in order, from deeper than there are windows. */
static void walk(int low, int high) {
    if (low >= high)
        return;
    int middle = (low + high) / 2;
    walk(low, middle);
    item = middle;
    CHECK(swapcontext(&producer, &consumer) == 0);
    walk(middle + 1, high);
}

static void coroutines(void) {
    static char stack[65536];
    CHECK(getcontext(&producer) == 0);
    producer.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    producer.uc_link = &consumer;
    makecontext(&producer, (void (*)(void))walk, 2, 5, 2000);
    for (int expected = 5; expected < 2000; expected++)
        CHECK(swapcontext(&consumer, &producer) == 0 && item == expected);
    item = -1;
    CHECK(swapcontext(&consumer, &producer) == 0 && item == -1);
}

static void masks_are_restored(void) {
    sigjmp_buf place;
    sigset_t set;
    if (!sigsetjmp(place, 1)) {
        sigfillset(&set);
        sigprocmask(SIG_BLOCK, &set, NULL);
        siglongjmp(place, 1);
    }
    CHECK(sigprocmask(SIG_BLOCK, NULL, &set) == 0 && !sigismember(&set, SIGUSR1));
}

static void condition_code_traps(void) {
    register long codes asm("g1");
    long overflow = 0;
    /* 0 - 1 is negative, with a borrow. */
    asm volatile("cmp %%g0, 1; ta 0x20" : "=r"(codes) : : "cc");
    CHECK(codes == 9);
    asm volatile("mov 2, %%g1; ta 0x21; movvs %%icc, 1, %0" : "+r"(overflow) : : "g1", "cc");
    CHECK(overflow);
}

int main(void) {
    int value = setjmp(top);
    if (value == 0)
        jump_from(100);
    CHECK(value == 42);
    coroutines();
    masks_are_restored();
    condition_code_traps();
    return passed();
}
