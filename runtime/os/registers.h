/* The registers that say where a thread is, as a signal handler reads and changes them. */
#ifndef OS_REGISTERS_H
#define OS_REGISTERS_H

#include <stdbool.h>
#include <stdint.h>
#include <ucontext.h>

struct registers {
	uintptr_t pc, sp, fp;
	uintptr_t link; /* the return address, where the processor keeps it in a register */
};

/*
 * registers_return() undoes a call that has only just been made, leaving @pc within that call.
 * registers_enter() makes the thread start @function, which must not return, below @top.
 * registers_divert() changes *@word to @to if it is the return address @from, of a call that was
 * made with the stack pointer at @sp.
 */
#ifdef __x86_64__
static inline struct registers registers_read(const ucontext_t *context)
{
	const greg_t *saved = context->uc_mcontext.gregs;

	return (struct registers){ .pc = saved[REG_RIP],
				   .sp = saved[REG_RSP],
				   .fp = saved[REG_RBP] };
}

static inline void registers_write(ucontext_t *context, struct registers registers)
{
	context->uc_mcontext.gregs[REG_RIP] = (greg_t)registers.pc;
	context->uc_mcontext.gregs[REG_RSP] = (greg_t)registers.sp;
	context->uc_mcontext.gregs[REG_RBP] = (greg_t)registers.fp;
}

static inline void registers_return(struct registers *registers)
{
	registers->pc = *(const uintptr_t *)registers->sp - 1;
	registers->sp += sizeof(uintptr_t);
}

static inline void registers_enter(ucontext_t *context, void (*function)(void), void *top)
{
	const greg_t direction_flag = 1 << 10;
	uintptr_t *return_address = (uintptr_t *)top - 1;

	*return_address = 0;
	registers_write(context, (struct registers){ .pc = (uintptr_t)function,
						     .sp = (uintptr_t)return_address });
	context->uc_mcontext.gregs[REG_EFL] &= ~direction_flag;
}

static inline bool registers_divert(uintptr_t *word, uintptr_t from, uintptr_t to,
				    uintptr_t sp __attribute__((unused)))
{
	if (*word != from)
		return false;
	*word = to;
	return true;
}
#else
static inline struct registers registers_read(const ucontext_t *context)
{
	const mcontext_t *saved = &context->uc_mcontext;

	return (struct registers){ saved->pc, saved->sp, saved->regs[29], saved->regs[30] };
}

static inline void registers_write(ucontext_t *context, struct registers registers)
{
	context->uc_mcontext.pc = registers.pc;
	context->uc_mcontext.sp = registers.sp;
	context->uc_mcontext.regs[29] = registers.fp;
	context->uc_mcontext.regs[30] = registers.link;
}

static inline void registers_return(struct registers *registers)
{
	registers->pc = registers->link - 1;
}

static inline void registers_enter(ucontext_t *context, void (*function)(void), void *top)
{
	const unsigned long long branch_type = 3 << 10;

	registers_write(context,
			(struct registers){ .pc = (uintptr_t)function, .sp = (uintptr_t)top });
	context->uc_mcontext.pstate &= ~branch_type;
}

enum return_key {
	RETURN_UNSIGNED,
	RETURN_KEY_A,
	RETURN_KEY_B
};

/* The two hints are PACIA1716 and PACIB1716, which do nothing without pointer authentication. */
static inline uintptr_t registers_sign(uintptr_t address, uintptr_t sp, enum return_key key)
{
	register uintptr_t pointer __asm__("x17") = address;
	register uintptr_t modifier __asm__("x16") = sp;

	if (key == RETURN_KEY_A)
		__asm__("hint #8" : "+r"(pointer) : "r"(modifier));
	else if (key == RETURN_KEY_B)
		__asm__("hint #10" : "+r"(pointer) : "r"(modifier));
	return pointer;
}

/* A function that has signed its return address will check the new one in the same way. */
static inline bool registers_divert(uintptr_t *word, uintptr_t from, uintptr_t to, uintptr_t sp)
{
	for (enum return_key key = RETURN_UNSIGNED; key <= RETURN_KEY_B; key++) {
		if (*word == registers_sign(from, sp, key)) {
			*word = registers_sign(to, sp, key);
			return true;
		}
	}
	return false;
}
#endif

#endif
