/* Calls of one leaf from two places. */
#include "kernel.h"
START; LOOP
call f; nop; call f; nop
END
f: add %o1, 1, %o1; retl; add %o2, 1, %o2
