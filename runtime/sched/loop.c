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
/* Rounds for which woken tasks may keep the others waiting. */
#define WOKEN_ROUNDS 4
/* A task is behind its senders if it has this many messages, and is quick with each. */
#define OWED_BACKLOG 16
#define OWED_PACE 128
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

/* Whether a round that ran its course was over much too soon. The next will have more to spend. */
static bool budget_fell_short(const struct sched *sched)
{
	return sched->round_size < SCHED_ROUND_MAX && sched->granted == sched->round_size &&
	       clock_now_ns() - sched->now < ROUND_NS / 2;
}

static bool has_backlog(struct sched *sched, struct task *task)
{
	return (task->pace ?: sched->usual_size) >= OWED_PACE &&
	       sched_pool.ops.backlog(task) >= OWED_BACKLOG;
}

/* At the back of a long queue, a receiver would find its messages scattered over memory. */
static void requeue(struct sched *sched, struct task *task)
{
	if (has_backlog(sched, task))
		sched_owe(sched, task);
	else
		sched_enqueue(sched, task);
}

void sched_preempt(struct sched *sched, struct task *task)
{
	if (task == sched->opener && sched->turn_budget == sched->round_size)
		sched->soloist = task;
	if (task->priority != TASK_NORMAL) {
		sched_enqueue(sched, task);
	} else if (sched->soloist && budget_fell_short(sched)) {
		sched->runq.woken_rounds = 0;
		runq_push_first(&sched->runq, task);
	} else if (sched->turn_budget < sched->round_size / 2) {
		/* It had only the end of a round, so it goes on after those that it woke. */
		runq_push_woken(&sched->runq, task);
	} else {
		requeue(sched, task);
	}
}

/* Tasks that keep waking each other have had their turn after a few rounds. */
static void age_woken(struct sched *sched)
{
	struct runq *runq = &sched->runq;

	if (!runq->woken || runq->woken_rounds++ < WOKEN_ROUNDS)
		return;
	while (runq->woken)
		requeue(sched, runq_pop_woken(runq));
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

/*
 * Reductions differ in length, so the next budget is what would have filled this round. A task that
 * fills rounds alone has a budget of its own, so that its share of time is not its neighbour's doing.
 */
static void adapt_budget(struct sched *sched, int64_t used, int64_t elapsed)
{
	int64_t fit = used * ROUND_NS / (elapsed + 1);
	struct task *soloist = sched->soloist;

	sched->soloist = NULL;
	if (used < sched->round_size && elapsed <= ROUND_NS)
		return;
	fit = min(max(fit, (int64_t)ROUND_MIN), (int64_t)SCHED_ROUND_MAX);
	if (!soloist) {
		sched->usual_size = (int)fit;
		return;
	}
	if (!soloist->pace)
		sched->usual_size = (int)min(fit, sched->usual_size * 5L / 4);
	soloist->pace = (uint16_t)min(fit, sched->round_size * 2L);
}

/* Whether the round was filled by a task that woke nobody and sent nothing away. */
static bool was_computing(const struct sched *sched)
{
	return sched->budget <= 0 && sched->turn_budget >= sched->round_size / 2 &&
	       sched->runq.woken_end == &sched->runq.woken && !sched->dirty_count;
}

static void account_round(struct sched *sched)
{
	int64_t used = sched->granted - sched->budget;
	int64_t elapsed = (int64_t)(clock_now_ns() - sched->now);

	counter_add(&sched->stats.reductions, used);
	if (was_computing(sched))
		counter_add(&sched->load.computing_ns, elapsed);
	/* The task that a round ends in is a fair sample of those that filled it. */
	if (sched->current_precedence == precedence[TASK_MAX])
		counter_add(&sched->load.max_ns, elapsed);
	else if (sched->current_precedence)
		counter_add(&sched->load.high_ns, elapsed);
	sched->runq.owed_ns += elapsed;
	adapt_budget(sched, used, elapsed);
}

static struct task *pick(struct sched *sched)
{
	struct task *task = runq_pop(&sched->runq, sched->backlog);

	sched->current_precedence = task ? precedence[task->priority] : 0;
	sched->urgent = sched->current_precedence;
	return task;
}

/* What follows sched_tend() between rounds. Takes the task to begin the next round with. */
static struct task *turn_over(struct sched *sched, bool exhausted)
{
	if (sched->io_pending)
		sched_pool.poller->poll(sched);
	balance_round(sched, exhausted);
	store_relaxed(&sched->stats.queued, runq_length(&sched->runq) + sched->runq.owed.count);
	counter_add(&sched->stats.rounds, 1);
	return pick(sched);
}

static struct task *end_round(struct sched *sched)
{
	bool exhausted = sched->budget <= 0 || sched->backlog;
	uint64_t began = sched->now;

	account_round(sched);
	age_woken(sched);
	sched_tend(sched);
	if (unlikely(sched->flooded))
		sched_hold_off(sched, exhausted);
	counter_add(&sched->stats.busy_ns, sched->now - began);
	return turn_over(sched, exhausted);
}

struct task *sched_next_round(struct sched *sched)
{
	struct task *task = end_round(sched);

	while (!task) {
		if (!sched->backlog) {
			if (sched->retiring || load_relaxed(&sched_pool.stopping))
				worker_quit(sched);
			balance_rest(sched);
			sched_idle(sched);
		}
		sched_tend(sched);
		task = turn_over(sched, sched->backlog);
	}
	sched->round_size = task->pace ?: sched->usual_size;
	sched->opener = task;
	sched->budget = sched->round_size;
	sched->granted = sched->round_size;
	sched->turn_budget = sched->round_size;
	sched->current = task;
	store_relaxed(&sched->stats.round_began, sched->now);
	sched_probe_round(sched);
	return task;
}

static struct task *pick_within_round(struct sched *sched)
{
	struct task *task = pick(sched);

	/* What is left of the budget would last this task for much longer than a round. */
	if (task && task->pace && task->pace < sched->budget) {
		sched->granted -= sched->budget - task->pace;
		sched->budget = task->pace;
		sched->round_size = task->pace;
	}
	return task;
}

static inline struct task *next_task(struct sched *sched)
{
	struct task *task = NULL;

	if (likely(sched->budget > 0))
		task = likely(sched->runq.woken && !sched->urgent) ? runq_pop_woken(&sched->runq) :
								     pick_within_round(sched);
	sched->current = task;
	if (unlikely(!task))
		return sched_next_round(sched);
	sched->turn_budget = sched->budget;
	return task;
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
