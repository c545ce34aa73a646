/* Sums the rows and the columns of a table. docs/profiling.md finds why that is slow; -DFIXED gives the cure. */

#include <stdio.h>

#define SIDE 1024

static int table[SIDE][SIDE], across[SIDE], down[SIDE];

__attribute__((noinline)) static void fill(void) {
    for (int row = 0; row < SIDE; row++)
        for (int column = 0; column < SIDE; column++)
            table[row][column] = (row ^ column) + (row & 7);
}

__attribute__((noinline)) static void sum_rows(void) {
    for (int row = 0; row < SIDE; row++)
        for (int column = 0; column < SIDE; column++)
            across[row] += table[row][column];
}

__attribute__((noinline)) static void sum_columns(void) {
#ifndef FIXED
    for (int column = 0; column < SIDE; column++)
        for (int row = 0; row < SIDE; row++)
#else
    for (int row = 0; row < SIDE; row++)
        for (int column = 0; column < SIDE; column++)
#endif
            down[column] += table[row][column];
}

int main(void) {
    fill();
    sum_rows();
    sum_columns();
    printf("%d %d\n", across[SIDE - 1], down[SIDE - 1]);
}
