// C++ exceptions, also out of signal handlers, where the unwinder relies on the kernel's exact frames.

#include "check.h"
#include <csignal>
#include <future>
#include <stdexcept>
#include <sys/syscall.h>

static int destroyed;

struct Counted {
    ~Counted() { destroyed++; }
};

[[gnu::noipa]] static int descend(int depth, volatile int *pointer) {
    Counted counted;
    if (depth > 0)
        return descend(depth - 1, pointer) + 1;
    if (!pointer)
        throw std::runtime_error("bottom");
    return *pointer;
}

static void expect_exception(volatile int *pointer, const char *message) {
    destroyed = 0;
    try {
        descend(49, pointer);
        CHECK(!"throws");
    } catch (const std::exception &error) {
        CHECK(!strcmp(error.what(), message) && destroyed == 50);
    }
}

// The return stubs of glibc 2.36 have unwind tables that hide the signal frame and send the unwinder in circles.
extern "C" const unsigned old_stub[], info_stub[];
#ifdef __arch64__
asm(".text; nop; nop; old_stub: info_stub: mov 101, %g1; ta 0x6d");
#else
asm(".text; nop; nop; old_stub: mov 216, %g1; ta 0x10; info_stub: mov 101, %g1; ta 0x10");
#endif

static void throw_on_fault(long flags) {
    struct {
        void (*handler)(int);
        long flags, unused, mask[2];
    } action = {[](int) { throw std::logic_error("fault"); }, flags | SA_NODEFER};
    CHECK(syscall(SYS_rt_sigaction, SIGSEGV, &action, nullptr, (flags ? info_stub : old_stub) - 2, 8) == 0);
}

int main() {
    expect_exception(nullptr, "bottom");

    for (long flags : {0, SA_SIGINFO}) {
        throw_on_fault(flags);
        expect_exception(reinterpret_cast<int *>(16), "fault");
    }

    std::async(std::launch::async, expect_exception, nullptr, "bottom").get();
    return passed();
}
