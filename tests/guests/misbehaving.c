/* Bad pointers, lengths and mappings end in the guest's own errno or signal. */

#include "check.h"
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#define ZEROS (MAP_PRIVATE | MAP_ANONYMOUS)

static const unsigned long wild[] = {
    8, 0xfffffff8,
#ifdef __arch64__
    1UL << 40, 0x7f0000000000, 1UL << 63, -8UL,
#endif
};
static volatile unsigned long target;

static void load(void) { *(volatile long *)target; }
static void store(void) { *(volatile long *)target = 1; }
static void jump(void) { ((void (*)(void))target)(); }

static void use_as_stack(void) {
    asm volatile("mov %0, %%sp; save %%sp, -192, %%sp; flushw" : : "r"(target - (sizeof(long) == 8 ? 2047 : 0)));
}

static void return_from_no_signal(void) {
    asm volatile("mov %0, %%sp; mov %1, %%g1; ta 0x10" : : "r"(target), "i"(SYS_rt_sigreturn));
}

__attribute__((noipa)) static void recurse(void) {
    recurse();
    asm volatile("");
}

static void bad_pointers(void) {
    int zeros = open("/dev/zero", O_RDONLY);
    for (unsigned n = 0; n < COUNT(wild); n++) {
        target = wild[n];
        CHECK(dies_of(load) == SIGSEGV && dies_of(store) == SIGSEGV && dies_of(jump) == SIGSEGV);
        CHECK(dies_of(use_as_stack) == SIGSEGV && dies_of(return_from_no_signal) == SIGSEGV);
        FAILS(syscall(SYS_read, zeros, target, 8), EFAULT);
        FAILS(syscall(SYS_write, 1, target, 8), EFAULT);
        FAILS(syscall(SYS_readv, zeros, target, 2), EFAULT);
        FAILS(syscall(SYS_open, target, O_RDONLY), EFAULT);
        FAILS(syscall(SYS_fstat64, zeros, target), EFAULT);
        FAILS(syscall(SYS_pipe2, target, 0), EFAULT);
        FAILS(syscall(SYS_poll, target, 2, 0), EFAULT);
        FAILS(syscall(SYS_rt_sigaction, SIGUSR1, target, 0, 0, 8), EFAULT);
        FAILS(syscall(SYS_execve, "/proc/self/exe", target, 0), EFAULT);
    }
    FAILS(syscall(SYS_read, zeros, bad_pointers, 8), EFAULT);
    CHECK(dies_of(recurse) == SIGSEGV);

    /* A transfer stops at the end of the mapping. */
    char *page = mmap(NULL, 2 * PAGE, PROT_WRITE, ZEROS, -1, 0);
    CHECK(munmap(page + PAGE, PAGE) == 0 && syscall(SYS_read, zeros, page, 1 << 30) == PAGE);
    FAILS(syscall(SYS_readv, zeros, page, 1 << 20), EINVAL);
    FAILS(open(memset(page, 'x', PAGE), O_RDONLY), ENAMETOOLONG);
    FAILS(open(page + PAGE - 10, O_RDONLY), EFAULT);
}

static void unmap_everything(void) { munmap(NULL, sizeof(long) == 8 ? (1ULL << 40) - PAGE : -PAGE); }

static void bad_mappings(void) {
    FAILS(mmap(NULL, -PAGE, PROT_READ, ZEROS, -1, 0), ENOMEM);
    FAILS(mmap(NULL, -1, PROT_READ, ZEROS, -1, 0), ENOMEM);
    FAILS(mmap(NULL, 0, PROT_READ, ZEROS, -1, 0), EINVAL);
    FAILS(mmap((void *)-PAGE, 2 * PAGE, PROT_READ, ZEROS | MAP_FIXED, -1, 0), ENOMEM);
    FAILS(mmap((void *)PAGE + 1, PAGE, PROT_READ, ZEROS | MAP_FIXED, -1, 0), EINVAL);
    FAILS(mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, 99, 0), EBADF);
    FAILS(munmap((void *)PAGE, -PAGE), EINVAL);
    FAILS(mprotect((void *)PAGE, -1, PROT_READ), ENOMEM);
    FAILS(mremap((void *)PAGE, PAGE, 2 * PAGE, MREMAP_MAYMOVE), EFAULT);
    FAILS(brk((void *)-PAGE), ENOMEM);
    CHECK(dies_of(unmap_everything) == SIGSEGV);
}

static void nothing_of_the_simulator(void) {
    FAILS(open("/proc/self/mem", O_RDWR), EACCES);
    FAILS(openat(open("/proc/self", O_RDONLY), "./mem", O_RDONLY), EACCES);
    CHECK(symlink("/proc/thread-self/mem", "link") == 0);
    FAILS(open("link", O_RDONLY), EACCES);
    CHECK(close_range(3, ~0u, 0) == 0);
    for (int number = 3; number < 1024; number++)
        FAILS(fcntl(number, F_GETFD), EBADF);
}

int main(void) {
    bad_pointers();
    bad_mappings();
    nothing_of_the_simulator();
    return passed();
}
