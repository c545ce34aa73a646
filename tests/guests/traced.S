/* Uses every part of the trace format, at fixed addresses. tests/traces/version1.trace was recorded from it with
   --markers, so it must not change. Link it for V9 with -N -Ttext=0x10000. */

#include <resparc.h>

        .register %g2, #scratch
        .register %g3, #scratch
        .global _start
_start: set stack - 2047, %sp
        mov %sp, %fp
        set data, %g2
        mov 6, %g3
round:  RESPARC_START()
        call descend                    /* deeper than the windows reach */
         mov 12, %o0
        wr %g0, 0xf0, %asi              /* one instruction as a block store, and as a plain one */
        call store
         nop
        wr %g0, 0x80, %asi
        set store, %o1
        jmpl %o1, %o7
         ldstub [%g2 + 64], %o0
        set changing, %o1               /* code that changes */
        ld [%o1], %o2
        inc %o2
        st %o2, [%o1]
        flush %o1
changing:
        mov 0, %o3
        btst 1, %o3
        bne,a 1f
         ldub [%g2 + %o3], %o4
1:      RESPARC_STOP()
        deccc %g3
        bne round
         add %g2, 128, %g2
        mov 1, %g1
        clr %o0
        ta 0x6d

store:  retl
         stda %f0, [%g2] %asi

descend:
        save %sp, -176, %sp
        brz %i0, 1f
         stx %i0, [%fp + 2047 - 8]
        call descend
         sub %i0, 1, %o0
        return %i7 + 8
         nop
1:      btst 1, %g3                     /* the windows are flushed by the program, or by the kernel */
        be 2f
         nop
        flushw
2:      ta 3
        ret
         restore

        .align 64
data:   .skip 4096
stack:  .skip 256
