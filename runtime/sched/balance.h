/* Which tasks should move where. migrate.c does the moving. */
#ifndef SCHED_BALANCE_H
#define SCHED_BALANCE_H

#include "sched/migrate.h"

/* No task follows its waker before this many wake-ups in a row. */
#define PULL_MIN_WAKES 2

/* Between rounds. @exhausted says that the last one ended for time, not for lack of work. */
void balance_round(struct sched *sched, bool exhausted);

/* Asks busy schedulers for work. The request stands until one answers, or this one is busy. */
void balance_ask(struct sched *sched);

/* Whether @task would be better off on the scheduler that keeps waking it. */
bool balance_should_follow(struct sched *sched, const struct task *task);

/* A shared scheduler for a task that comes from a private one. */
unsigned int balance_place(void);

void balance_reset(void);

/* sched_wake(), but a task that another scheduler keeps waking may go there instead. */
static inline void balance_wake(struct sched *sched, struct task *task)
{
	if (likely(sched->waker < 0)) {
		task->pulls = 0;
		sched_wake(sched, task);
		return;
	}
	task->pulls = task->toward == sched->waker ? task->pulls + (task->pulls < UINT8_MAX) : 1;
	task->toward = (uint16_t)sched->waker;
	if (task->pulls >= PULL_MIN_WAKES && !task->flags && balance_should_follow(sched, task))
		move_later(sched, task, task->toward);
	else
		sched_wake(sched, task);
}

#endif
