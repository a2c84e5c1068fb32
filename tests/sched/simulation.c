/*
 * A simulation of many schedulers under the real policy, round by round as in sched/balance.c.
 * One task spawns equal computations on a machine that sleeps, as the mandelbrot workload does.
 * It shows what the policy does with the costs below; it is no measurement of any hardware.
 */
#include <kselftest_harness.h>

#include "sched/policy.h"

#define ROUND_NS 50000
#define CHORES_NS 500 /* between two rounds */
#define SPAWN_NS 200
#define FIRST_RUN_NS 25000 /* a task's stack is touched for the first time */
#define MOVE_NS 1000 /* to the giver, for each move and for each task in it */
#define MOVE_TASK_NS 100
#define WAKE_CALL_NS 5000 /* to the giver, for a taker that sleeps */
#define WAKE_NS 50000 /* until that taker runs */
#define COLD_NEAR_NS 3000 /* to a task, for its cache misses after a move */
#define COLD_FAR_NS 10000
#define SETTLE_NS 150000 /* until a task can move again */
#define PLAN_NS 400 /* for each scheduler in a plan */
#define ASK_NS 25000 /* until an idle scheduler asks for work */
#define SPIN_NS 50000 /* until it sleeps */
#define WOKEN_ROUNDS 4 /* until new tasks show in a queue's length */

#define MAX_TASKS 4096
#define NEVER INT64_MAX

struct job {
	struct job *next;
	int64_t left_ns, arrives_at, settled_at, finished_at;
};

struct core {
	struct job *head, **tail;
	unsigned int length, hidden, low_water;
	int64_t now, idle_since, uncrowded_at, shows_at;
	bool has_orders;
};

struct scenario {
	unsigned int schedulers, nodes, tasks;
	int64_t task_ns;
};

static struct simulation {
	struct policy_machine machine;
	struct policy_load loads[POLICY_MAX_SCHEDULERS];
	struct policy_history history[POLICY_MAX_SCHEDULERS];
	struct policy_plan plan;
	int64_t planned_at;
	struct core cores[POLICY_MAX_SCHEDULERS];
	struct job jobs[MAX_TASKS];
	unsigned int spawned, moves, far_moves;
} sim;

static void push(struct core *core, struct job *job)
{
	job->next = NULL;
	*core->tail = job;
	core->tail = &job->next;
	core->length++;
}

static struct job *unlink_job(struct core *core, struct job **link)
{
	struct job *job = *link;

	*link = job->next;
	if (!*link)
		core->tail = link;
	core->length--;
	return job;
}

static void give(unsigned int from, unsigned int to, unsigned int count)
{
	struct core *giver = &sim.cores[from], *taker = &sim.cores[to];
	bool far = sim.machine.node[from] != sim.machine.node[to];
	bool asleep = taker->now == NEVER && giver->now - taker->idle_since > SPIN_NS;

	giver->now += MOVE_NS + count * MOVE_TASK_NS + (asleep ? WAKE_CALL_NS : 0);
	for (struct job **link = &giver->head; *link && count;) {
		struct job *job = *link;

		if (job->settled_at > giver->now) {
			link = &job->next;
			continue;
		}
		job->arrives_at = giver->now + (asleep ? WAKE_NS : 0);
		job->settled_at = job->arrives_at + SETTLE_NS;
		job->left_ns += far ? COLD_FAR_NS : COLD_NEAR_NS;
		if (taker->now == NEVER) {
			taker->now = job->arrives_at;
			taker->uncrowded_at = taker->now;
		}
		push(taker, unlink_job(giver, link));
		sim.loads[to].queued[TASK_NORMAL]++;
		sim.loads[to].totals.arrivals++;
		sim.moves++;
		sim.far_moves += far;
		count--;
	}
}

static void share(unsigned int id, uint64_t crowded_ns)
{
	struct core *core = &sim.cores[id];
	uint16_t idle[POLICY_MAX_SCHEDULERS];
	unsigned int count = 0, length;

	for (unsigned int other = 0; other < sim.machine.count; other++) {
		if (sim.cores[other].now == NEVER &&
		    core->now - sim.cores[other].idle_since >= ASK_NS)
			idle[count++] = (uint16_t)other;
	}
	if (core->length - core->hidden <= count)
		core->hidden = 0;
	length = core->length - core->hidden;
	count = policy_share(&sim.machine, id, length, crowded_ns, idle, count);
	for (unsigned int i = 0; i < count; i++)
		give(id, idle[i], (length + i) / (count + 1));
}

static void consider_plan(struct core *core)
{
	unsigned int length = core->length - core->hidden;

	if (sim.machine.count == 1)
		return;
	core->low_water = min(core->low_water, length);
	if (!policy_plan_is_due(core->now - sim.planned_at, length, length, core->low_water))
		return;
	policy_plan(&sim.machine, sim.loads, core->now - sim.planned_at, sim.history, &sim.plan);
	sim.planned_at = core->now;
	core->low_water = length;
	core->now += PLAN_NS * sim.machine.count;
	for (unsigned int i = 0; i < sim.plan.path_count; i++)
		sim.cores[sim.plan.paths[i].from].has_orders = true;
}

static void follow_paths(unsigned int id)
{
	struct core *core = &sim.cores[id];

	core->has_orders = false;
	for (unsigned int i = 0; i < sim.plan.path_count; i++) {
		const struct policy_path *path = &sim.plan.paths[i];
		unsigned int length = core->length - core->hidden;

		if (path->from == id && length > path->limit)
			give(id, path->to, min(path->count, length - path->limit));
	}
}

