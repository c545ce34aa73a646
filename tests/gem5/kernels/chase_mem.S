/* One load from memory, whose address needs the last one's result (a zero). */
#include "kernel.h"
SPARSE
START; set sparse, %l1; mov 0, %o1; mov 0, %o2; LOOP
add %o2, 1237, %o2; and %o2, 127, %o3; and %o2, 0xf80, %o4; sllx %o3, 6, %o3; sllx %o4, 10, %o4; add %o3, %l1, %o3; add %o3, %o4, %o3
ldx [%o3 + %o1], %o1
END
