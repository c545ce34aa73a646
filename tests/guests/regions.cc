// Enters and leaves functions in the ways that a compiler and its libraries do. The environment's CASE picks one.
// Each call of `spin` runs 3 * n + 2 instructions, so its share of a count stands out from all else.

#include <csetjmp>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <pthread.h>
#include <resparc.h>
#include <sys/wait.h>
#include <unistd.h>

#define FUNCTION __attribute__((noipa))

extern "C" void spin(long n);
asm(".text; .global spin; .type spin, #function; spin: deccc %o0; bne spin; nop; retl; nop; .size spin, . - spin");

constexpr long INSIDE = 100000, OUTSIDE = 1000000;
static std::jmp_buf outer;

namespace shapes {
FUNCTION void area(int) { spin(INSIDE); }
FUNCTION void area(double) { spin(2 * INSIDE); }
}

extern "C" {
FUNCTION void thrower() { spin(INSIDE); throw 1; }
FUNCTION void catcher() { try { thrower(); } catch (int) { spin(INSIDE); } }
FUNCTION void jumper() { spin(INSIDE); std::longjmp(outer, 1); }
FUNCTION void handler(int) { spin(INSIDE); }
FUNCTION void *worker(void *n) { spin((long)n); return nullptr; }
FUNCTION void *quitter(void *) { spin(INSIDE); pthread_exit(nullptr); }

static void implementation() { spin(INSIDE); }
static auto choose() -> void (*)() { return implementation; }
void indirect() __attribute__((ifunc("choose")));
}

// GCC makes this `cloned.constprop.0`.
__attribute__((noinline)) static void cloned(long n) { spin(n); asm volatile(""); }

static void in_threads(void *(*function)(void *), long first, long second) {
    pthread_t threads[2];
    pthread_create(&threads[0], nullptr, function, (void *)first);
    pthread_create(&threads[1], nullptr, function, (void *)second);
    for (pthread_t thread : threads) pthread_join(thread, nullptr);
}

static void once(const char *name) {
    auto is = [&](const char *other) { return !std::strcmp(name, other); };
    if (is("overloads")) shapes::area(1), shapes::area(1.0);
    if (is("throw")) try { thrower(); } catch (int) {}
    if (is("catch")) catcher();
    if (is("longjmp") && !setjmp(outer)) jumper();
    if (is("signal")) std::signal(SIGUSR1, handler), std::raise(SIGUSR1);
    if (is("threads")) in_threads(worker, INSIDE, 3 * INSIDE);
    if (is("thread exit")) in_threads(quitter, 0, 0);
    if (is("ifunc")) indirect();
    if (is("clone")) cloned(INSIDE);
    if (is("fork")) {
        RESPARC_START();
        int status = 1;
        pid_t child = fork();
        spin(INSIDE);
        RESPARC_STOP();
        if (!child) _exit(0);
        if (waitpid(child, &status, 0) != child || status) std::abort();
    }
}

int main() {
    for (int round = 0; round < 2; round++) {
        once(std::getenv("CASE"));
        spin(OUTSIDE);
    }
    std::puts("done");
}
