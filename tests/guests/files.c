/* Descriptors, files and directories. Runs in an empty directory. */

#define _FILE_OFFSET_BITS 64
#include "check.h"
#include <dirent.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/uio.h>

static void reading_and_writing(void) {
    char text[16] = "", head[2], tail[8] = "";
    int file = open("data", O_RDWR | O_CREAT | O_EXCL, 0640);
    CHECK(file == 3);
    FAILS(open("data", O_RDWR | O_CREAT | O_EXCL, 0640), EEXIST);
    CHECK(writev(file, (struct iovec[]){{"abc", 3}, {"", 0}, {"defg", 4}}, 3) == 7);
    CHECK(lseek(file, -6, SEEK_CUR) == 1);
    CHECK(readv(file, (struct iovec[]){{head, 2}, {tail, 7}}, 2) == 6);
    CHECK(!memcmp(head, "bc", 2) && !strcmp(tail, "defg"));

    /* Each of these passes an offset beyond 32 bits in its own way. */
    off_t far = 5LL << 30;
    CHECK(pwrite(file, "far", 3, far) == 3 && pread(file, text, 9, far + 1) == 2 && !strcmp(text, "ar"));
    CHECK(pwritev(file, &(struct iovec){"F", 1}, 1, far) == 1);
    CHECK(preadv(file, &(struct iovec){text, 9}, 1, far) == 3 && !strcmp(text, "Far"));
    CHECK(lseek(file, 0, SEEK_END) == far + 3);
    CHECK(ftruncate(file, far + 1) == 0 && lseek(file, 0, SEEK_END) == far + 1);
    CHECK(truncate("data", 7) == 0 && fsync(file) == 0);

    int copy = open("copy", O_RDWR | O_CREAT | O_APPEND, 0600);
    off_t from = 4;
    CHECK(fcntl(copy, F_GETFL) & O_APPEND);
    CHECK(fcntl(copy, F_SETFL, O_NONBLOCK) == 0 && (fcntl(copy, F_GETFL) & (O_APPEND | O_NONBLOCK)) == O_NONBLOCK);
    CHECK(sendfile(copy, file, &from, 9) == 3 && from == 7);
    from = 0;
    CHECK(copy_file_range(file, &from, copy, NULL, 2, 0) == 2 && from == 2);
    CHECK(pread(copy, text, 9, 0) == 5 && !strcmp(text, "efgab"));
    CHECK(close(file) == 0 && close(copy) == 0);
    FAILS(close(file), EBADF);
}

static void status(void) {
    struct stat s;
    struct statx x;
    struct statvfs v;
    CHECK(chmod("data", 0604) == 0 && link("data", "second") == 0 && symlink("data", "soft") == 0);
    CHECK(chown("data", getuid(), -1) == 0);
    CHECK(utimensat(AT_FDCWD, "data", (struct timespec[]){{1000, 1}, {2000, 123456789}}, 0) == 0);
    CHECK(stat("soft", &s) == 0 && s.st_mode == (S_IFREG | 0604) && s.st_size == 7 && s.st_nlink == 2);
    CHECK(s.st_uid == getuid() && s.st_atim.tv_sec == 1000 && s.st_mtim.tv_sec == 2000);
    CHECK(s.st_mtim.tv_nsec == 123456789 && s.st_blksize >= 512);
    CHECK(statx(AT_FDCWD, "data", 0, STATX_BASIC_STATS, &x) == 0 && x.stx_ino == s.st_ino);
    CHECK(x.stx_mode == s.st_mode && x.stx_size == 7 && x.stx_mtime.tv_nsec == 123456789);
    CHECK(lstat("soft", &s) == 0 && S_ISLNK(s.st_mode));
    CHECK(stat("/dev/null", &s) == 0 && s.st_rdev == 0x103);
    CHECK(statvfs(".", &v) == 0 && v.f_namemax == 255 && v.f_blocks >= v.f_bfree);
    CHECK(access("data", R_OK) == 0);
    FAILS(access("data", X_OK), EACCES);

    /* The C library uses one call of this family; the offsets of the others are from asm/stat.h. */
    long long raw[20];
    int wide = sizeof(long) == 8;
    CHECK(syscall(SYS_stat64, "data", raw) == 0 && raw[6] == 7);
    CHECK(*(long *)((char *)raw + (wide ? 88 : 80)) == 2000);
}

