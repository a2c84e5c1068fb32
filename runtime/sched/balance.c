/* Sharing work with idle schedulers, and keeping tasks that wake each other together. */
#include "sched/balance.h"

#include "sched/probes.h"

/* A queue that drains sooner is not worth another core's cache misses. */
#define CROWDED_NS (50 * NSEC_PER_USEC)
#define SHARE_MAX_TASKS 1024
#define PULL_BUSY_WAKES 4
#define PULL_UPWARD_WAKES 32

/* A bit for each scheduler that asks for work. */
static _Atomic uint64_t hungry[SCHED_MAX_SHARED / 64] __cacheline_aligned;

void balance_reset(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(hungry); i++)
		store_relaxed(&hungry[i], 0);
}

static bool is_hungry(unsigned int id)
{
	return load_relaxed(&hungry[id / 64]) >> id % 64 & 1;
}

/* Returns whether the caller is the one to answer the request. */
static bool take_request(unsigned int id)
{
	uint64_t bit = 1ULL << id % 64;

	return is_hungry(id) && atomic_fetch_and(&hungry[id / 64], ~bit) & bit;
}

static void put_request(unsigned int id)
{
	if (!is_hungry(id))
		atomic_fetch_or(&hungry[id / 64], 1ULL << id % 64);
}

void balance_ask(struct sched *sched)
{
	sched->crowded_since = 0;
	if (!sched->private)
		put_request(sched->id);
}

static void give(struct sched *sched, struct sched *to, unsigned int count)
{
	struct task_fifo tasks;

	task_fifo_init(&tasks);
	for (int priority = TASK_MAX; priority >= 0; priority--)
		runq_take(&sched->runq, priority, count - tasks.count, &tasks);
	move_tasks(sched, to, &tasks);
}

/* Answers every request at once, so that a burst wakes the sleepers together. */
static void share(struct sched *sched)
{
	unsigned int online = load_relaxed(&sched_pool.online), takers = 0;
	unsigned int length = runq_length(&sched->runq);
	uint16_t taker[SCHED_MAX_SHARED];

	for (unsigned int id = 0; id < online && takers + 1 < length; id++) {
		uint32_t state;

		if (!is_hungry(id))
			continue;
		state = load_relaxed(&sched_by_id(id)->state);
		if (state != SCHED_RUNNING && state != SCHED_VACANT)
			taker[takers++] = (uint16_t)id;
	}
	for (unsigned int i = 0; i < takers; i++) {
		unsigned int before = runq_length(&sched->runq);

		if (!take_request(taker[i]))
			continue;
		give(sched, sched_by_id(taker[i]),
		     min(length / (takers + 1), (unsigned int)SHARE_MAX_TASKS));
		if (runq_length(&sched->runq) == before) {
			put_request(taker[i]);
			return;
		}
		counter_add(&sched->stats.steals, 1);
		probe(steal, sched->id, (int)taker[i]);
	}
}

void balance_round(struct sched *sched, bool exhausted)
{
	if (sched->private)
		return;
	if (unlikely(sched->id >= load_relaxed(&sched_pool.online))) {
		runq_demote_woken(&sched->runq);
		give(sched, sched_by_id(balance_place()), SHARE_MAX_TASKS);
		return;
	}
	if (!exhausted)
		return;
	take_request(sched->id);
	if (runq_length(&sched->runq) < 2 && !sched->runq.woken)
		sched->crowded_since = 0;
	else if (!sched->crowded_since)
		sched->crowded_since = sched->now;
	else if (sched->now - sched->crowded_since >= CROWDED_NS)
		share(sched);
}

bool balance_should_follow(struct sched *sched, const struct task *task)
{
	struct sched *waker = sched_by_id(task->toward);
	uint32_t state, there, here;

	if (task->toward >= load_relaxed(&sched_pool.online))
		return false;
	/* The waker has nothing else to do, so the two take turns. A tie goes to the lower. */
	state = load_relaxed(&waker->state);
	if (state != SCHED_RUNNING)
		return state != SCHED_VACANT &&
		       (waker->id < sched->id || task->pulls >= PULL_UPWARD_WAKES);
	/* Both have a queue, so moving the task idles no core. */
	there = load_relaxed(&waker->stats.queued);
	here = load_relaxed(&sched->stats.queued);
	return task->pulls >= PULL_BUSY_WAKES && there > 1 && here > 1;
}

unsigned int balance_place(void)
{
	static _Atomic unsigned int turn;

	return atomic_fetch_add_explicit(&turn, 1, memory_order_relaxed) %
	       load_relaxed(&sched_pool.online);
}
