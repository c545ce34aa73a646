/* Code that is rewritten, remapped or written through another mapping runs in its new form, even once it is hot. */

#include "check.h"
#include <sys/mman.h>

#define RW (PROT_READ | PROT_WRITE)
#define RX (PROT_READ | PROT_EXEC)

/* Writes a function that returns `value`. */
static void generate(unsigned *code, int value) {
    code[0] = 0x81c3e008;         /* retl */
    code[1] = 0x90102000 | value; /* mov value, %o0 */
}

static void expect(unsigned *code, int value) {
    asm volatile("flush %0" : : "r"(code) : "memory");
    for (int n = 0; n < 3000; n++)
        CHECK(((int (*)(void))code)() == value);
}

__attribute__((noipa)) static int apply(int (*function)(int)) { return function(1); }

/* GCC builds a trampoline on the stack, at the same address each time. */
__attribute__((noipa)) static int through_trampoline(int base, int subtract) {
    int plus(int n) { return base + n; }
    int minus(int n) { return base - n; }
    return apply(subtract ? minus : plus);
}

int main(void) {
    unsigned *code = mmap(NULL, PAGE, RW | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (int value = 0; value < 5; value++)
        generate(code, value), expect(code, value);

    for (int value = 10; value < 15; value++) {
        CHECK(mprotect(code, PAGE, RW) == 0);
        generate(code, value);
        CHECK(mprotect(code, PAGE, RX) == 0);
        expect(code, value);
    }

    int file = memfd_create("code", 0);
    CHECK(ftruncate(file, PAGE) == 0 && mmap(code, PAGE, RX, MAP_SHARED | MAP_FIXED, file, 0) == code);
    unsigned *alias = mmap(NULL, PAGE, RW, MAP_SHARED, file, 0);
    for (int value = 20; value < 25; value++)
        generate(alias, value), expect(code, value);

    for (int n = 0; n < 3000; n++)
        CHECK(through_trampoline(n, n % 3) == (n % 3 ? n - 1 : n + 1));
    return passed();
}
