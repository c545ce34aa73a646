/* The timer, the interrupt controller and newlib's system calls, for a LEON3 with its devices at the usual addresses.
 *
 * The loader must have set the timers' prescaler to count microseconds, and the UART's baud rate. */

#include "board.h"

#include <errno.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))

#define UART_DATA REGISTER(0x80000100)
#define UART_STATUS REGISTER(0x80000104)
#define UART_CONTROL REGISTER(0x80000108)
enum { UART_SHIFTER_EMPTY = 1 << 1, UART_FIFO_EMPTY = 1 << 2 }; /* In UART_STATUS. */
enum { UART_TRANSMIT = 1 << 1 };                                /* In UART_CONTROL. */

#define IRQMP_LEVEL REGISTER(0x80000200)
#define IRQMP_CLEAR REGISTER(0x8000020c)
#define IRQMP_MASK REGISTER(0x80000240)

#define GPTIMER_CONFIGURATION REGISTER(0x80000308)
#define TIMER1_RELOAD REGISTER(0x80000314)
#define TIMER1_CONTROL REGISTER(0x80000318)
enum { TIMER_ENABLE = 1 << 0, TIMER_RESTART = 1 << 1, TIMER_LOAD = 1 << 2, TIMER_INTERRUPT = 1 << 3 };

/* Interrupt line n raises trap INTERRUPT_TRAPS + n. */
enum { INTERRUPT_TRAPS = 0x10 };

extern char heap_start[], heap_end[]; /* In link.ld. */
_Noreturn void halt(int status);      /* In start.S. */

static unsigned timer_line;
static void (*volatile timer_handler)(void);

/* Prepares the devices. start.S calls it before main. */
void board_init(void) {
    UART_CONTROL |= UART_TRANSMIT;
    IRQMP_MASK = 0;
    IRQMP_LEVEL = 0; /* Reset leaves this register undefined. */
    /* The timer's line differs from board to board. */
    timer_line = GPTIMER_CONFIGURATION >> 3 & 31;
}

/* Handles every trap but window overflow and underflow. start.S calls it. */
void handle_trap(unsigned type, unsigned pc) {
    if (type == INTERRUPT_TRAPS + timer_line && timer_handler) {
        timer_handler();
        return;
    }
    printf("Unexpected trap 0x%02x at 0x%08x\n", type, pc);
    _exit(1);
}

void start_timer(unsigned period_microseconds, void (*handler)(void)) {
    stop_timer();
    timer_handler = handler;
    IRQMP_CLEAR = 1u << timer_line;
    IRQMP_MASK |= 1u << timer_line;
    TIMER1_RELOAD = period_microseconds - 1;
    TIMER1_CONTROL = TIMER_ENABLE | TIMER_RESTART | TIMER_LOAD | TIMER_INTERRUPT;
}

void stop_timer(void) {
    TIMER1_CONTROL = 0;
    IRQMP_MASK &= ~(1u << timer_line);
}

static void wait_for_uart(uint32_t status) {
    while ((UART_STATUS & status) != status)
        continue;
}

/* newlib's system calls follow. Every file is the UART, and has nothing to read. */

int _write(int file, const void *buffer, size_t size) {
    const unsigned char *bytes = buffer;
    for (size_t i = 0; i < size; i++) {
        wait_for_uart(UART_FIFO_EMPTY);
        UART_DATA = bytes[i];
    }
    return size;
}

int _read(int file, void *buffer, size_t size) {
    return 0;
}

int _close(int file) {
    return 0;
}

off_t _lseek(int file, off_t offset, int whence) {
    errno = ESPIPE;
    return -1;
}

int _fstat(int file, struct stat *status) {
    *status = (struct stat){.st_mode = S_IFCHR};
    return 0;
}

int _isatty(int file) {
    return 1;
}

void *_sbrk(ptrdiff_t increment) {
    static char *next = heap_start;
    if (increment > heap_end - next) {
        errno = ENOMEM;
        return (void *)-1;
    }
    char *block = next;
    next += increment;
    return block;
}

void _exit(int status) {
    wait_for_uart(UART_FIFO_EMPTY | UART_SHIFTER_EMPTY);
    halt(status);
}
