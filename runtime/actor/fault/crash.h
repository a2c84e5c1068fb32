/* Containing crashes, and ending handlers that do not return. */
#ifndef ACTOR_FAULT_CRASH_H
#define ACTOR_FAULT_CRASH_H

#include "actor/activation.h"
#include "os/backtrace.h"
#include "sched/stack.h"

/* It lies at the top of its fiber's rescue area, and is stale for a handler that was killed. */
struct crash {
	const char *kind; /* for the exit reason */
	const void *address;
	bool has_address;
	bool reserve_open; /* see stack_open_reserve() */
	struct backtrace trace;
} __attribute__((aligned(16)));

static inline struct crash *crash_of(const struct fiber *fiber)
{
	return (struct crash *)(fiber->stack + stack_size() + STACK_RESCUE_BYTES) - 1;
}

/* Take over the signals of faults and WORKER_INTERRUPT, and give them back. */
void crash_trap_signals(void);
void crash_release_signals(void);

/* Where a thread goes on, below its struct crash, to end the actor that it was running. */
void crash_land(void) __noreturn;

/* For the warden: logs the crashes that wait. Returns whether to call again in a second. */
bool crash_report_all(void);

#endif