static void balance(unsigned int id)
{
	struct core *core = &sim.cores[id];
	struct policy_load *load = &sim.loads[id];

	if (core->now >= core->shows_at)
		core->hidden = 0;
	if (core->length < 2)
		core->uncrowded_at = core->now;
	load->crowded = core->now - core->uncrowded_at >= POLICY_CROWDED_NS;
	if (load->crowded)
		share(id, core->now - core->uncrowded_at);
	load->queued[TASK_NORMAL] = core->length - core->hidden;
	consider_plan(core);
	if (core->has_orders)
		follow_paths(id);
	load->queued[TASK_NORMAL] = core->length - core->hidden;
}

/* Job 0 is the spawner. In each of its turns, it starts as many others as it has time for. */
static void spawn(struct core *core, const struct scenario *scenario, int64_t ns)
{
	for (; ns > 0 && sim.spawned < scenario->tasks; ns -= SPAWN_NS) {
		struct job *job = &sim.jobs[++sim.spawned];

		job->left_ns = scenario->task_ns + FIRST_RUN_NS;
		push(core, job);
		core->hidden++;
	}
	core->shows_at = core->now + WOKEN_ROUNDS * ROUND_NS;
}

static void run_round(unsigned int id, const struct scenario *scenario)
{
	struct core *core = &sim.cores[id];
	struct job *job = unlink_job(core, &core->head);
	int64_t ns = min(job->left_ns, (int64_t)ROUND_NS);

	core->now = max(core->now, job->arrives_at) + ns + CHORES_NS;
	if (job == sim.jobs) {
		spawn(core, scenario, ns);
	} else {
		sim.loads[id].totals.computing_ns += ns;
	}
	sim.loads[id].totals.busy_ns += ns;
	job->left_ns -= ns;
	job->finished_at = core->now;
	if (job->left_ns)
		push(core, job);
	core->hidden = min(core->hidden, core->length);
	balance(id);
	if (!core->length) {
		core->idle_since = core->now;
		core->now = NEVER;
	}
}

static void boot(const struct scenario *scenario)
{
	sim = (struct simulation){ .machine.count = scenario->schedulers };
	for (unsigned int a = 0; a < scenario->nodes; a++) {
		for (unsigned int b = 0; b < scenario->nodes; b++)
			sim.machine.distance[a][b] = a == b ? 10 : a / 2 == b / 2 ? 16 : 32;
	}
	for (unsigned int id = 0; id < scenario->schedulers; id++) {
		sim.machine.node[id] = id * scenario->nodes / scenario->schedulers;
		sim.loads[id].usable = true;
		sim.cores[id] = (struct core){ .tail = &sim.cores[id].head,
					       .now = id ? NEVER : 0,
					       .idle_since = -NSEC_PER_SEC };
	}
	sim.jobs[0].left_ns = scenario->tasks * SPAWN_NS;
	push(sim.cores, sim.jobs);
}

/* Returns how long the run took, and in @spread how much of that lay between the finishes. */
static int64_t simulate(const struct scenario *scenario, double *spread)
{
	int64_t first = NEVER, last = 0;

	for (boot(scenario);;) {
		unsigned int next = 0;

		for (unsigned int id = 1; id < scenario->schedulers; id++)
			next = sim.cores[id].now < sim.cores[next].now ? id : next;
		if (sim.cores[next].now == NEVER)
			break;
		run_round(next, scenario);
	}
	for (unsigned int i = 1; i <= scenario->tasks; i++) {
		first = min(first, sim.jobs[i].finished_at);
		last = max(last, sim.jobs[i].finished_at);
	}
	*spread = (double)(last - first) / (double)last;
	return last;
}

FIXTURE(simulation){};

FIXTURE_VARIANT(simulation)
{
	struct scenario scenario;
	double least_speedup, most_spread;
};

/* An image of 100 by 100 pixels takes Perch about 3 ms, and the thesis's 250 by 250 about 19. */
FIXTURE_VARIANT_ADD(simulation, small_on_60){ { 60, 1, 600, 3000000 }, 57, 0.15 };
FIXTURE_VARIANT_ADD(simulation, large_on_60){ { 60, 1, 600, 19000000 }, 59, 0.1 };
FIXTURE_VARIANT_ADD(simulation, large_on_60_in_4_nodes){ { 60, 4, 600, 19000000 }, 59, 0.1 };
/* Here some schedulers have one task more than others. */
FIXTURE_VARIANT_ADD(simulation, uneven_on_60){ { 60, 1, 90, 19000000 }, 52, 0.2 };
FIXTURE_VARIANT_ADD(simulation, large_on_256){ { 256, 8, 600, 19000000 }, 230, 0.15 };
FIXTURE_VARIANT_ADD(simulation, many_on_256){ { 256, 8, 2560, 19000000 }, 243, 0.1 };

FIXTURE_SETUP(simulation)
{
}

FIXTURE_TEARDOWN(simulation)
{
}

TEST_F(simulation, mandelbrot_scales_and_finishes_together)
{
	struct scenario alone = variant->scenario;
	double spread, speedup;

	if (HAVE_TSAN)
		SKIP(return, "the simulation has one thread");
	alone.schedulers = 1;
	alone.nodes = 1;
	speedup = (double)simulate(&alone, &spread);
	speedup /= (double)simulate(&variant->scenario, &spread);
	TH_LOG("simulated: speedup %.1f, finish spread %.3f, %u moves, %u between nodes", speedup,
	       spread, sim.moves, sim.far_moves);
	EXPECT_TRUE(speedup >= variant->least_speedup);
	EXPECT_TRUE(spread <= variant->most_spread);
}

TEST_HARNESS_MAIN
