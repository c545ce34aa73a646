/* faddd and fmuld in turn, 12 in all, each feeding the next. */
#include "kernel.h"
.section .rodata; .align 8; one: .double 1.0; .text
START; set one, %l1; ldd [%l1], %f0; ldd [%l1], %f2; LOOP
.rept 6; faddd %f0, %f2, %f0; fmuld %f0, %f2, %f0; .endr; nop
END
