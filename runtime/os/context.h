/* Switching between stacks on one thread, with the sanitizers told. */
#ifndef OS_CONTEXT_H
#define OS_CONTEXT_H

#include "os/compiler.h"

struct context {
	/* The assembly below knows these three by offset. */
	void *sp, *pc, *fp;
	void (*entry)(struct context *context);
	/* For the sanitizers. */
	void *stack;
	size_t stack_size;
	void *fake_stack, *tsan_fiber;
};

/* Prepares @context, zeroed or used before, to run @entry, which must not return, from @top down. */
void context_init(struct context *context, void *stack, size_t size, void *top,
		  void (*entry)(struct context *context));

/* Makes @context stand for the calling thread's own stack. */
void context_init_thread(struct context *context);

/* Ends a context from context_init() that is not running. */
void context_destroy(struct context *context);

void context_switch_announced(struct context *from, struct context *to);

/* Where a new context starts: context_start, in assembly, calls context_enter(). */
void context_start(void);
void context_enter(struct context *context);

/*
 * The switch is a jump inside the caller, not a call that returns elsewhere, so the processor's
 * prediction of return addresses stays right on both stacks.
 */
#ifdef __x86_64__
/* The compiler may keep values in these too, when it builds for a processor that has them. */
#ifdef __AVX512F__
#define CONTEXT_AVX512_REGISTERS                                                                  \
	"xmm16", "xmm17", "xmm18", "xmm19", "xmm20", "xmm21", "xmm22", "xmm23", "xmm24", "xmm25", \
		"xmm26", "xmm27", "xmm28", "xmm29", "xmm30", "xmm31", "k0", "k1", "k2", "k3",     \
		"k4", "k5", "k6", "k7",
#else
#define CONTEXT_AVX512_REGISTERS
#endif

static inline __attribute__((always_inline)) void context_jump(struct context *from,
							       struct context *to)
{
	__asm__ volatile("leaq 1f(%%rip), %%rax\n\t"
			 "movq %%rsp, 0(%0)\n\t"
			 "movq %%rax, 8(%0)\n\t"
			 "movq %%rbp, 16(%0)\n\t"
			 "movq 0(%1), %%rsp\n\t"
			 "movq 16(%1), %%rbp\n\t"
			 "jmpq *8(%1)\n"
			 "1:"
			 : "+D"(from), "+S"(to)
			 :
			 : "rax", "rbx", "rcx", "rdx", "r8", "r9", "r10", "r11", "r12", "r13",
			   "r14", "r15", "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6",
			   "xmm7", "xmm8", "xmm9", "xmm10", "xmm11", "xmm12", "xmm13", "xmm14",
			   "xmm15", CONTEXT_AVX512_REGISTERS "memory", "cc");
}
#else
void context_swap(struct context *from, struct context *to);

static inline void context_jump(struct context *from, struct context *to)
{
	context_swap(from, to);
}
#endif

static inline __attribute__((always_inline)) void context_switch(struct context *from,
								 struct context *to)
{
	if (HAVE_ASAN || HAVE_TSAN)
		context_switch_announced(from, to);
	else
		context_jump(from, to);
}

#endif
