! The handlers of window overflow and underflow, for eight windows.
	.macro window op
	\op 0, %l0; \op 8, %l2; \op 16, %l4; \op 24, %l6
	\op 32, %i0; \op 40, %i2; \op 48, %i4; \op 56, %i6
	.endm
	.macro spill at, r
	std \r, [%sp + \at]
	.endm
	.macro fill at, r
	ldd [%sp + \at], \r
	.endm
overflow:
	mov %g1, %l7
	rd %wim, %l3
	sll %l3, 7, %l4
	srl %l3, 1, %l3
	or %l3, %l4, %g1
	save
	wr %g1, %wim
	window spill
	restore
	mov %l7, %g1
	jmp %l1
	 rett %l2
underflow:
	rd %wim, %l3
	srl %l3, 7, %l4
	sll %l3, 1, %l3
	or %l3, %l4, %l3
	wr %l3, %wim
	nop; nop; nop
	restore
	restore
	window fill
	save
	save
	jmp %l1
	 rett %l2
