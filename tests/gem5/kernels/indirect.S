/* A jump through a register, whose target changes every fourth time. */
#include "kernel.h"
START; set 2f, %l1; LOOP
and %l0, 4, %o1; sllx %o1, 2, %o1; jmp %l1 + %o1; nop
2: add %o2, 1, %o2; ba 3f; nop; nop
add %o3, 1, %o3; ba 3f; nop; nop
3: END
