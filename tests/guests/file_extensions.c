/* Linux's own calls on files: splicing, flags for one transfer, extended attributes, openat2; places in large directories. */

#include "check.h"
#include <dirent.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/xattr.h>

static int first[2], second[2];

static void *write_later(void *unused) {
    usleep(2000);
    CHECK(vmsplice(first[1], (struct iovec[]){{"ab", 2}, {"cd", 2}}, 2, 0) == 4);
    return NULL;
}

static void splicing(void) {
    char bytes[8] = "";
    off64_t offset = 3;
    pthread_t thread;
    int file = memfd_create("spliced", 0);
    CHECK(pipe(first) == 0 && pipe(second) == 0);
    FAILS(tee(first[0], second[1], 8, SPLICE_F_NONBLOCK), EAGAIN);
    pthread_create(&thread, NULL, write_later, NULL);
    CHECK(tee(first[0], second[1], 8, 0) == 4 && pthread_join(thread, NULL) == 0);
    CHECK(splice(first[0], NULL, file, &offset, 8, 0) == 4 && offset == 7 && lseek(file, 0, SEEK_CUR) == 0);
    offset = 5;
    CHECK(splice(file, &offset, second[1], NULL, 8, 0) == 2 && read(second[0], bytes, 8) == 6 && !strcmp(bytes, "abcdcd"));
    FAILS(splice(first[0], &offset, file, NULL, 1, 0), ESPIPE);

    CHECK(pwritev2(file, &(struct iovec){"e", 1}, 1, 0, RWF_APPEND) == 1);
    CHECK(preadv2(file, &(struct iovec){bytes, 8}, 1, 6, 0) == 2 && !memcmp(bytes, "de", 2));
    CHECK(preadv2(file, &(struct iovec){bytes, 4}, 1, -1, 0) == 4 && lseek(file, 0, SEEK_CUR) == 4);
    CHECK(sync_file_range(file, 0, 0, SYNC_FILE_RANGE_WRITE) == 0);
}

static void attributes(void) {
    char bytes[64];
    int file = creat("marked", 0600);
    CHECK(symlink("marked", "link") == 0 && setxattr("link", "user.colour", "red", 3, XATTR_CREATE) == 0);
    FAILS(fsetxattr(file, "user.colour", "blue", 4, XATTR_CREATE), EEXIST);
    CHECK(fgetxattr(file, "user.colour", NULL, 0) == 3 && getxattr("marked", "user.colour", bytes, 64) == 3 && bytes[2] == 'd');
    FAILS(getxattr("marked", "user.colour", bytes, 2), ERANGE);
    FAILS(lgetxattr("link", "user.colour", bytes, 64), ENODATA);
    CHECK(memmem(bytes, listxattr("marked", bytes, 64), "user.colour", 12) && fremovexattr(file, "user.colour") == 0);

    struct stat status;
    CHECK(syscall(452, AT_FDCWD, "link", 0640, 0) == 0 && fstat(file, &status) == 0 && (status.st_mode & 0777) == 0640);
    FAILS(syscall(452, AT_FDCWD, "link", 0600, AT_SYMLINK_NOFOLLOW), EOPNOTSUPP);
}

static int open_how(const char *path, int flags, int resolve) {
    return syscall(SYS_openat2, AT_FDCWD, path, &(struct open_how){flags, 0, resolve}, sizeof(struct open_how));
}

static void confined_opening(void) {
    CHECK(fcntl(open_how("link", O_RDONLY | O_CLOEXEC, RESOLVE_BENEATH), F_GETFD) == FD_CLOEXEC);
    CHECK(open_how("/marked", O_RDONLY, RESOLVE_IN_ROOT) >= 0);
    FAILS(open_how("link", O_RDONLY, RESOLVE_NO_SYMLINKS), ELOOP);
    FAILS(open_how("..", O_RDONLY, RESOLVE_BENEATH), EXDEV);
    FAILS(syscall(SYS_openat2, AT_FDCWD, "link", &(struct open_how){}, 8), EINVAL);
    CHECK(unlink("link") == 0 && unlink("marked") == 0);
}

static void *open_for_writing(void *opened) {
    usleep(2000);
    *(volatile int *)opened = 1;
    return (void *)(long)open("fifo", O_WRONLY);
}

static void named_pipe(void) {
    volatile int opened = 0;
    pthread_t thread;
    CHECK(mkfifo("fifo", 0600) == 0);
    pthread_create(&thread, NULL, open_for_writing, (void *)&opened);
    CHECK(open("fifo", O_RDONLY) >= 0 && opened && pthread_join(thread, NULL) == 0 && unlink("fifo") == 0);
}

/* The host's places in a directory have 64 bits, and a 32-bit program's have 32. */
static void large_directory(void) {
    char name[32], marked[256];
    long place;
    int count = 0;
    for (int n = 0; n < 1500; n++) sprintf(name, "entry-%d", n), close(creat(name, 0600));
    DIR *list = opendir(".");
    struct dirent *entry;
    for (errno = 0; (entry = readdir(list)); count += !strncmp(entry->d_name, "entry-", 6)) {
        if (count == 1200) place = telldir(list), marked[0] = 0;
        else if (count > 1200 && !marked[0]) strcpy(marked, entry->d_name);
    }
    CHECK(errno == 0 && count == 1500);
    seekdir(list, place);
    CHECK(!strcmp(readdir(list)->d_name, marked));
    for (int n = 0; n < 1500; n++) sprintf(name, "entry-%d", n), unlink(name);
}

int main(void) {
    splicing();
    attributes();
    confined_opening();
    named_pipe();
    large_directory();
    return passed();
}
