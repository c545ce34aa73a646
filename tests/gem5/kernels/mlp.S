/* Four independent loads from memory. */
#include "kernel.h"
SPARSE
START; set sparse, %l1; mov 0, %o2; LOOP
add %o2, 309 * 4, %o2; and %o2, 124, %o3; and %o2, 0xf80, %o4; sllx %o3, 6, %o3; sllx %o4, 10, %o4; add %o3, %l1, %o3; add %o3, %o4, %o3
ldx [%o3], %l2; ldx [%o3 + 64], %l3; ldx [%o3 + 128], %l4; ldx [%o3 + 192], %l5
END
