/* 61 independent adds. */
#include "kernel.h"
START; LOOP
.rept 15; add %l1, 1, %o1; add %l1, 2, %o2; add %l1, 3, %o3; add %l1, 4, %o4; .endr
add %l1, 5, %o5
END
