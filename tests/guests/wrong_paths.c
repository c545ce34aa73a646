/* Branches that cannot be predicted, before all that a wrong path must undo or stop at. */
#include <stdio.h>

static volatile unsigned long table[8192], cell;
static const unsigned long constant = 1;
/* Only the last of these may be written, and only the last two read. */
static volatile unsigned long *volatile pointers[] = {0, (void *)1, (void *)&constant, &cell};

__attribute__((noipa)) static unsigned long descend(unsigned depth, unsigned long value) {
    return depth ? descend(depth - 1, value * 3) * descend(0, depth) + 1 : value;
}

int main(void) {
    unsigned long sum = 0;
    unsigned random = 1;
    for (int round = 0; round < 8000; round++) {
        random = random * 1103515245 + 12345;
        unsigned choice = random >> 16 & 3, index = random >> 19;
        volatile unsigned long *pointer = pointers[choice];
        if (choice == 3) *pointer += index;
        if (choice >= 2) sum += *pointer;
        /* What is stored decides where the next load goes. */
        if (random >> 18 & 1) {
            table[index] += random >> 8;
            sum += table[table[index] & 8191];
        }
        if (random >> 15 & 1) sum += descend(random >> 11 & 15, sum);
    }
    for (int index = 0; index < 8192; index++) sum = sum * 31 + table[index];
    printf("%lx %lx\n", sum, cell);
}
