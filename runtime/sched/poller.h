/* The interface through which a scheduler does I/O. Private schedulers have no poller. */
#ifndef SCHED_POLLER_H
#define SCHED_POLLER_H

#include "os/compiler.h"

struct sched;

/* The values of a scheduler's futex word. */
enum sched_state {
	SCHED_RUNNING,
	SCHED_SPINNING,
	SCHED_PARKED, /* in futex(2) */
	SCHED_POLLING, /* in its poller's wait() */
	SCHED_VACANT, /* no thread runs it; the monitor looks after it */
};

/*
 * A scheduler uses its poller only while sched->io_pending is not zero. Which thread calls may
 * change from one call to the next, but no thread that has called ends before the runtime stops.
 */
struct poller_ops {
	/* Submits what is queued and handles what has completed, without blocking. Once a round. */
	void (*poll)(struct sched *sched);

	/* Whether poll() has work. Called before sleeping and while spinning, so it must be cheap. */
	bool (*ready)(struct sched *sched);

	/*
	 * Sleeps until there is work for poll(), @timeout_ns (negative: none) has passed, or wake()
	 * has been called. It may return early, and handles nothing. sched->state is SCHED_POLLING.
	 */
	void (*wait)(struct sched *sched, int64_t timeout_ns);

	/* Any thread calls it, after changing sched->state from SCHED_POLLING to SCHED_RUNNING. */
	void (*wake)(struct sched *sched);
};

#endif
