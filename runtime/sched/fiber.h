/*
 * Fibers: the stacks that a scheduler's loop runs on. The loop calls a task directly. If the task
 * waits, it keeps the fiber, and the loop goes on in an idle one; when the task is done with it,
 * the fiber returns into its own loop, on whichever scheduler has it by then.
 */
#ifndef SCHED_FIBER_H
#define SCHED_FIBER_H

#include "os/context.h"
#include "sched/sched.h"
#include "sched/worker.h"

struct fiber {
	/* Whom it runs for, or last ran for. */
	struct sched *sched;
	struct worker *worker;
	struct fiber *next; /* while idle */
	struct context context;
	char *stack; /* from stack_alloc(); NULL for the stack of an attached thread */
	_Atomic bool doomed; /* its task was ended while the handler ran without a scheduler */
	struct task *task; /* and that task, while it does */
	struct packet rejoin;
};

/* Stocks the scheduler with an idle fiber. Returns 0 or -ENOMEM. */
int fiber_restock(struct sched *sched);

/* Makes sure that fiber_suspend() will work. Returns 0 or -ENOMEM. */
static inline int fiber_reserve(struct fiber *fiber)
{
	return likely(fiber->sched->idle_fibers) || !fiber->stack ? 0 : fiber_restock(fiber->sched);
}

static inline struct fiber *fiber_take_idle(struct sched *sched)
{
	struct fiber *fiber = sched->idle_fibers;

	sched->idle_fibers = fiber->next;
	sched->idle_fiber_count--;
	return fiber;
}

static inline void fiber_put_idle(struct sched *sched, struct fiber *fiber)
{
	fiber->next = sched->idle_fibers;
	sched->idle_fibers = fiber;
	sched->idle_fiber_count++;
}

static inline __attribute__((always_inline)) void fiber_switch(struct fiber *from, struct fiber *to)
{
	to->sched = from->sched;
	to->worker = from->worker;
	to->worker->fiber = to;
	context_switch(&from->context, &to->context);
}

/* Returns when the task's run callback has named this fiber, perhaps on another scheduler. */
static inline __attribute__((always_inline)) void fiber_suspend(struct fiber *fiber)
{
	/* An attached thread has no other stack, and no other task: it waits where it is. */
	if (unlikely(!fiber->stack))
		sched_pool.ops.run(fiber, sched_next_round(fiber->sched));
	else
		fiber_switch(fiber, fiber_take_idle(fiber->sched));
}

/* Forgets the frames of a fiber that is not running, so that it starts its loop afresh. */
void fiber_reset(struct fiber *fiber);

/* Leaves the scheduler @keep idle fibers; the others go to any that needs them. */
void fiber_shed(struct sched *sched, unsigned int keep);

/* Frees shed fibers that have lain unused. Returns when to call again, or WHEEL_NEVER. */
uint64_t fiber_trim(uint64_t now_ns);
void fiber_free_all(void);

#endif
