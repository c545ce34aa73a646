/* 29 adds, each feeding the next. */
#include "kernel.h"
START; LOOP
.rept 29; add %o1, 1, %o1; .endr
END
