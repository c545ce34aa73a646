/* Faults are precise: a handler sees the state, and can repair the cause, change the registers, or jump out. */

#include "check.h"
#include <fenv.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>

static sigjmp_buf escape;
static siginfo_t last;
static volatile int repairs;

static void handle(int signal, void (*handler)(int, siginfo_t *, void *)) {
    struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    CHECK(sigaction(signal, &action, NULL) == 0);
}

static void jump_out(int signal, siginfo_t *info, void *context) {
    last = *info;
    siglongjmp(escape, 1);
}

#define RAISES(statement, signal, code)                          \
    do {                                                         \
        handle(signal, jump_out);                                \
        if (!sigsetjmp(escape, 1)) {                             \
            statement;                                           \
            CHECK(!"raises " #signal);                           \
        }                                                        \
        CHECK(last.si_signo == signal && last.si_code == code);  \
    } while (0)

static void causes(void) {
    static const char constant[] = "constant";
    static long aligned[2];
    char *volatile misaligned = (char *)aligned + 1, *volatile low = (char *)16;
    volatile double zero = 0;
    RAISES(*(volatile char *)low, SIGSEGV, SEGV_MAPERR);
    CHECK(last.si_addr == low);
    RAISES(((void (*)(void))low)(), SIGSEGV, SEGV_MAPERR);
    RAISES(*(volatile char *)constant = 0, SIGSEGV, SEGV_ACCERR);
    RAISES(*(volatile int *)misaligned, SIGBUS, BUS_ADRALN);
    CHECK(last.si_addr == misaligned);
    RAISES(asm volatile("udiv %g1, %g0, %g0"), SIGFPE, FPE_INTDIV);
    RAISES(asm volatile("unimp 0"), SIGILL, ILL_ILLOPC);
    RAISES(__builtin_trap(), SIGILL, ILL_ILLTRP);
    RAISES(asm volatile("ta 1"), SIGTRAP, TRAP_BRKPT);
    RAISES(asm volatile("taddcctv %%g0, 1, %%g0" ::: "cc"), SIGEMT, 1);
    RAISES((feenableexcept(FE_DIVBYZERO), zero = 1 / zero), SIGFPE, FPE_FLTDIV);
    fedisableexcept(FE_ALL_EXCEPT);
}

static void unprotect(int signal, siginfo_t *info, void *context) {
    CHECK(mprotect((void *)((unsigned long)info->si_addr & -PAGE), PAGE, PROT_READ | PROT_WRITE) == 0);
    repairs++;
}

static void repair_and_resume(void) {
    enum { PAGES = 40, WORDS = PAGES * PAGE / 4 };
    volatile unsigned *words = mmap(NULL, PAGES * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    unsigned sum = 0;
    handle(SIGSEGV, unprotect);
    for (unsigned n = 0; n < WORDS; n++)
        words[n] = sum += n;
    CHECK(repairs == PAGES);
    for (unsigned n = 0; n < WORDS; n++)
        CHECK(words[n] == (unsigned)(n * (n + 1ULL) / 2));
}

/* Steps over the instruction and sets %o5, in the structures that the C library declares. */
static void emulate(int signal, siginfo_t *info, void *context) {
    struct sigcontext *saved = context;
#ifdef __arch64__
    CHECK(saved->sigc_regs.tpc == (unsigned long)info->si_addr);
    saved->sigc_regs.tpc = saved->sigc_regs.tnpc, saved->sigc_regs.tnpc += 4;
    saved->sigc_regs.u_regs[13]++;
#else
    CHECK(saved->si_regs.pc == (unsigned long)info->si_addr);
    saved->si_regs.pc = saved->si_regs.npc, saved->si_regs.npc += 4;
    saved->si_regs.u_regs[13]++;
#endif
}

static void edit_registers(void) {
    handle(SIGILL, emulate);
    register long value asm("o5") = 40;
    /* The second fault is in a delay slot, and the branch skips the third. */
    asm volatile("unimp 0; ba 1f; unimp 0; unimp 0; 1:" : "+r"(value));
    CHECK(value == 42);
}

__attribute__((noipa)) static long descend(long depth) {
    if (depth == 0)
        return 0;
    long below = descend(depth - 1);
    asm volatile("" : "+r"(below));
    return below + depth;
}

static long total;
static void descend_far(void) { total = descend(1500); }

static void stack_overflow(void) {
    static char space[65536];
    CHECK(sigaltstack(&(stack_t){.ss_sp = space, .ss_size = sizeof space}, NULL) == 0);
    RAISES(descend(-1), SIGSEGV, SEGV_MAPERR);

    /* A stack that a handler extends. The windows that could not be spilled must survive. */
    ucontext_t here, there;
    getcontext(&there);
    there.uc_stack.ss_size = 64 * PAGE, there.uc_link = &here;
    there.uc_stack.ss_sp = mmap(NULL, 64 * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(mprotect((char *)there.uc_stack.ss_sp + 63 * PAGE, PAGE, PROT_READ | PROT_WRITE) == 0);
    makecontext(&there, descend_far, 0);
    handle(SIGSEGV, unprotect);
    repairs = 0;
    CHECK(swapcontext(&here, &there) == 0 && total == 1500 * 1501 / 2 && repairs > 10);
}

static void fault_while_blocked(void) {
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    __builtin_trap();
}

int main(void) {
    causes();
    repair_and_resume();
    edit_registers();
    stack_overflow();
    CHECK(dies_of(fault_while_blocked) == SIGILL);
    return passed();
}
