/* The registers that say where a thread is, as a signal handler reads and changes them. */
#ifndef OS_REGISTERS_H
#define OS_REGISTERS_H

#include <stdint.h>
#include <ucontext.h>

struct registers {
	uintptr_t pc, sp, fp;
	uintptr_t link; /* the return address, where the processor keeps it in a register */
};

/*
 * registers_return() undoes a call that has only just been made, leaving @pc within that call.
 * registers_enter() makes the thread start @function, which must not return, below @top.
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
#endif

#endif
