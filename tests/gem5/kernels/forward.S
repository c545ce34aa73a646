/* Four times load, add, store of one word. */
#include "kernel.h"
BSS(a, 64)
START; set a, %l1; LOOP
.rept 4; ldx [%l1], %o1; add %o1, 1, %o1; stx %o1, [%l1]; .endr; nop
END
