/* An annulling branch that is never taken. */
#include "kernel.h"
START; LOOP
cmp %l0, 0; be,a %icc, 2f; add %o1, 1, %o1; add %o2, 1, %o2; add %o3, 1, %o3
2: END
