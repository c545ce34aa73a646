! The program of tests/parallel/version1.snap, which was saved after 20 instructions. Its log has a record of each kind.
! It has a stack of its own, so that its path moves nothing. It exits with 7.

#define CALL(number) mov number, %g1; ta 0x6d
#define FRAME (2047 + 192)

        .register %g2, #scratch
        .global _start
        .type   _start, #function
_start: set     stacks + 16384 - FRAME, %sp
        mov     30, %o0                         ! SIGUSR1
        set     action, %o1
        clr     %o2
        set     restorer - 8, %o3
        mov     8, %o4
        CALL(102)                               ! rt_sigaction
        call    descend
         mov    4, %o0
        CALL(188)                               ! exit_group
        .size   _start, . - _start

        .type   descend, #function
descend:
        save    %sp, -192, %sp
        brz     %i0, bottom
         nop
        call    descend
         sub    %i0, 1, %o0
        ret
         restore %o0, 0, %o0

bottom: clr     %o0
        set     16384, %o1
        mov     3, %o2
        mov     0x22, %o3
        mov     -1, %o4
        clr     %o5
        CALL(71)                                ! mmap
        mov     %o0, %l0
        mov     8, %o1
        clr     %o2
        CALL(347)                               ! getrandom
        mov     %l0, %o0
        set     16384, %o1
        mov     1, %o2
        CALL(74)                                ! mprotect
        ldub    [%l0], %l1
1:      brnz    %l1, 1b
         dec    %l1
        mov     %l0, %o0
        CALL(73)                                ! munmap
        CALL(20)                                ! getpid
        mov     30, %o1
        CALL(37)                                ! kill

        set     0x10f00, %o0
        set     stacks + 8192 - 2047, %o1
        CALL(217)                               ! clone, as a thread
        set     sum, %l2
        brnz    %o1, thread
         nop
2:      ld      [%l2], %i0
        cmp     %i0, 7
        bne     2b
         nop
        ret
         restore

thread: ld      [%l2], %o0
        add     %o0, 4, %o0
        st      %o0, [%l2]
        CALL(1)                                 ! exit
        .size   descend, . - descend

handler:
        set     sum, %g2
        mov     3, %o0
        retl
         st     %o0, [%g2]
restorer:
        CALL(101)                               ! rt_sigreturn

        .data
        .align  8
action: .xword  handler, 0, 0, 0
sum:    .word   0
        .section .bss
        .align  8192
stacks: .skip   16384
