/* Calls of a function with save and restore from one place. */
#include "kernel.h"
START; LOOP
call f; nop
END
f: save %sp, -192, %sp; add %i1, 1, %i1; add %i2, 1, %i2; ret; restore
