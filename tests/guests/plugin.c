/* A shared library for dynamic.c. */

#include <stdio.h>

static __thread int calls;
static int base;

__attribute__((constructor)) static void start(void) { base = 40; }

int describe(char *text) { return sprintf(text, "call %d", base + ++calls); }
