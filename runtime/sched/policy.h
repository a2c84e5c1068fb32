/*
 * The balancing policy: which tasks should go where. These are pure functions of their arguments,
 * so the simulation in tests/sched drives the very code that balance.c does.
 */
#ifndef SCHED_POLICY_H
#define SCHED_POLICY_H

#include "os/clock.h"
#include "sched/task.h"

#define POLICY_MAX_SCHEDULERS 512
#define POLICY_MAX_NODES 64
#define POLICY_STAY (-1)

/* A queue that drains sooner is not worth another core's cache misses. */
#define POLICY_CROWDED_NS (100 * NSEC_PER_USEC)

struct policy_machine {
	unsigned int count;
	uint8_t node[POLICY_MAX_SCHEDULERS];
	uint8_t distance[POLICY_MAX_NODES][POLICY_MAX_NODES];
};

/* Running totals of one scheduler. */
struct policy_totals {
	uint64_t busy_ns;
	uint64_t computing_ns; /* in whole turns that woke nobody and sent nothing away */
	uint64_t high_ns, max_ns; /* at those priorities */
	uint64_t arrivals; /* of tasks from other schedulers */
};

/* One scheduler, as it is now. */
struct policy_load {
	bool usable; /* online, and it has a thread */
	bool crowded; /* tasks have been waiting for POLICY_CROWDED_NS */
	uint32_t queued[TASK_PRIORITIES]; /* with those on their way to it */
	struct policy_totals totals;
};

/* What one plan leaves for the next about a scheduler. It starts as zeroes. */
struct policy_history {
	struct policy_totals totals;
	uint32_t busy, high, max; /* recent shares of its time */
	bool computing; /* it did little else since the last plan */
	int64_t lead_ns; /* how much more time each of its normal tasks has had than the average */
	uint64_t calm_ns; /* for how long it has had little to do */
	uint64_t surplus_ns[TASK_PRIORITIES]; /* for how long it has been over its limit */
};

/* Move up to @count tasks of @priority, but leave @limit. */
struct policy_path {
	uint16_t from, to;
	uint32_t priority, count, limit;
};

struct policy_plan {
	/* Where a scheduler should send whatever wakes on it, so that it can sleep; or POLICY_STAY. */
	int16_t retreat[POLICY_MAX_SCHEDULERS];
	unsigned int path_count;
	struct policy_path paths[TASK_PRIORITIES * POLICY_MAX_SCHEDULERS];
};

/* Makes the plan for the next period, and brings @history up to date. @period_ns is not 0. */
void policy_plan(const struct policy_machine *machine, const struct policy_load *loads,
		 uint64_t period_ns, struct policy_history *history, struct policy_plan *plan);

/*
 * Whether a scheduler between rounds should make a new plan, @age_ns after the last. It has @length
 * tasks, and had as few as @low_water since it last made one.
 */
static inline bool policy_plan_is_due(int64_t age_ns, bool exhausted, unsigned int length,
				      unsigned int low_water)
{
	/* A burst cannot wait for the period: tasks in short queues would run far ahead of it. */
	if (exhausted && length > 2 * low_water + 8)
		return age_ns >= 100 * NSEC_PER_USEC;
	return age_ns >= (exhausted ? 1 : 16) * NSEC_PER_MSEC;
}

/*
 * Stealing. Scheduler @self has had @length tasks for @crowded_ns, and the @count in @idle have
 * none. Puts those to share with first in @idle, and returns how many they are.
 */
unsigned int policy_share(const struct policy_machine *machine, unsigned int self,
			  unsigned int length, uint64_t crowded_ns, uint16_t *idle,
			  unsigned int count);

/* A wake-up pulls the harder, the more @words of messages come with it. */
static inline unsigned int policy_pull_of(unsigned int words)
{
	return min(1 + words / 4, 8u);
}

/* A task that another scheduler keeps waking. */
struct policy_pull {
	unsigned int pulls; /* of those wake-ups in a row */
	unsigned int follows; /* how often it has followed before */
	unsigned int here, there; /* the two schedulers */
	unsigned int queued_here, queued_there;
	bool idle_there;
	uint64_t stretch_ns; /* for how long this scheduler last worked between two rests */
};

bool policy_should_follow(const struct policy_pull *pull);

#endif
