/*
 * A scheduler's runnable tasks: a FIFO for each priority, and two queues that come before the
 * normal one, so that messages are handled while they are in the cache and do not pile up.
 *
 * Woken tasks got their message just now, from a task of this scheduler. If they keep waking each
 * other, they go to the back of the FIFO after a few rounds.
 *
 * Owed tasks got theirs from another scheduler, or have a backlog. They take turns, and leave the
 * FIFO one round in every few.
 */
#ifndef SCHED_RUNQ_H
#define SCHED_RUNQ_H

#include "sched/task.h"

struct task_fifo {
	struct task *head, **tail;
	unsigned int count;
};

struct runq {
	/* The wakes of the latest turn come first, in their order, so a tree unfolds depth first. */
	struct task *woken, **woken_end;
	unsigned int woken_rounds; /* since any other task had a turn */
	unsigned int low_skips;
	int64_t owed_ns; /* since the FIFO had a turn */
	struct task_fifo owed;
	struct task_fifo fifo[TASK_PRIORITIES];
};

static inline void task_fifo_init(struct task_fifo *fifo)
{
	*fifo = (struct task_fifo){ .tail = &fifo->head };
}

static inline void task_fifo_push(struct task_fifo *fifo, struct task *task)
{
	task->next = NULL;
	*fifo->tail = task;
	fifo->tail = &task->next;
	fifo->count++;
}

static inline struct task *task_fifo_pop(struct task_fifo *fifo)
{
	struct task *task = fifo->head;

	if (!task)
		return NULL;
	fifo->head = task->next;
	if (!--fifo->count)
		fifo->tail = &fifo->head;
	return task;
}

void runq_init(struct runq *runq);

static inline void runq_push(struct runq *runq, struct task *task)
{
	task_fifo_push(&runq->fifo[task->priority], task);
}

/* For a task of normal priority. */
static inline void runq_push_woken(struct runq *runq, struct task *task)
{
	task->next = *runq->woken_end;
	*runq->woken_end = task;
	runq->woken_end = &task->next;
}

static inline void runq_push_first(struct runq *runq, struct task *task)
{
	runq->woken_end = &runq->woken;
	runq_push_woken(runq, task);
}

static inline struct task *runq_pop_woken(struct runq *runq)
{
	struct task *task = runq->woken;

	runq->woken = task->next;
	runq->woken_end = &runq->woken;
	return task;
}

static inline bool runq_has_urgent(const struct runq *runq)
{
	return runq->fifo[TASK_MAX].head || runq->fifo[TASK_HIGH].head;
}

/* The tasks in the FIFOs, without the woken and the owed. */
static inline unsigned int runq_length(const struct runq *runq)
{
	return runq->fifo[TASK_NORMAL].count + runq->fifo[TASK_LOW].count +
	       runq->fifo[TASK_HIGH].count + runq->fifo[TASK_MAX].count;
}

static inline bool runq_empty(const struct runq *runq)
{
	return !runq->woken && !runq->owed.head && !runq_length(runq);
}

/* Sends the woken and the owed to the back of the FIFO. */
void runq_flatten(struct runq *runq);

/* The task whose turn it is, or NULL. With @more_owed, also NULL to have the inbox opened first. */
struct task *runq_pop(struct runq *runq, bool more_owed);

/* Moves up to @count of the longest-waiting tasks of @priority that are free to move to @out. */
void runq_take(struct runq *runq, enum task_priority priority, unsigned int count,
	       struct task_fifo *out);

#endif
