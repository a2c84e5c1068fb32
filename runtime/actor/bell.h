/*
 * Waiting for a condition in shared memory. Whoever makes it true rings the waiter's bell, from
 * any thread, without allocating; on the waiter's own scheduler it takes no atomic either.
 */
#ifndef ACTOR_BELL_H
#define ACTOR_BELL_H

#include "actor/activation.h"

struct bell;

/* NULL without memory. */
struct bell *bell_new(perch_term pid);

/* Nobody may ring it any more, but a ring may still be on its way. Any thread. */
void bell_delete(struct bell *bell);

/* @sched is the scheduler that the caller holds, or NULL. */
void bell_ring(struct sched *sched, struct bell *bell);

/* For the actor, at the latest when it ends: later rings no longer need the runtime to exist. */
void bell_silence(struct bell *bell);

/*
 * Waits until @done(@argument) or the timeout, and returns @done's last answer. Any of the actor's
 * bells makes it ask again. An actor that cannot wait for lack of memory ends with ``enomem``.
 */
bool bell_wait(struct activation *act, bool (*done)(const void *argument), const void *argument,
	       int64_t timeout_ms);

#endif
