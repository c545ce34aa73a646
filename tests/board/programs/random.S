! The frame of a random privileged program. It runs the program's blocks in rounds, and prints checksums of all that they have done.
!
! %g4 sums the places of interrupts, and %g7 all else. %g5 points at data beside the code, %g6 at doubles, and %l6 at the UART.
! With a PERIOD, the timer interrupts.
#define ROUNDS 24
	.macro mix value, sum=%g7
	umul \sum, 33, \sum
	add \sum, \value, \sum
	.endm
	.macro write_psr value, change=0
	wr \value, \change, %psr
	nop; nop; nop
	.endm
	.macro entries count, target
	.rept \count
	ba \target
	 rd %psr, %l0
	nop; nop
	.endr
	.endm

	ba,a start
	nop; nop; nop
	entries 4, skip
	entries 1, overflow
	entries 1, underflow
	entries 10, skip
	entries 15, interrupt
	entries 0x80, skip
	entries 1, to_supervisor	! ta 0x20
	entries 0x5f, skip

! Sums the trap's type, place and status, and goes on after its instruction.
skip:	rd %y, %l4
	rd %tbr, %l3
	mix %l3
	mix %l1
	mix %l2
	mix %l0
	wr %l4, %y
leave:	write_psr %l0
	jmp %l2
	 rett %l2 + 4
to_supervisor:
	ba leave
	 or %l0, 0x40, %l0
interrupt:
	sll %g4, 5, %l3
	xor %l3, %l1, %l3
	add %g4, %l3, %g4
	jmp %l1
	 rett %l2

#include "windows.S"

! Calls itself %o0 times.
	.type deep, @function
deep:	save %sp, -96, %sp
	deccc %i0
	ble 1f
	 mov %i0, %l1
	call deep
	 mov %i0, %o0
	mix %l1
1:	ret
	 restore
	.size deep, . - deep

! Prints %o0.
print:	mov 8, %o1
1:	srl %o0, 28, %g1
	add %g1, 'a', %g1
	st %g1, [%l6]
	deccc %o1
	bne 1b
	 sll %o0, 4, %o0
	mov 10, %g1
	retl
	 st %g1, [%l6]

	.align 32
cell:	.skip 64
doubles: .double 1.5, -3, 1000

	.macro toggle_psr bits
	set \bits, %g2
	rd %psr, %g1
	write_psr %g1, %g2
	.endm

! With traps disabled, reads a register of another window.
	.macro peek_window distance, result
	rd %psr, %g1
	write_psr %g1, 0x20
	write_psr %g1, 0x20 + \distance
	add %l1, %i3, %g2
	write_psr %g1
	mov %g2, \result
	.endm

! Changes the constant of an instruction, and executes that.
	.macro patch constant
	set 9f, %g2
	set 0xa2046000 + \constant, %g1	! add %l1, constant, %l1
	xor %g1, %l7, %g1
	st %g1, [%g2]
	flush %g2
	jmp %g2
	 nop
9:	nop
	.endm

	.macro begin
start:	write_psr %g0, 0xfc0
	wr %g0, %wim
	nop; nop; nop
	mov 8, %g1
1:	.irp r, l0,l1,l2,l3,l4,l5,l6,l7,o0,o1,o2,o3,o4,o5,o6,o7
	clr %\r
	.endr
	deccc %g1
	bne 1b
	 save
	.irp r, g2,g3,g4,g7
	clr %\r
	.endr
	wr %g0, %y
	set traps, %g1
	wr %g1, %tbr
	wr %g0, 2, %wim
	set 0x10e0, %g1
	write_psr %g1
	set 0x400f0000, %sp
	set cell, %g5
	set doubles, %g6
	ldd [%g6], %f0; ldd [%g6 + 8], %f2; ldd [%g6 + 16], %f4
	set 0x80000100, %l6
	set 0x40081000, %i1; set 0x40083000, %i3; set 0x40085000, %i4
	mov 3, %g1
	st %g1, [%l6 + 8]
#if PERIOD
	st %g1, [%l6 + 0x204]
	mov 1 << 6, %g1
	st %g1, [%l6 + 0x140]
	mov PERIOD / 4, %g1
	st %g1, [%l6 + 0x214]
	mov 15, %g1
	st %g1, [%l6 + 0x218]
#endif
	mov ROUNDS, %l7
	.endm

	.macro round
again:
	.endm

	.macro finish
	rd %y, %g1
	mix %g1
	.irp r, l1,l2,l3,l4,o2,o3,o4,o5
	mix %\r
	.endr
	.irp f, 0,2,4
	std %f\f, [%g5]
	ld [%g5], %g1
	mix %g1
	.endr
	deccc %l7
	bne again
	 nop
	.irp r, g7,g4,l1,l2,l3,l4,o2,o3,o4,o5
	call print
	 mov %\r, %o0
	.endr
	write_psr %g0, 0xfc0
	ta 0
	.endm
