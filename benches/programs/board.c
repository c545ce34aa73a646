/* A long run on a bare LEON3, for the start-up code of tests/board/programs: ROUNDS calls of one piece of work.
 *
 * The work is the `kernel` of the file that KERNEL names, or else one of the functions here, which WORK names. */

#define AT(address) (*(volatile unsigned *)(address))

#ifdef KERNEL
#define kernel work
#include KERNEL
#undef kernel
#define WORK work
#endif

/* Counts in a word that lies among the instructions. */
unsigned beside_code(void) {
    unsigned sum = 0, count;
    for (int i = 0; i < 1000; i++) {
        __asm__ volatile("sethi %%hi(1f), %%g1; ld [%%g1 + %%lo(1f)], %0; inc %0; ba 2f; st %0, [%%g1 + %%lo(1f)]; 1: .word 0; 2:"
                         : "=&r"(count) : : "g1");
        sum += count;
    }
    return sum;
}

/* Sends a line, and polls the UART before each byte. */
unsigned polled_uart(void) {
    for (const char *text = "The quick brown fox jumps over the lazy dog.\n"; *text; text++) {
        while (!(AT(0x80000104) & 4)) {}
        AT(0x80000100) = *text;
    }
    return 1;
}

unsigned kernel(void) {
#ifdef HERTZ
    /* The loader has set the prescaler to microseconds. */
    AT(0x80000240) = 1 << 6;
    AT(0x80000314) = 1000000 / HERTZ - 1;
    AT(0x80000318) = 15;
#endif
    unsigned (*volatile work_once)(void) = WORK;
    unsigned sum = 0;
    for (int round = 0; round < ROUNDS; round++) sum = sum * 33 + work_once();
    return sum;
}
