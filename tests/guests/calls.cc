// Each way to enter and leave a function, for the call graph. `work` is the only function that takes any time.

#include <csetjmp>
#include <csignal>
#include <cstdlib>
#include <pthread.h>

#define APART extern "C" __attribute__((noipa))
// Keeps the call before it from being a tail call.
static inline void stay() { asm volatile(""); }

static const int ROUNDS = 300;
static jmp_buf place;

APART void work() {
    for (int i = 0; i < 20; i++) stay();
}

APART void last() { work(), stay(); }
APART void passes_on() { last(); }
APART void tail_calls() { passes_on(), work(), stay(); }

APART void leaps() { longjmp(place, 1); }
APART void is_left() { leaps(), stay(); }
APART void after_leap() { work(), stay(); }
APART void long_jumps() {
    if (!setjmp(place)) is_left();
    after_leap();
    stay();
}

APART void throws() { throw 1; }
APART void is_unwound() { throws(), stay(); }
APART void after_catch() { work(), stay(); }
APART void exceptions() {
    try {
        is_unwound();
    } catch (int) {
    }
    after_catch();
    stay();
}

APART void handler(int) { work(), stay(); }
APART void after_signal() { work(), stay(); }
APART void signals() { raise(SIGUSR1), after_signal(), stay(); }

APART void recurses(int depth) { depth ? recurses(depth - 1) : work(), stay(); }

APART int compares(const void *, const void *) { return work(), 0; }
APART void calls_back() {
    int pair[2] = {};
    qsort(pair, 2, sizeof *pair, compares);
}

APART void *in_thread(void *) {
    for (int i = 0; i < ROUNDS; i++) work(), sched_yield();
    return nullptr;
}

namespace shapes {
template <class T> __attribute__((noipa)) T area(T side) { return side * side; }
}

#ifndef THREADED
#define THREADED true
#endif

int main() {
    pthread_t thread;
    signal(SIGUSR1, handler);
    if (THREADED) pthread_create(&thread, nullptr, in_thread, nullptr);
    for (int i = 0; i < ROUNDS; i++) {
        tail_calls(), long_jumps(), exceptions(), signals(), recurses(20), calls_back();
        shapes::area(i);
    }
    return THREADED ? pthread_join(thread, nullptr) : 0;
}
