/* 28 independent faddd and fmuld. */
#include "kernel.h"
.section .rodata; .align 8; one: .double 1.0; .text
START; set one, %l1; ldd [%l1], %f0; ldd [%l1], %f2; LOOP
.rept 7; faddd %f0, %f2, %f4; fmuld %f0, %f2, %f6; faddd %f0, %f2, %f8; fmuld %f0, %f2, %f10; .endr; nop
END
