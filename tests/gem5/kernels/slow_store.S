/* A load, 11 adds and a store whose address needs them. No load reads what is stored. */
#include "kernel.h"
BSS(a, 1024)
START; set a, %l1; LOOP
ldx [%l1], %o1
.rept 11; add %o1, 8, %o1; .endr
stx %g0, [%l1 + %o1]
END
