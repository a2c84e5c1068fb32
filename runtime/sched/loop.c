/*
 * The scheduler's loop. Tasks run back to back for a round, of about 50 microseconds; only between
 * rounds does it read the clock or touch anything that another core writes.
 */
#include "sched/balance.h"
#include "sched/fence.h"
#include "sched/fiber.h"
#include "sched/inbox.h"
#include "sched/park.h"
#include "sched/probes.h"

#define ROUND_NS (50 * NSEC_PER_USEC)
#define ROUND_MIN 8
#define BUSY_FIBERS 128

static const int precedence[TASK_PRIORITIES] = { [TASK_HIGH] = 1, [TASK_MAX] = 2 };

void sched_enqueue(struct sched *sched, struct task *task)
{
	runq_push(&sched->runq, task);
	if (precedence[task->priority]) {
		sched->urgent = true;
		if (precedence[task->priority] > sched->current_precedence)
			sched_cut_round(sched);
	}
}

void sched_preempt(struct sched *sched, struct task *task)
{
	/* One that had only the end of a round goes on in the next, after those that it woke. */
	if (sched->turn_budget < sched->round_size / 2 && task->priority == TASK_NORMAL)
		runq_push_woken(&sched->runq, task);
	else
		sched_enqueue(sched, task);
}

void sched_tend(struct sched *sched)
{
	/* Moves rely on this order: a quiescent scheduler has published all that it addressed. */
	sched_flush(sched);
	progress_quiesce(&sched->progress);

	sched_open_inbox(sched);
	/* Only now: a timer that came through the inbox counts its delay from this reading. */
	sched->now = clock_now_ns();
	wheel_advance(&sched->wheel, sched, sched->now);
	if (sched->leaving.head)
		move_leaving(sched);
	fence_proceed(sched);
	progress_reclaim(&sched->progress);
	allocator_flush(sched->allocator);
	allocator_collect(sched->allocator);
	if (unlikely(sched->idle_fiber_count > BUSY_FIBERS))
		fiber_shed(sched, BUSY_FIBERS / 2);
}

/* Reductions differ in length, so the next budget is what would have filled this round. */
static void account_round(struct sched *sched, int64_t used, int64_t elapsed)
{
	counter_add(&sched->stats.reductions, used);
	counter_add(&sched->stats.busy_ns, elapsed);
	if (used >= sched->round_size || elapsed > ROUND_NS)
		sched->round_size =
			(int)min(max(used * ROUND_NS / (elapsed + 1), (int64_t)ROUND_MIN),
				 (int64_t)SCHED_ROUND_MAX);
}

static struct task *pick(struct sched *sched, bool fifo_first)
{
	struct task *task = runq_pop(&sched->runq, fifo_first);

	sched->current_precedence = task ? precedence[task->priority] : 0;
	sched->urgent = sched->current_precedence;
	return task;
}

static struct task *do_chores(struct sched *sched, bool exhausted)
{
	bool fifo_first = runq_age(&sched->runq);

	sched_tend(sched);
	if (sched->io_pending)
		sched_pool.poller->poll(sched);
	balance_round(sched, exhausted);
	store_relaxed(&sched->stats.queued, runq_length(&sched->runq));
	counter_add(&sched->stats.rounds, 1);
	return pick(sched, fifo_first);
}

struct task *sched_next_round(struct sched *sched)
{
	uint64_t began = sched->now;
	int left = sched->budget, granted = sched->granted;
	struct task *task = do_chores(sched, left <= 0);

	account_round(sched, granted - left, (int64_t)(sched->now - began));
	while (!task) {
		if (!sched->backlog) {
			if (sched->retiring || load_relaxed(&sched_pool.stopping))
				worker_quit(sched);
			balance_ask(sched);
			sched_idle(sched);
		}
		task = do_chores(sched, false);
	}
	sched->budget = sched->round_size;
	sched->granted = sched->round_size;
	sched->turn_budget = sched->round_size;
	sched->current = task;
	sched_probe_round(sched);
	return task;
}

static inline struct task *next_task(struct sched *sched)
{
	struct task *task = NULL;

	if (likely(sched->budget > 0))
		task = likely(sched->runq.woken && !sched->urgent) ? runq_pop_woken(&sched->runq) :
								     pick(sched, false);
	sched->current = task;
	sched->turn_budget = sched->budget;
	return likely(task) ? task : sched_next_round(sched);
}

void sched_loop(struct fiber *fiber)
{
	for (;;) {
		struct fiber *waiting = sched_pool.ops.run(fiber, next_task(fiber->sched));

		if (waiting) {
			fiber_put_idle(fiber->sched, fiber);
			fiber_switch(fiber, waiting);
		}
	}
}
