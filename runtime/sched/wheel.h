/*
 * A scheduler's timers, in a hierarchical wheel with a tick of 131 microseconds.
 *
 * Setting a timer reads no clock. It waits on a list with its delay until the scheduler next
 * reads one, so it never fires early, and most timeouts are cancelled before they reach the wheel.
 */
#ifndef SCHED_WHEEL_H
#define SCHED_WHEEL_H

#include "os/clock.h"
#include "os/list.h"

#define WHEEL_TICK_SHIFT 17
#define WHEEL_LEVELS 8
#define WHEEL_SLOTS 64
#define WHEEL_NEVER UINT64_MAX

/* Longer delays, of over 34 years, are cut to this. */
#define TIMER_MAX_MS ((int64_t)1 << 40)

struct sched;

struct timer {
	struct list_head node; /* next is NULL while the timer is not set */
	int64_t due; /* the tick; or, if negative, the complement of the delay in nanoseconds */
	void (*fire)(struct sched *sched, struct timer *timer);
};

struct wheel {
	struct list_head fresh;
	uint64_t now; /* no timer is due at or before this tick */
	uint64_t next; /* nor before this one */
	/* A bit may outlive the timers of its slot. */
	uint64_t occupied[WHEEL_LEVELS];
	struct wheel_slot {
		struct list_head timers;
		uint64_t earliest;
	} slots[WHEEL_LEVELS][WHEEL_SLOTS];
};

void wheel_init(struct wheel *wheel, uint64_t now_ns);

static inline bool timer_pending(const struct timer *timer)
{
	return timer->node.next;
}

/* Takes a timer that timer_cancel() took out of this or another wheel. It keeps its deadline. */
static inline void timer_resume(struct wheel *wheel, struct timer *timer)
{
	list_add_tail(&timer->node, &wheel->fresh);
}

/* @timer is not pending, and its fire callback is set. */
static inline void timer_set(struct wheel *wheel, struct timer *timer, int64_t ms)
{
	timer->due = ~(min(ms, TIMER_MAX_MS) * NSEC_PER_MSEC);
	timer_resume(wheel, timer);
}

static inline void timer_cancel(struct timer *timer)
{
	if (timer_pending(timer)) {
		list_del(&timer->node);
		timer->node.next = NULL;
	}
}

/* Fires the timers that are due, earliest first. A callback may set and cancel timers. */
void wheel_advance(struct wheel *wheel, struct sched *sched, uint64_t now_ns);

/* The time by which to call wheel_advance() again, or WHEEL_NEVER. */
uint64_t wheel_deadline(struct wheel *wheel);

/* Fires every timer, due or not. */
void wheel_drain(struct wheel *wheel, struct sched *sched);

#endif
