/* The heap, mappings, and what /proc says about them. Runs in an empty directory. */

#include "check.h"
#include <fcntl.h>
#include <signal.h>
#include <sys/auxv.h>
#include <sys/mman.h>

#define RW (PROT_READ | PROT_WRITE)
#define ZEROS (MAP_PRIVATE | MAP_ANONYMOUS)

static char *volatile target;

static void store(void) { *target = 1; }

static int store_faults(char *address) {
    target = address;
    return dies_of(store) == SIGSEGV;
}

static void heap(void) {
    char *start = sbrk(4 * PAGE);
    start[3 * PAGE] = 1;
    CHECK(sbrk(-4 * PAGE) == start + 4 * PAGE && store_faults(start + 3 * PAGE));
    CHECK(sbrk(4 * PAGE) == start && start[3 * PAGE] == 0 && brk(start) == 0);
}

static void anonymous(void) {
    CHECK(getpagesize() == PAGE && getauxval(AT_PAGESZ) == PAGE);
    char *pages = mmap(NULL, 3 * PAGE, RW, ZEROS, -1, 0);
    CHECK(mprotect(pages, 1, PROT_READ) == 0 && munmap(pages + PAGE, PAGE) == 0);
    CHECK(store_faults(pages) && store_faults(pages + PAGE) && !store_faults(pages + 2 * PAGE));
    FAILS(mprotect(pages, 3 * PAGE, RW), ENOMEM);
    FAILS(mmap(pages, 2 * PAGE, RW, ZEROS | MAP_FIXED_NOREPLACE, -1, 0), EEXIST);
    CHECK(mmap(pages + PAGE, PAGE, RW, ZEROS, -1, 0) == pages + PAGE);
    pages[PAGE] = pages[2 * PAGE] = 7;
    CHECK(madvise(pages + PAGE, PAGE, MADV_DONTNEED) == 0 && pages[PAGE] == 0 && pages[2 * PAGE] == 7);
    CHECK(mmap(pages, 3 * PAGE, RW, ZEROS | MAP_FIXED, -1, 0) == pages && pages[2 * PAGE] == 0);

    target = mmap(NULL, PAGE, RW, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(in_child(store) == 0 && *target == 1);
}

static void remapping(void) {
    char *pages = mmap(NULL, 4 * PAGE, RW, ZEROS, -1, 0);
    strcpy(pages + PAGE - 2, "across");
    CHECK(mremap(pages, 3 * PAGE, 2 * PAGE, 0) == pages && store_faults(pages + 2 * PAGE));
    CHECK(mremap(pages, 2 * PAGE, 3 * PAGE, 0) == pages && !store_faults(pages + 2 * PAGE));
    FAILS(mremap(pages, 3 * PAGE, 9 * PAGE, 0), ENOMEM);
    char *moved = mremap(pages, 3 * PAGE, 9 * PAGE, MREMAP_MAYMOVE);
    CHECK(moved != pages && !strcmp(moved + PAGE - 2, "across") && moved[8 * PAGE] == 0 && store_faults(pages));
    CHECK(mremap(moved, 9 * PAGE, 2 * PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, pages) == pages);
    CHECK(!strcmp(pages + PAGE - 2, "across") && store_faults(moved + 8 * PAGE));
}

static void files(void) {
    char text[8] = "";
    int file = open("mapped", O_RDWR | O_CREAT, 0600);
    CHECK(pwrite(file, "second", 6, PAGE) == 6);
    char *private = mmap(NULL, PAGE, RW, MAP_PRIVATE, file, PAGE);
    CHECK(!strcmp(private, "second") && private[PAGE - 1] == 0);
    private[0] = 'S';
    FAILS(mmap(NULL, PAGE, RW, MAP_PRIVATE, file, PAGE / 2), EINVAL);

    /* As databases do: map more than there is, and then let the file grow. */
    char *shared = mmap(NULL, 4 * PAGE, RW, MAP_SHARED, file, 0);
    CHECK(shared[PAGE] == 's' && ftruncate(file, 20 * PAGE) == 0);
    strcpy(shared + 3 * PAGE, "grown");
    CHECK(msync(shared, 4 * PAGE, MS_SYNC) == 0 && pread(file, text, 5, 3 * PAGE) == 5 && !strcmp(text, "grown"));
    shared = mremap(shared, 4 * PAGE, 20 * PAGE, MREMAP_MAYMOVE);
    strcpy(shared + 19 * PAGE, "moved");
    CHECK(!strcmp(shared + 3 * PAGE, "grown") && pread(file, text, 5, 19 * PAGE) == 5 && !strcmp(text, "moved"));
    FAILS(mmap(NULL, PAGE, RW, MAP_SHARED, open("mapped", O_RDONLY), 0), EACCES);
}

/* Checks the line of /proc/self/maps that covers `address`. */
static void check_mapped(void *address, const char *permissions, const char *name) {
    char line[4400], found[8];
    unsigned long start, end;
    FILE *maps = fopen("/proc/self/maps", "r");
    do
        CHECK(fgets(line, sizeof line, maps) && sscanf(line, "%lx-%lx %s", &start, &end, found) == 3);
    while (end <= (unsigned long)address);
    CHECK(start <= (unsigned long)address && !strcmp(found, permissions) && strstr(line, name));
    fclose(maps);
}

static void zero_device(void) {
    int zeros = open("/dev/zero", O_RDWR);
    char *page = mmap(NULL, PAGE, PROT_WRITE, MAP_PRIVATE, zeros, 0);
    *page = 7;
    CHECK((page = mremap(page, PAGE, 9 * PAGE, MREMAP_MAYMOVE)) != MAP_FAILED && *page == 7);
    CHECK(madvise(page, PAGE, MADV_DONTNEED) == 0 && *page == 0 && close(zeros) == 0);
    FAILS(mmap(NULL, PAGE, PROT_WRITE, MAP_SHARED, open("/dev/zero", O_RDONLY), 0), EACCES);
    FAILS(mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, open("/dev/zero", O_WRONLY), 0), EACCES);
}

/* Linux reads the pages from the program's file again. */
static void discarded_constants(void) {
    static const char constants[PAGE] __attribute__((aligned(PAGE))) = "constant";
    CHECK(madvise((void *)constants, PAGE, MADV_DONTNEED) == 0 && *(volatile const char *)constants == 'c');
}

static void proc(const char *program) {
    char path[4096] = "", header[20];
    CHECK(readlink("/proc/self/exe", path, sizeof path) > 0 && !strcmp(path, realpath(program, NULL)));
    CHECK(read(open("/proc/self/exe", O_RDONLY), header, 20) == 20 && header[19] == (sizeof(long) == 8 ? 43 : 18));
    check_mapped(proc, "r-xp", path);
    check_mapped(path, "rw-p", "[stack]");
    check_mapped(malloc(1), "rwxp", "[heap]");
    CHECK(read(open("/proc/self/cmdline", O_RDONLY), path, sizeof path) > 0 && !strcmp(path, program));
}

int main(int count, char **arguments) {
    heap();
    anonymous();
    remapping();
    files();
    zero_device();
    discarded_constants();
    proc(arguments[0]);
    return passed();
}
