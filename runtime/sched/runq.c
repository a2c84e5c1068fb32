/* Choosing the next task by priority, and picking tasks for another scheduler. */
#include "sched/runq.h"

#include "os/clock.h"

/* For how long owed tasks may keep the FIFO waiting. */
#define OWED_NS (800 * NSEC_PER_USEC)
/* Turns of normal tasks for each turn of a low one, as in Erlang. */
#define LOW_SKIPS 8
/* Tasks that cannot move, which runq_take() passes before it gives up. */
#define TAKE_MAX_SKIPS 256

void runq_init(struct runq *runq)
{
	*runq = (struct runq){ .woken_end = &runq->woken };
	task_fifo_init(&runq->owed);
	for (int priority = 0; priority < TASK_PRIORITIES; priority++)
		task_fifo_init(&runq->fifo[priority]);
}

void runq_flatten(struct runq *runq)
{
	while (runq->owed.head)
		runq_push(runq, task_fifo_pop(&runq->owed));
	while (runq->woken)
		runq_push(runq, runq_pop_woken(runq));
}

static struct task *pop_fifo(struct runq *runq)
{
	struct task_fifo *normal = &runq->fifo[TASK_NORMAL], *low = &runq->fifo[TASK_LOW];

	runq->owed_ns = 0;
	if (likely(!low->head) || (normal->head && runq->low_skips++ < LOW_SKIPS))
		return task_fifo_pop(normal);
	runq->low_skips = 0;
	return task_fifo_pop(low);
}

struct task *runq_pop(struct runq *runq, bool more_owed)
{
	struct task *task = NULL;

	runq->woken_end = &runq->woken;
	if (unlikely(runq_has_urgent(runq)))
		return task_fifo_pop(&runq->fifo[runq->fifo[TASK_MAX].head ? TASK_MAX : TASK_HIGH]);
	if (runq->woken)
		return runq_pop_woken(runq);
	runq->woken_rounds = 0;
	if (!(runq->owed.head || more_owed) || runq->owed_ns > OWED_NS)
		task = pop_fifo(runq);
	return task ?: task_fifo_pop(&runq->owed);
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
