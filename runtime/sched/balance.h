/* Carrying out the balancing policy. policy.c decides, and migrate.c does the moving. */
#ifndef SCHED_BALANCE_H
#define SCHED_BALANCE_H

#include "sched/migrate.h"

/* Between rounds. @exhausted says that the last one ended for time, not for lack of work. */
void balance_round(struct sched *sched, bool exhausted);

/* The scheduler has run out of work. */
void balance_rest(struct sched *sched);

/* Asks busy schedulers for work. The request stands until one answers, or this one is busy. */
void balance_ask(struct sched *sched);

/* Hands the runnable tasks of a scheduler that is offline or vacant to the others, if any can. */
void balance_evacuate(struct sched *sched);

/* Queues a task that sched->waker has woken; or has it moved there, if that keeps waking it. */
void balance_pull(struct sched *sched, struct task *task);

/* A shared scheduler for a task that comes from a private one. */
unsigned int balance_place(void);

void balance_reset(const struct sched_config *config);

/* sched_wake(), but a task that another scheduler keeps waking may go there instead. */
static inline void balance_wake(struct sched *sched, struct task *task)
{
	if (likely(sched->waker < 0)) {
		task->pulls = 0;
		sched_wake(sched, task);
	} else {
		balance_pull(sched, task);
	}
}

#endif
