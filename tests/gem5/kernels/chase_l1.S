/* 13 dependent loads around 4 KiB. */
#include "kernel.h"
BSS(a, 64 * 64)
START; set a, %l1; set 64, %l2; set 64 * 64 - 1, %l3; mov 0, %o2
2: add %o2, 37 * 64, %o3; and %o3, %l3, %o3; add %l1, %o3, %o4; stx %o4, [%l1 + %o2]; subcc %l2, 1, %l2; bne %icc, 2b; mov %o3, %o2
mov %l1, %o1; LOOP
.rept 13; ldx [%o1], %o1; .endr
END
