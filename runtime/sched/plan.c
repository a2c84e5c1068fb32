/* Gathering the schedulers' loads for the policy, and handing out what it decides. */
#include "sched/plan.h"

#include <string.h>

#include "sched/tenure.h"

struct policy_machine plan_machine;

static _Atomic uint64_t planned_at __cacheline_aligned;

/* Nobody waits for the lock: there is always a next round. */
static struct {
	struct mutex lock;
	struct policy_load loads[SCHED_MAX_SHARED];
	struct policy_history history[SCHED_MAX_SHARED];
	struct policy_plan plan;
} planning __cacheline_aligned;

void plan_reset(const struct sched_config *config)
{
	uint8_t *node = plan_machine.node;
	int nodes = 1;

	plan_machine.count = config->count;
	for (unsigned int id = 0; id < config->count; id++) {
		node[id] = config->pin ? max(config->cpus[id].node, 0) % POLICY_MAX_NODES : 0;
		nodes = max(nodes, node[id] + 1);
	}
	for (int a = 0; a < nodes; a++) {
		for (int b = 0; b < nodes; b++)
			plan_machine.distance[a][b] = min(topology_distance(a, b), UINT8_MAX);
	}
	memset(planning.history, 0, config->count * sizeof(*planning.history));
	store_relaxed(&planned_at, clock_now_ns());
}

static void gather(struct sched *sched, struct policy_load *load)
{
	struct sched_load *shown = &sched->load;

	load->usable = sched->id < load_relaxed(&sched_pool.online) && !sched_is_vacant(sched);
	load->crowded = load_relaxed(&shown->crowded);
	for (int priority = 0; priority < TASK_PRIORITIES; priority++)
		load->queued[priority] = load_relaxed(&shown->queued[priority]) +
					 load_relaxed(&sched->incoming[priority]);
	load->totals = (struct policy_totals){
		.busy_ns = load_relaxed(&sched->stats.busy_ns),
		.computing_ns = load_relaxed(&shown->computing_ns),
		.high_ns = load_relaxed(&shown->high_ns),
		.max_ns = load_relaxed(&shown->max_ns),
		.arrivals = load_relaxed(&shown->arrivals),
	};
}

static void make_plan(uint64_t period_ns)
{
	struct policy_plan *plan = &planning.plan;

	for (unsigned int id = 0; id < sched_pool.count; id++)
		gather(sched_by_id(id), &planning.loads[id]);
	policy_plan(&plan_machine, planning.loads, period_ns, planning.history, plan);
	for (unsigned int id = 0; id < sched_pool.count; id++) {
		if (load_relaxed(&sched_by_id(id)->retreat) != plan->retreat[id])
			store_relaxed(&sched_by_id(id)->retreat, plan->retreat[id]);
	}
	for (unsigned int i = 0; i < plan->path_count; i++)
		store_relaxed(&sched_by_id(plan->paths[i].from)->has_orders, true);
}

void plan_consider(struct sched *sched, bool exhausted)
{
	unsigned int length = runq_length(&sched->runq);
	uint64_t last = load_relaxed(&planned_at);

	sched->low_water = min(sched->low_water, length);
	if (!policy_plan_is_due((int64_t)(sched->now - last), exhausted, length,
				sched->low_water) ||
	    !mutex_trylock(&planning.lock, LOCK_SCHED))
		return;
	if (last == load_relaxed(&planned_at)) {
		store_relaxed(&planned_at, sched->now);
		sched->low_water = length;
		make_plan(sched->now - last);
	}
	mutex_unlock(&planning.lock, LOCK_SCHED);
}

unsigned int plan_take_orders(struct sched *sched, struct policy_path *paths, unsigned int room)
{
	const struct policy_plan *plan = &planning.plan;
	unsigned int count = 0;

	if (!mutex_trylock(&planning.lock, LOCK_SCHED))
		return 0;
	store_relaxed(&sched->has_orders, false);
	for (unsigned int i = 0; i < plan->path_count && count < room; i++) {
		if (plan->paths[i].from == sched->id)
			paths[count++] = plan->paths[i];
	}
	mutex_unlock(&planning.lock, LOCK_SCHED);
	return count;
}
