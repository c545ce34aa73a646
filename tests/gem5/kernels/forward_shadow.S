/* A store and a load of one word feed 12 adds, behind an unrelated miss to memory. */
#include "kernel.h"
SPARSE; BSS(a, 64)
START; set sparse, %l1; set a, %l6; mov 0, %o2; LOOP
add %o2, 1237, %o2; and %o2, 127, %o3; and %o2, 0xf80, %o4; sllx %o3, 6, %o3; sllx %o4, 10, %o4; add %o3, %l1, %o3; add %o3, %o4, %o3
ldx [%o3], %l2; stx %o2, [%l6]; ldx [%l6], %o1
.rept 12; add %o1, 1, %o1; .endr
add %o1, -12, %o2
END
