/* A branch on a bit of xorshift. */
#include "kernel.h"
START; set 0x2545f491, %o1; LOOP
andcc %o1, 64, %g0
sllx %o1, 13, %o2; xor %o1, %o2, %o1; srlx %o1, 7, %o2; xor %o1, %o2, %o1; sllx %o1, 17, %o2
bne %icc, 2f; xor %o1, %o2, %o1; add %o3, 1, %o3
2: END
