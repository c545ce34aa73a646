/* Fills each line from memory, in order. */
#include "kernel.h"
SPARSE
START; set sparse, %l1; mov 0, %o2; LOOP
add %o2, 1, %o2; and %o2, 127, %o3; and %o2, 0xf80, %o4; sllx %o3, 6, %o3; sllx %o4, 10, %o4; add %o3, %l1, %o3; add %o3, %o4, %o3
.irp k, 0, 8, 16, 24, 32, 40, 48, 56; stx %o2, [%o3 + \k]; .endr
END
