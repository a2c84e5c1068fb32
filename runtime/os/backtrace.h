/* Backtraces: taking one in a signal handler, and putting names to it later. */
#ifndef OS_BACKTRACE_H
#define OS_BACKTRACE_H

#include <stdbool.h>

#include "os/registers.h"

#define BACKTRACE_FRAMES 32

/* Innermost first. */
struct backtrace {
	unsigned int count;
	struct backtrace_frame {
		uintptr_t pc; /* in all but the first, one less than the return address */
		uintptr_t function, sp;
	} frames[BACKTRACE_FRAMES];
};

/* Before the first backtrace_take(): the unwinder sets itself up under a lock. */
void backtrace_prepare(void);

/*
 * In a signal handler, whose @context it borrows: the frames from @start outwards, on any stack.
 * With @called, @start is the target of a call, at which there is no code. The stack may be
 * garbage, provided that the handler of faults starts with backtrace_recover().
 */
void backtrace_take(struct backtrace *trace, ucontext_t *context, struct registers start,
		    bool called);

/*
 * In the signal handler that took @trace from the registers in its @context: makes the call in
 * @frame, which is not the first, return to @to instead. False if its return address is not found.
 */
bool backtrace_divert(const struct backtrace *trace, unsigned int frame, ucontext_t *context,
		      uintptr_t to);

/* If this thread has faulted inside backtrace_take(), goes back there. */
void backtrace_recover(void);

/*
 * Calls @line for each frame, as "function (file.c:12) in object.so"; a run of equal frames takes
 * one. It reads debugging information, which takes milliseconds.
 */
void backtrace_describe(const struct backtrace *trace,
			void (*line)(const char *text, void *context), void *context);

#endif
