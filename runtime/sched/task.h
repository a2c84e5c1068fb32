/* What a scheduler runs, and the callbacks through which it learns what that is. */
#ifndef SCHED_TASK_H
#define SCHED_TASK_H

#include "os/compiler.h"

struct fiber;
struct sched;

/* The values of enum perch_priority. */
enum task_priority {
	TASK_NORMAL,
	TASK_LOW,
	TASK_HIGH,
	TASK_MAX,
	TASK_PRIORITIES
};

enum task_flags {
	TASK_BOUND = 1 << 0, /* by its own wish */
	TASK_ANCHORED = 1 << 1, /* by something that it holds on this scheduler */
	TASK_UNSETTLED = 1 << 2, /* its last move is not complete */
	TASK_DEAD = 1 << 3, /* queued only to be freed */
	TASK_SUSPENDED = 1 << 4,
	TASK_SAMPLED = 1 << 5, /* a tracer times its wait; see sched_trace_sampled() */
};

/* Only the scheduler that owns a task touches it. */
struct task {
	struct task *next;
	uint8_t priority;
	uint8_t flags; /* any of them keeps the balancer's hands off */
	uint8_t pulls; /* how many wake-ups in a row came from scheduler @toward */
	uint8_t follows; /* how often it has moved to be with its waker */
	uint16_t toward; /* and, while the task is leaving, where it goes */
	uint16_t pace; /* the reductions in which it last filled a round alone, or 0 */
};

struct task_ops {
	/* Runs @task on @fiber for a turn; or, if it waited on a fiber, returns that to resume. */
	struct fiber *(*run)(struct fiber *fiber, struct task *task);

	/* How many messages @task would start on at once. */
	unsigned int (*backlog)(struct task *task);

	/* Takes in a batch that another scheduler filled through its outbox. */
	void (*deliver)(struct sched *sched, const uint64_t *words, size_t count);

	/*
	 * The steps of a move (see migrate.c). depart() makes @to the owner, and returns the name
	 * by which settle() finds the task, which may have ended by then.
	 */
	uint64_t (*depart)(struct sched *from, struct task *task, struct sched *to);
	void (*arrive)(struct sched *to, struct task *task);
	void (*settle)(struct sched *to, uint64_t name);

	/* The handler of @task, which lost its scheduler, waits on its fiber to run again. */
	void (*rejoin)(struct sched *sched, struct task *task);

	/* Names a running @task for the log, in two strings of @size bytes. */
	void (*describe)(struct task *task, char *module, char *name, size_t size);

	/* A zeroed fiber inside whatever the tasks need beside it, or NULL. */
	struct fiber *(*fiber_alloc)(void);
	void (*fiber_free)(struct fiber *fiber);
};

#endif
