/* The stack of a handler that waits or is stuck, taken without disturbing it. */
#ifndef ACTOR_INSPECT_SAMPLE_H
#define ACTOR_INSPECT_SAMPLE_H

#include "actor/activation.h"
#include "os/backtrace.h"

/* Where a handler was when its scheduler looked. It may have gone on since. */
struct whereabouts {
	const struct fiber *fiber; /* NULL if the actor is between handlers */
	int tid; /* the thread that runs it, with its CPU clock; or 0, and its registers */
	clockid_t clock;
	struct registers registers;
};

/* For the actor's owner. */
void sample_locate(const struct actor *actor, struct whereabouts *where);

/* For a thread of one's own: it takes up to 0.2 seconds. The trace may come out empty. */
void sample_take(const struct whereabouts *where, struct backtrace *trace);

/* For the handler of WORKER_INTERRUPT. Returns whether the signal was for a sample. */
bool sample_on_signal(const struct fiber *running, ucontext_t *context);

#endif
