/* A scheduler's part in balancing: showing its load, and giving tasks away. */
#include "sched/balance.h"

#include "sched/plan.h"
#include "sched/probes.h"
#include "sched/tenure.h"

/* Tasks in one move, which keeps the giver from its own work for about 30 ns each. */
#define MOVE_MAX_TASKS 4096u

/* A bit for each scheduler that asks for work. */
static _Atomic uint64_t hungry[SCHED_MAX_SHARED / 64] __cacheline_aligned;

void balance_reset(const struct sched_config *config)
{
	for (size_t i = 0; i < ARRAY_SIZE(hungry); i++)
		store_relaxed(&hungry[i], 0);
	plan_reset(config);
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

static unsigned int list_hungry(uint16_t *ids)
{
	unsigned int online = load_relaxed(&sched_pool.online), count = 0;

	for (unsigned int base = 0; base < online; base += 64) {
		for (uint64_t bits = load_relaxed(&hungry[base / 64]); bits; bits &= bits - 1) {
			ids[count] = (uint16_t)(base + __builtin_ctzll(bits));
			count += ids[count] < online;
		}
	}
	return count;
}

void balance_rest(struct sched *sched)
{
	sched->stretch_ns = load_relaxed(&sched->stats.busy_ns) - sched->rested_at;
	sched->rested_at += sched->stretch_ns;
}

void balance_ask(struct sched *sched)
{
	if (!sched->private)
		put_request(sched->id);
}

static bool is_usable(unsigned int id)
{
	return id < load_relaxed(&sched_pool.online) && !sched_is_vacant(sched_by_id(id));
}

/* Gives up to @count tasks, with each priority in proportion. Returns whether there were any. */
static bool give(struct sched *sched, unsigned int to, unsigned int count)
{
	unsigned int length = runq_length(&sched->runq);
	struct task_fifo tasks;

	count = min(count, MOVE_MAX_TASKS);
	task_fifo_init(&tasks);
	for (int priority = TASK_MAX; priority >= 0 && length; priority--)
		runq_take(&sched->runq, priority,
			  (uint64_t)count * sched->runq.fifo[priority].count / length, &tasks);
	for (int priority = 0; priority < TASK_PRIORITIES; priority++)
		runq_take(&sched->runq, priority, count - tasks.count, &tasks);
	count = tasks.count;
	move_tasks(sched, sched_by_id(to), &tasks);
	return count;
}

/* Answers every request at once, so that a burst wakes the sleepers together. */
static void share(struct sched *sched, uint64_t crowded_ns)
{
	uint16_t idle[SCHED_MAX_SHARED];
	unsigned int count = list_hungry(idle), length;

	if (!count)
		return;
	/* Tasks that were just woken are the last to go: their messages are in this cache. */
	if (runq_length(&sched->runq) <= count)
		runq_flatten(&sched->runq);
	length = runq_length(&sched->runq);
	count = policy_share(&plan_machine, sched->id, length, crowded_ns, idle, count);
	for (unsigned int i = 0; i < count; i++) {
		uint32_t state = load_relaxed(&sched_by_id(idle[i])->state);

		if (state == SCHED_RUNNING || state == SCHED_VACANT || !take_request(idle[i]))
			continue;
		if (!give(sched, idle[i], (length + i) / (count + 1))) {
			put_request(idle[i]);
			return;
		}
		counter_add(&sched->stats.steals, 1);
		probe(steal, sched->id, (int)idle[i]);
	}
}

static __noinline void follow_paths(struct sched *sched)
{
	struct policy_path paths[SCHED_MAX_SHARED];
	unsigned int count = plan_take_orders(sched, paths, ARRAY_SIZE(paths));

	for (const struct policy_path *path = paths; path < paths + count; path++) {
		unsigned int queued = sched->runq.fifo[path->priority].count;
		struct task_fifo tasks;

		if (queued <= path->limit)
			continue;
		task_fifo_init(&tasks);
		runq_take(&sched->runq, path->priority,
			  min(path->count, min(queued - path->limit, MOVE_MAX_TASKS)), &tasks);
		move_tasks(sched, sched_by_id(path->to), &tasks);
	}
}

void balance_evacuate(struct sched *sched)
{
	unsigned int online = load_relaxed(&sched_pool.online), portion;

	runq_flatten(&sched->runq);
	portion = DIV_ROUND_UP(runq_length(&sched->runq), online);
	for (unsigned int i = 0; i < online && !runq_empty(&sched->runq); i++) {
		unsigned int to = balance_place();

		if (!is_usable(to) || !give(sched, to, portion))
			return;
	}
}

static void retreat(struct sched *sched, unsigned int to)
{
	if (runq_empty(&sched->runq) || !is_usable(to))
		return;
	runq_flatten(&sched->runq);
	give(sched, to, runq_length(&sched->runq));
}

/* For how long tasks have had to wait for one another, as of now. */
static uint64_t time_crowded(struct sched *sched, bool exhausted)
{
	const struct task *woken = sched->runq.woken;
	unsigned int at_least = runq_length(&sched->runq) + sched->runq.owed.count +
				(woken ? 1 + !!woken->next : 0);

	if (!exhausted || at_least < 2)
		sched->uncrowded_at = sched->now;
	return sched->now - sched->uncrowded_at;
}

static void show_load(struct sched *sched, bool crowded)
{
	for (int priority = 0; priority < TASK_PRIORITIES; priority++)
		store_relaxed(&sched->load.queued[priority], sched->runq.fifo[priority].count);
	store_relaxed(&sched->load.crowded, crowded);
}

void balance_round(struct sched *sched, bool exhausted)
{
	uint64_t crowded_ns;
	bool crowded;
	int host;

	if (sched->private || sched_pool.count == 1)
		return;
	if (unlikely(sched->id >= load_relaxed(&sched_pool.online))) {
		balance_evacuate(sched);
		return;
	}
	crowded_ns = time_crowded(sched, exhausted);
	crowded = crowded_ns >= POLICY_CROWDED_NS;
	host = load_relaxed(&sched->retreat);
	if (exhausted)
		take_request(sched->id);
	else if (host != POLICY_STAY)
		retreat(sched, host);
	if (crowded)
		share(sched, crowded_ns);
	show_load(sched, crowded);
	plan_consider(sched, exhausted);
	if (unlikely(load_relaxed(&sched->has_orders))) {
		follow_paths(sched);
		show_load(sched, crowded);
	}
}

static bool should_follow(struct sched *sched, const struct task *task)
{
	struct sched *waker = sched_by_id(task->toward);
	struct policy_pull pull = {
		.pulls = task->pulls,
		.follows = task->follows,
		.here = sched->id,
		.there = task->toward,
		.queued_here = runq_length(&sched->runq) + sched->runq.owed.count,
		.stretch_ns = sched->stretch_ns,
	};

	if (!is_usable(task->toward))
		return false;
	pull.idle_there = load_relaxed(&waker->state) != SCHED_RUNNING;
	pull.queued_there = load_relaxed(&waker->stats.queued);
	return policy_should_follow(&pull);
}

void balance_pull(struct sched *sched, struct task *task)
{
	unsigned int before = task->toward == sched->waker ? task->pulls : 0;

	task->toward = (uint16_t)sched->waker;
	task->pulls = (uint8_t)min(before + sched->pull, (unsigned int)UINT8_MAX);
	/* Looking at the waker costs cache misses, so it is done only when the count has doubled. */
	if (before && (before ^ task->pulls) > before && !task->flags &&
	    should_follow(sched, task)) {
		task->follows += task->follows < UINT8_MAX;
		move_later(sched, task, task->toward);
		return;
	}
	if (task->pulls == UINT8_MAX)
		task->pulls = UINT8_MAX / 2;
	sched_owe(sched, task);
}

unsigned int balance_place(void)
{
	static _Atomic unsigned int turn;
	unsigned int online = load_relaxed(&sched_pool.online);
	unsigned int first = atomic_fetch_add_explicit(&turn, 1, memory_order_relaxed) % online;

	for (unsigned int i = 0; i < online; i++) {
		if (is_usable((first + i) % online))
			return (first + i) % online;
	}
	return first;
}
