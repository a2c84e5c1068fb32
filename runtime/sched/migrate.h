/* Moving runnable tasks to another scheduler, without reordering what is sent to or by them. */
#ifndef SCHED_MIGRATE_H
#define SCHED_MIGRATE_H

#include "sched/sched.h"

/* Moves @tasks, which are settled, alive and in no queue. Without memory they are queued here. */
void move_tasks(struct sched *sched, struct sched *to, struct task_fifo *tasks);

/* Has a runnable task that is in no queue moved after this round, or once it has settled. */
static inline void move_later(struct sched *sched, struct task *task, unsigned int to)
{
	task->toward = (uint16_t)to;
	task_fifo_push(&sched->leaving, task);
}

/* Starts the moves asked for by move_later(). */
void move_leaving(struct sched *sched);

#endif
