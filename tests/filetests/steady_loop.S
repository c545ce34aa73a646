// resparc run --dump asm
// Once optimized, a loop over doubles stores no guest register and checks no address after its first iteration, and tests
// its budget in every second one.
    clr %g1
1:  ldd [%o0 + %g1], %f0
    faddd %f0, %f2, %f4
    std %f4, [%o0 + %g1]
    add %g1, 8, %g1
    cmp %g1, 256
    bne 1b
     nop
    retl
     nop

// regex: OVERHEAD=(\b(test|call)\b|qword \[r[bs][pi][^]]*\],)
// check: optimized region
// check: vaddsd
// check: add r15,
// check: ldd [%o0 + %g1], %f0
// not: $OVERHEAD
// check: vaddsd
// not: $OVERHEAD
// check: vaddsd
// not: $OVERHEAD
// check: add r15, -0xe
