/* A load, 11 adds and a store whose data needs them. Its address is known early. */
#include "kernel.h"
BSS(a, 1024)
START; set a, %l1; LOOP
ldx [%l1], %o1
.rept 11; add %o1, 8, %o1; .endr
stx %o1, [%l1 + 88]
END
