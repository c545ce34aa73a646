/* Block loads and stores wherever they can cut a block's event: before a branch that mispredicts, in a delay slot, before and after a
   spill, before a fault of the host's, and so densely that the queues fill. */
        .register %g2, #scratch
        .register %g3, #scratch
        .global _start
_start: set data, %g2
        set 3000, %g3
        wr %g0, 0xf0, %asi
1:      ldda [%g2] %asi, %f0
        andcc %g3, 2, %g0
        stda %f0, [%g2 + 64] %asi
        nop
        be 2f
         nop
        nop
        brnz %g3, 2f
         stda %f0, [%g2 + 128] %asi
2:      and %g3, 255, %o0
        movrz %o0, 12, %o1
        movrnz %o0, 0, %o1
        call descend
         nop
        deccc %g3
        bne 1b
         inc 64, %g2

        set 20000, %g3
3:      stda %f0, [%g2] %asi
        stda %f0, [%g2 + 64] %asi
        deccc %g3
        nop
        bne 3b
         inc 128, %g2

        mov 1000, %g3
4:      ldda [%g2] %asi, %f0
        and %g3, 255, %o1
        movrnz %o1, %g2, %o1
        brnz %g3, 5f
         ldxa [%o1] 0x82, %o0           /* a no-fault load, which now and then meets no page */
        mov 1, %g1
        clr %o0
        ta 0x6d
5:      ba 4b
         dec %g3

/* Calls itself %o1 times. */
descend:
        ldda [%g2] %asi, %f16
        nop
        save %sp, -192, %sp
        stda %f16, [%g2] %asi
        brz %i1, 1f
         sub %i1, 1, %o1
        call descend
         nop
1:      ret
         restore

        .section .bss
        .align 64
data:   .skip 4 << 20
