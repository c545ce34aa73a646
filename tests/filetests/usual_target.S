// resparc run --dump clif --template-after 0
// An indirect call that its template has always seen go to one place is inlined, behind a test of its target.
    save %sp, -96, %sp
    set slot, %l0
    ld [%l0], %l1
    call %l1
     nop
    ret
     restore
square:
    retl
     umul %o0, %o0, %o0
    .pushsection .data
    .align 4
slot: .word square
    .popsection

// check: ==== region
// check: call %l1
// not: ====
// check: icmp
// not: ====
// check: imul
