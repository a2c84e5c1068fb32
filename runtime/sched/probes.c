/*
 * Timing wake-ups and run queues for a tracer. A probe hit costs microseconds, so the clock is read
 * where things happen, and one probe reports the readings after the interval that they measure.
 */
#include "sched/probes.h"

#include "os/clock.h"
#include "os/log.h"

#define SAMPLE_EVERY_NS NSEC_PER_MSEC
#define WOKEN_WALK_MAX 256

/* The holder's, but for @requested_at. */
static struct trace_state {
	_Atomic uint64_t requested_at;
	bool slept;
	uint64_t idle_at, sampled_at;
	const struct task *sampled; /* only ever compared */
} __cacheline_aligned states[SCHED_MAX_SHARED];

struct task_names {
	char module[LOG_FIELD_MAX], task[LOG_FIELD_MAX];
};

void sched_trace_idle(struct sched *sched)
{
	if (sched->private)
		return;
	states[sched->id].slept = false;
	states[sched->id].idle_at = sched->now;
	store_relaxed(&states[sched->id].requested_at, 0);
	probe(idle, sched->id, sched->now);
}

void sched_trace_request(struct sched *sched)
{
	if (sched->private)
		return;
	probe(wake_request, sched->id);
	/* The change of state that follows publishes it. */
	store_relaxed(&states[sched->id].requested_at, clock_now_ns());
}

void sched_trace_woken(struct sched *sched)
{
	if (sched->private)
		return;
	states[sched->id].slept = true;
	probe(wake_up, sched->id);
}

static void report_delay(struct sched *sched, struct task *task, uint64_t delay_ns)
{
	struct task_names names;

	sched_pool.ops.describe(task, names.module, names.task, LOG_FIELD_MAX);
	probe(queue_delay, sched->id, delay_ns, &names.module[0], &names.task[0]);
}

void sched_trace_sampled(struct sched *sched, struct task *task)
{
	task->flags &= ~TASK_SAMPLED;
	if (sched->private || states[sched->id].sampled != task)
		return;
	states[sched->id].sampled = NULL;
	report_delay(sched, task, clock_now_ns() - states[sched->id].sampled_at);
}

static struct task *last_in_line(struct runq *runq)
{
	static const enum task_priority order[] = { TASK_NORMAL, TASK_LOW, TASK_HIGH, TASK_MAX };
	struct task *task = runq->woken;

	for (size_t i = 0; i < ARRAY_SIZE(order); i++) {
		if (runq->fifo[order[i]].head)
			return container_of(runq->fifo[order[i]].tail, struct task, next);
	}
	if (runq->owed.head)
		return container_of(runq->owed.tail, struct task, next);
	for (int steps = 0; task && task->next && steps < WOKEN_WALK_MAX; steps++)
		task = task->next;
	return task;
}

/* Follows one task at a time from the back of the queue to its turn. */
static void sample_queue(struct sched *sched, struct trace_state *state)
{
	struct task *task;

	if (sched->now - state->sampled_at < SAMPLE_EVERY_NS ||
	    (state->sampled && (state->sampled == sched->current || !runq_empty(&sched->runq))))
		return;
	task = last_in_line(&sched->runq);
	state->sampled = task;
	state->sampled_at = clock_now_ns();
	if (task)
		task->flags |= TASK_SAMPLED;
	else
		report_delay(sched, sched->current, 0);
}

void sched_trace_round(struct sched *sched)
{
	struct trace_state *state;
	struct task_names names;

	if (sched->private)
		return;
	state = &states[sched->id];
	if (state->slept) {
		state->slept = false;
		probe(resume, sched->id, state->idle_at, load_relaxed(&state->requested_at),
		      clock_now_ns());
	}
	if (probe_enabled(round)) {
		sched_pool.ops.describe(sched->current, names.module, names.task, LOG_FIELD_MAX);
		probe(round, sched->id, sched->now, &names.module[0], &names.task[0]);
	}
	if (probe_enabled(queue_delay))
		sample_queue(sched, state);
}
