/* A branch that is taken three times in four, and one that never is. */
#include "kernel.h"
START; LOOP
andcc %l0, 3, %g0; bne %icc, 2f; nop; add %o1, 1, %o1
2: cmp %l0, 0; be %icc, 3f; nop; add %o2, 1, %o2
3: END
