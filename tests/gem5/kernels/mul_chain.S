/* 13 mulx, each feeding the next. */
#include "kernel.h"
START; mov 3, %o1; LOOP
.rept 13; mulx %o1, 3, %o1; .endr
END
