/* Choosing the next task by priority, and picking tasks for another scheduler. */
#include "sched/runq.h"

/* Rounds for which woken tasks may keep the FIFO waiting. */
#define WOKEN_ROUNDS 4
/* Turns of normal tasks for each turn of a low one, as in Erlang. */
#define LOW_SKIPS 8
/* Tasks that cannot move, which runq_take() passes before it gives up. */
#define TAKE_MAX_SKIPS 256

void runq_init(struct runq *runq)
{
	*runq = (struct runq){ .woken_end = &runq->woken };
	for (int priority = 0; priority < TASK_PRIORITIES; priority++)
		task_fifo_init(&runq->fifo[priority]);
}

void runq_demote_woken(struct runq *runq)
{
	while (runq->woken)
		runq_push(runq, runq_pop_woken(runq));
}

bool runq_age(struct runq *runq)
{
	if (runq->woken_rounds++ < WOKEN_ROUNDS && runq->woken)
		return false;
	runq->woken_rounds = 0;
	runq_demote_woken(runq);
	return true;
}

struct task *runq_pop(struct runq *runq, bool fifo_first)
{
	struct task_fifo *normal = &runq->fifo[TASK_NORMAL], *low = &runq->fifo[TASK_LOW];

	runq->woken_end = &runq->woken;
	if (unlikely(runq_has_urgent(runq)))
		return task_fifo_pop(&runq->fifo[runq->fifo[TASK_MAX].head ? TASK_MAX : TASK_HIGH]);
	if (runq->woken && !(fifo_first && (normal->head || low->head)))
		return runq_pop_woken(runq);
	if (unlikely(low->head) &&
	    (runq->low_skips++ >= LOW_SKIPS || !(normal->head || runq->woken))) {
		runq->low_skips = 0;
		return task_fifo_pop(low);
	}
	if (!normal->head && runq->woken)
		return runq_pop_woken(runq);
	runq->woken_rounds = 0;
	return task_fifo_pop(normal);
}

void runq_take(struct runq *runq, enum task_priority priority, unsigned int count,
	       struct task_fifo *out)
{
	struct task_fifo *fifo = &runq->fifo[priority];
	struct task **link = &fifo->head;
	unsigned int skips = 0;

	while (*link && count && skips < TAKE_MAX_SKIPS) {
		struct task *task = *link;

		if (task->flags) {
			link = &task->next;
			skips++;
			continue;
		}
		*link = task->next;
		fifo->count--;
		task_fifo_push(out, task);
		count--;
	}
	if (!*link)
		fifo->tail = link;
}
