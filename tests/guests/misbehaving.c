/* Bad pointers, lengths and mappings end in the guest's own errno or signal. */

#include "check.h"
#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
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

/* The host asks a socket whether it can be mapped only after it has dropped what was there. */
static void refused_mapping(void) {
    int ends[2];
    volatile char *page = mmap(NULL, PAGE, PROT_WRITE, ZEROS, -1, 0);
    *page = 7;
    CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    FAILS(mmap((void *)page, PAGE, PROT_READ, MAP_SHARED | MAP_FIXED, ends[0], 0), ENODEV);
    CHECK(*page == 7);
#ifdef __arch64__
    FAILS(mmap(NULL, 2 * PAGE, PROT_READ, MAP_PRIVATE, open("/proc/self/exe", O_RDONLY), -PAGE), EOVERFLOW);
#endif
}

static volatile char *cut_byte;

static void read_cut_byte(void) { *cut_byte; }

/* Past the end of a file, the guest gets SIGBUS and the simulator must not. */
static void shrunken_file(void) {
    int file = open("shrinks", O_RDWR | O_CREAT, 0600);
    for (int way = 0; way < 3; way++) {
        CHECK(pwrite(file, "first", 5, 0) == 5 && pwrite(file, "x", 1, PAGE - 1) == 1 && pwrite(file, "x", 1, 3 * PAGE - 1) == 1);
        volatile char *pages = mmap(NULL, 3 * PAGE, PROT_READ, MAP_PRIVATE, file, 0);
        CHECK(mprotect((char *)pages + PAGE, PAGE, PROT_WRITE) == 0 && pages[3 * PAGE - 1] == 'x');
        CHECK((way == 0 ? ftruncate(file, 2) : way == 1 ? truncate("shrinks", 2) : close(creat("shrinks", 0))) == 0);
        CHECK(way == 2 || (pages[1] == 'i' && pages[2] == 0 && pages[PAGE - 1] == 0));
        cut_byte = pages + (way == 2 ? 1 : 3 * PAGE - 1);
        CHECK(dies_of(read_cut_byte) == SIGBUS);
        FAILS(syscall(SYS_getrandom, pages + PAGE, 8, 0), EFAULT);
    }
}

/* Every other page of these is one more mapping than Linux allows by default. Where it allows more, all succeed. */
static void endless_mappings(void) {
    enum { PAGES = 70000 };
    char *pages = mmap(NULL, PAGES * PAGE, PROT_NONE, ZEROS, -1, 0);
    for (int n = 0; n < PAGES && mprotect(pages + n * PAGE, PAGE, PROT_READ) == 0; n += 2)
        errno = ENOMEM;
    CHECK(errno == ENOMEM);
    /* This makes the simulator allocate. */
    CHECK(open("/proc/self/maps", O_RDONLY) >= 0);
    CHECK(munmap(pages, PAGES * PAGE) == 0 && mmap(NULL, PAGE, PROT_READ, ZEROS, -1, 0) != MAP_FAILED);
}

static void clone_with_a_huge_frame(void) {
    char *stack = mmap(NULL, 1 << 29, PROT_WRITE, ZEROS, -1, 0) + (1 << 28) - (sizeof(long) == 8 ? 2047 : 0);
    register long result asm("o0") = SIGCHLD;
    asm volatile("mov %%fp, %%l0; mov %%sp, %%l1; mov %1, %%o1; flushw; mov %1, %%sp; add %1, %2, %%fp\n"
                 "mov %3, %%g1; ta %4; mov %%l0, %%fp; mov %%l1, %%sp"
                 : "+r"(result)
                 : "r"(stack), "r"(1L << 27), "i"(SYS_clone), "i"(sizeof(long) == 8 ? 0x6d : 0x10)
                 : "g1", "o1", "l0", "l1", "cc", "memory");
    CHECK(result == EFAULT);
}

static ino_t inode(int file) {
    struct stat status;
    CHECK(fstat(file, &status) == 0);
    return status.st_ino;
}

