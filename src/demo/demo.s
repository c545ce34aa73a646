! The program that `resparc demo` times. A sieve larger than the second-level cache exercises the memory hierarchy, and
! a recursive function the predictor and the register windows. To rebuild it:
!
!  sparc64-linux-gnu-gcc -m32 -fno-pie -nostdlib -static -s -Wl,-zmax-page-size=8192,--build-id=none demo.s -o demo.elf

	.equ	LIMIT, 4000000
	.equ	SYS_EXIT, 1
	.equ	SYS_WRITE, 4

	.text
	.global	_start
_start:	sub	%sp, 32, %sp
	call	count_primes
	 nop
	set	primes, %o1
	call	report
	 mov	primes_end - primes, %o2

	call	fibonacci
	 mov	30, %o0
	set	number, %o1
	call	report
	 mov	number_end - number, %o2

	mov	SYS_EXIT, %g1
	clr	%o0
	ta	0x10

! Returns how many primes are below LIMIT.
count_primes:
	set	composite, %o1
	set	LIMIT, %o2
	clr	%o0
	mov	2, %o3			! the candidate
1:	ldub	[%o1 + %o3], %o4
	tst	%o4
	bne	3f
	 add	%o3, %o3, %o4		! its multiples
	inc	%o0
	mov	1, %o5
2:	cmp	%o4, %o2
	bgeu	3f
	 nop
	stb	%o5, [%o1 + %o4]
	ba	2b
	 add	%o4, %o3, %o4
3:	inc	%o3
	cmp	%o3, %o2
	blu	1b
	 nop
	retl
	 nop

! Returns Fibonacci number %o0.
fibonacci:
	save	%sp, -96, %sp
	cmp	%i0, 2
	bl	1f
	 nop
	call	fibonacci
	 sub	%i0, 1, %o0
	mov	%o0, %l0
	call	fibonacci
	 sub	%i0, 2, %o0
	add	%l0, %o0, %i0
1:	ret
	 restore

! Prints the %o2 bytes at %o1, then %o0 in decimal and a newline.
report:	save	%sp, -112, %sp
	mov	%i1, %o1
	call	print
	 mov	%i2, %o2
	sub	%fp, 1, %o1
	mov	10, %l0			! the base, and also the newline
	stb	%l0, [%o1]
1:	wr	%g0, %y
	dec	%o1
	nop
	nop
	udiv	%i0, %l0, %l1
	umul	%l1, %l0, %l2
	sub	%i0, %l2, %l2
	add	%l2, '0', %l2
	orcc	%l1, 0, %i0
	bne	1b
	 stb	%l2, [%o1]
	call	print
	 sub	%fp, %o1, %o2
	ret
	 restore

! Prints the %o2 bytes at %o1.
print:	mov	1, %o0
	mov	SYS_WRITE, %g1
	ta	0x10
	retl
	 nop

primes:	.ascii	"primes below 4000000: "
primes_end:
number:	.ascii	"Fibonacci number 30: "
number_end:

	.section .bss
composite:
	.skip	LIMIT

	.section .note.GNU-stack, "", @progbits
