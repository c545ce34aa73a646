/* What the self-checking guests share. A guest prints "ok" and exits with 0, or names the check that failed. */

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : failed(__FILE__, __LINE__, #condition))
/* Checks that a call returns -1 and sets errno to `error`. */
#define FAILS(call, error) CHECK((errno = 0, (long)(call) == -1 && errno == (error)))
#define COUNT(array) (sizeof(array) / sizeof *(array))
#define PAGE 8192

static void failed(const char *file, int line, const char *condition) {
    dprintf(1, "%s:%d: failed: %s (errno %d)\n", file, line, condition, errno);
    _exit(1);
}

static inline int passed(void) {
    puts("ok");
    return 0;
}

/* Runs `body` in a child process, and returns its wait status. */
static inline int in_child(void (*body)(void)) {
    int status;
    pid_t child = fork();
    if (child == 0) {
        body();
        _exit(0);
    }
    CHECK(waitpid(child, &status, 0) == child);
    return status;
}

/* The signal that `body` dies of, or 0. */
static inline int dies_of(void (*body)(void)) {
    int status = in_child(body);
    return WIFSIGNALED(status) ? WTERMSIG(status) : 0;
}
