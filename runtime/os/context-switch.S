/* The parts of a context switch that C cannot express. Both are entered as described in context.h. */
	.text
	.globl	context_start
	.hidden	context_start
	.type	context_start, %function

#if defined(__x86_64__)
context_start:
	.cfi_startproc
	.cfi_undefined rip
	movq	%rsi, %rdi
	call	context_enter
	ud2
	.cfi_endproc
	.size	context_start, . - context_start

#elif defined(__aarch64__)
context_start:
	.cfi_startproc
	.cfi_undefined x30
	mov	x0, x1
	bl	context_enter
	brk	#0
	.cfi_endproc
	.size	context_start, . - context_start

	.globl	context_swap
	.hidden	context_swap
	.type	context_swap, %function
context_swap:
	.cfi_startproc
	sub	sp, sp, #160
	.cfi_def_cfa_offset 160
	stp	x19, x20, [sp, #0]
	stp	x21, x22, [sp, #16]
	stp	x23, x24, [sp, #32]
	stp	x25, x26, [sp, #48]
	stp	x27, x28, [sp, #64]
	stp	d8, d9, [sp, #80]
	stp	d10, d11, [sp, #96]
	stp	d12, d13, [sp, #112]
	stp	d14, d15, [sp, #128]
	str	x30, [sp, #144]
	/* The backtrace of a context that is not running starts at the label below. */
	.cfi_offset x30, -16
	mov	x9, sp
	adr	x10, 1f
	stp	x9, x10, [x0]
	str	x29, [x0, #16]
	ldp	x9, x10, [x1]
	ldr	x29, [x1, #16]
	mov	sp, x9
	br	x10
1:	ldp	x19, x20, [sp, #0]
	ldp	x21, x22, [sp, #16]
	ldp	x23, x24, [sp, #32]
	ldp	x25, x26, [sp, #48]
	ldp	x27, x28, [sp, #64]
	ldp	d8, d9, [sp, #80]
	ldp	d10, d11, [sp, #96]
	ldp	d12, d13, [sp, #112]
	ldp	d14, d15, [sp, #128]
	ldr	x30, [sp, #144]
	.cfi_restore x30
	add	sp, sp, #160
	.cfi_def_cfa_offset 0
	ret
	.cfi_endproc
	.size	context_swap, . - context_swap

#else
#error "Perch runs on x86-64 and arm64"
#endif

	.section .note.GNU-stack, "", %progbits