/* Each route to a descriptor leads to the guest's, and none to a number that only the simulator has open. */
static void routes_to_descriptors(void) {
    CHECK(close_range(3, ~0u, 0) == 0 && open("/proc/self/fd", O_RDONLY) == 3);
    CHECK(dup2(open("own", O_RDWR | O_CREAT, 0600), 200) == 200 && close(4) == 0);
    CHECK(symlink("/dev/fd/200", "far") == 0 && symlink("far", "near") == 0 && symlink("/dev/fd", "all") == 0);
    const char *routes[] = {"near", "all/200", "all/../fd/200", "/dev/fd/../fd/200", "/dev/../dev/fd/200",
                            "/proc/self/root/proc/thread-self/fd/200", "/proc/self/cwd/far"};
    for (unsigned n = 0; n < COUNT(routes); n++) {
        CHECK(inode(open(routes[n], O_RDONLY)) == inode(200) && close(4) == 0);
        CHECK(truncate(routes[n], n + 1) == 0 && lseek(200, 0, SEEK_END) == n + 1);
        struct stat status;
        CHECK(chmod(routes[n], 0600 + n) == 0 && stat(routes[n], &status) == 0 && access(routes[n], R_OK) == 0);
        CHECK(status.st_ino == inode(200) && (status.st_mode & 0777) == 0600 + n);
    }
    FAILS(open("near", O_RDONLY | O_NOFOLLOW), ELOOP);
    CHECK(rename("near", "gone") == 0 && unlink("gone") == 0 && access("own", F_OK) == 0);
    for (int number = 4; number < 30; number++) {
        char name[16];
        sprintf(name, "all/%d", number);
        FAILS(open(name, O_RDONLY), ENOENT);
        FAILS(chmod(name, 0600), ENOENT);
        FAILS(openat(3, name + 4, O_RDONLY), ENOENT);
    }
}

/* This is how a daemon closes every descriptor. The buffer holds two entries. */
static void listed_descriptors(void) {
    const char *names[] = {".", "..", "0", "1", "2", "3", "17", "200", "900"};
    CHECK(close_range(3, ~0u, 0) == 0 && open("/proc/self/fd", O_RDONLY) == 3);
    CHECK(dup2(1, 17) == 17 && dup2(1, 200) == 200 && dup2(1, 900) == 900);
    long long buffer[7];
    FAILS(getdents64(3, buffer, 8), EINVAL);
    for (unsigned left = COUNT(names); left >= 6; left -= 3) {
        unsigned seen = 0;
        for (int size; (size = getdents64(3, buffer, sizeof buffer)) > 0;)
            for (struct dirent64 *entry = (void *)buffer; (char *)entry < (char *)buffer + size;
                 entry = (void *)entry + entry->d_reclen) {
                CHECK(seen < left && strcmp(entry->d_name, names[seen++]) == 0);
                CHECK(entry->d_type == (*entry->d_name == '.' ? DT_DIR : DT_LNK));
                CHECK(atoi(entry->d_name) <= 3 || close(atoi(entry->d_name)) == 0);
            }
        CHECK(seen == left && lseek(3, 0, SEEK_SET) == 0);
    }
}

static int simulator;

static void open_files_of_the_parent(void) {
    const char *entries[] = {"fd/2", "fdinfo/2", "map_files/1000-2000"};
    for (unsigned n = 0; n < COUNT(entries); n++) {
        char path[64];
        sprintf(path, "/proc/%d/%s", simulator, entries[n]);
        FAILS(open(path, O_RDONLY), EACCES);
    }
}

static void nothing_of_the_simulator(void) {
    CHECK(fscanf(fopen("/proc/self/stat", "r"), "%d", &simulator) == 1 && in_child(open_files_of_the_parent) == 0);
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
    refused_mapping();
    shrunken_file();
    endless_mappings();
    clone_with_a_huge_frame();
    routes_to_descriptors();
    listed_descriptors();
    nothing_of_the_simulator();
    return passed();
}
