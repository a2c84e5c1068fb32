/* Taking a backtrace. The compiler's unwinder needs neither memory nor a lock since glibc 2.35. */
#include "os/backtrace.h"

#include <unwind.h>

#include "os/compiler.h"

static __thread_fast ucontext_t *volatile recovery;

static _Unwind_Reason_Code add_frame(struct _Unwind_Context *unwinder, void *context)
{
	struct backtrace *trace = context;
	int interrupted;
	uintptr_t pc = _Unwind_GetIPInfo(unwinder, &interrupted);

	/* The frames before the interrupted one are the signal handler's. */
	if (!trace->count && !interrupted)
		return _URC_NO_REASON;
	if (!pc || trace->count == BACKTRACE_FRAMES)
		return _URC_END_OF_STACK;
	trace->frames[trace->count] = (struct backtrace_frame){
		.pc = pc - !interrupted,
		.function = _Unwind_GetRegionStart(unwinder),
		.sp = _Unwind_GetCFA(unwinder),
	};
	trace->count++;
	return _URC_NO_REASON;
}

void backtrace_prepare(void)
{
	struct backtrace trace = {};

	_Unwind_Backtrace(add_frame, &trace);
}

static __noinline void unwind(struct backtrace *trace, ucontext_t *context, struct registers start,
			      bool called)
{
	if (called)
		registers_return(&start);
	/* The unwinder passes through the signal's frame, and takes what it finds there. */
	registers_write(context, start);
	_Unwind_Backtrace(add_frame, trace);
}

void backtrace_take(struct backtrace *trace, ucontext_t *context, struct registers start,
		    bool called)
{
	const struct registers own = registers_read(context);
	volatile bool tried = false;
	ucontext_t here;

	trace->count = 0;
	/* Not setjmp(), which the sanitizers intercept. */
	getcontext(&here);
	if (!tried) {
		tried = true;
		recovery = &here;
		unwind(trace, context, start, called);
	}
	recovery = NULL;
	registers_write(context, own);
	if (!trace->count)
		trace->frames[trace->count++] = (struct backtrace_frame){ .pc = start.pc };
	/* On arm64, the unwinder gives the signal's own frame for this one. */
	trace->frames[0].sp = start.sp;
}

bool backtrace_divert(const struct backtrace *trace, unsigned int frame, ucontext_t *context,
		      uintptr_t to)
{
	uintptr_t from = trace->frames[frame].pc + 1, sp = trace->frames[frame].sp;
	struct registers at = registers_read(context);
	/* On arm64, the innermost function may have it in a register, on its stack, or both. */
	bool diverted = frame == 1 && registers_divert(&at.link, from, to, sp);

	registers_write(context, at);
	/* On x86-64 it is the first word; on arm64, somewhere in the callee's frame. */
	for (uintptr_t *word = (uintptr_t *)sp - 1; (uintptr_t)word >= trace->frames[frame - 1].sp;
	     word--)
		if (registers_divert(word, from, to, sp))
			return true;
	return diverted;
}

void backtrace_recover(void)
{
	if (recovery)
		setcontext(recovery);
}