static void errors_have_sparc_numbers(void) {
    char name[300] = "";
    CHECK(symlink("loop", "loop") == 0);
    FAILS(open("loop", O_RDONLY), ELOOP);
    FAILS(open("soft", O_RDONLY | O_NOFOLLOW), ELOOP);
    FAILS(open("data", O_RDONLY | O_DIRECTORY), ENOTDIR);
    FAILS(open(memset(name, 'x', 299), O_RDONLY), ENAMETOOLONG);
}

static void directories(void) {
    char name[64], here[4096], seen[1000] = "";
    CHECK(mkdir("folder", 0700) == 0 && chdir("folder") == 0);
    CHECK(getcwd(here, sizeof here) && !strcmp(strrchr(here, '/'), "/folder"));
    for (unsigned n = 0; n < sizeof seen; n++) {
        sprintf(name, "%u-a-name-so-long-that-the-list-takes-several-calls", n);
        CHECK(close(creat(name, 0600)) == 0);
    }
    DIR *folder = opendir(".");
    for (int pass = 1; pass <= 2; pass++, rewinddir(folder)) {
        for (struct dirent *entry; (entry = readdir(folder));)
            if (entry->d_name[0] != '.') {
                CHECK(entry->d_type == DT_REG || entry->d_type == DT_UNKNOWN);
                seen[atoi(entry->d_name)]++;
            }
        for (unsigned n = 0; n < sizeof seen; n++)
            CHECK(seen[n] == pass);
    }
    CHECK(renameat(dirfd(folder), name, dirfd(folder), "../moved") == 0 && closedir(folder) == 0);
    CHECK(chdir("..") == 0 && unlink("moved") == 0);
    FAILS(rmdir("folder"), ENOTEMPTY);
    CHECK(readlink("soft", name, 3) == 3 && !memcmp(name, "dat", 3));
    FAILS(openat(99, "data", O_RDONLY), EBADF);
    CHECK(close(openat(99, "/dev/null", O_RDONLY)) == 0);
}

static void descriptors(void) {
    char text[8] = "", path[32];
    int file = open("data", O_RDONLY | O_CLOEXEC);
    CHECK(fcntl(file, F_GETFD) == FD_CLOEXEC && dup(file) == 4 && fcntl(4, F_GETFD) == 0);
    CHECK(dup2(file, 20) == 20 && fcntl(file, F_DUPFD, 20) == 21 && dup3(file, 4, O_CLOEXEC) == 4);
    CHECK(read(20, text, 2) == 2 && read(21, text + 2, 2) == 2 && !strcmp(text, "abcd"));
    sprintf(path, "/dev/fd/%d", 21);
    CHECK(open(path, O_RDONLY) == 5 && read(5, text, 7) == 7);
    CHECK(close_range(4, ~0u, 0) == 0 && dup(file) == 4);
    FAILS(read(21, text, 1), EBADF);

    struct rlimit old;
    CHECK(getrlimit(RLIMIT_NOFILE, &old) == 0 && setrlimit(RLIMIT_NOFILE, &(struct rlimit){5, old.rlim_max}) == 0);
    FAILS(dup(file), EMFILE);
    CHECK(setrlimit(RLIMIT_NOFILE, &old) == 0 && close_range(3, 4, 0) == 0);
}

static void find_locks_taken(void) {
    struct flock lock = {.l_type = F_RDLCK, .l_start = 0, .l_len = 0};
    int file = open("data", O_RDWR);
    CHECK(fcntl(file, F_GETLK, &lock) == 0);
    CHECK(lock.l_type == F_WRLCK && lock.l_start == 2 && lock.l_len == 3 && lock.l_pid == getppid());
    FAILS(fcntl(file, F_SETLK, &lock), EAGAIN);
    FAILS(flock(file, LOCK_SH | LOCK_NB), EWOULDBLOCK);
}

static void locks(void) {
    int file = open("data", O_RDWR);
    CHECK(fcntl(file, F_SETLKW, &(struct flock){.l_type = F_WRLCK, .l_start = 2, .l_len = 3}) == 0);
    CHECK(flock(file, LOCK_EX) == 0 && in_child(find_locks_taken) == 0);
}

int main(void) {
    reading_and_writing();
    status();
    errors_have_sparc_numbers();
    directories();
    descriptors();
    locks();
    return passed();
}
