/*
 * Seeded random task graphs, against a model that works on real FIFO queues: the same verdict on
 * deadlock, and otherwise every grant in order, with exclusion, and every round completed.
 */
#include <kselftest_harness.h>

#include "orwl/cast.h"
#include "os/compiler.h"

enum {
	TASKS_MAX = HAVE_TSAN ? 400 : 2000,
	USES_MAX = 4
};

struct use {
	int resource, task, priority;
	bool write, once;
	struct use *next; /* in the resource's queue */
	int model; /* mentions so far, in the model's round */
};

struct task {
	int rounds, completed, use_count, step_count;
	struct use uses[USES_MAX];
	int steps[2 * USES_MAX];
	int start_result;
};

struct graph {
	int task_count, resource_count;
	int64_t id;
	struct task tasks[TASKS_MAX];
	struct use *queues[TASKS_MAX];
	atomic_int faults;
};

/* The counter is plain, so that ThreadSanitizer judges the ordering too. */
struct cell {
	long writes;
	atomic_int readers, writers;
};

static void enqueue(struct graph *g, struct use *use)
{
	struct use **link = &g->queues[use->resource];

	while (*link && (*link)->priority < use->priority)
		link = &(*link)->next;
	use->next = *link;
	*link = use;
}

/* Acquires the handles in order, and now and then releases the oldest on the way. */
static void choose_steps(struct task *task, unsigned int *seed)
{
	for (int acquired = 0, released = 0; acquired < task->use_count;)
		if (released < acquired && rand_r(seed) % 2)
			task->steps[task->step_count++] = released++;
		else
			task->steps[task->step_count++] = acquired++;
}

/* If @safe, priorities follow the tasks' numbers, and running them in that order always works. */
static struct graph *generate(unsigned int seed, int tasks, int rounds, bool safe)
{
	struct graph *g = calloc(1, sizeof(*g));

	g->task_count = tasks;
	g->resource_count = USES_MAX + rand_r(&seed) % (tasks - 1) / 2;
	for (int t = 0; t < tasks; t++) {
		struct task *task = &g->tasks[t];
		int first = rand_r(&seed) % g->resource_count;

		task->rounds = rand_r(&seed) % 4 ? rounds : rand_r(&seed) % rounds;
		task->use_count = 1 + rand_r(&seed) % USES_MAX;
		for (int u = 0; u < task->use_count; u++) {
			struct use *use = &task->uses[u];

			use->task = t;
			use->resource = (first + u) % g->resource_count;
			use->write = rand_r(&seed) % 3 == 0;
			use->once = rand_r(&seed) % 6 == 0;
			use->priority = (safe ? 0 : rand_r(&seed) % 3 * tasks) + t;
			enqueue(g, use);
		}
		choose_steps(task, &seed);
	}
	return g;
}

static bool model_grants(const struct graph *g, const struct use *use)
{
	for (const struct use *ahead = g->queues[use->resource]; ahead != use; ahead = ahead->next)
		if (ahead->model < 2 && (ahead->write || use->write))
			return false;
	return true;
}

static bool model_deadlocks(struct graph *g)
{
	int at[TASKS_MAX] = { 0 }, finished = 0;

	for (bool moved = true; moved;) {
		moved = false;
		for (int t = 0; t < g->task_count; t++) {
			struct task *task = &g->tasks[t];
			struct use *use;

			if (at[t] == task->step_count)
				continue;
			use = &task->uses[task->steps[at[t]]];
			if (!use->model && !model_grants(g, use))
				continue;
			use->model++;
			moved = true;
			if (++at[t] < task->step_count)
				continue;
			finished++;
			for (int u = 0; u < task->use_count; u++)
				task->uses[u].model = 2;
		}
	}
	return finished < g->task_count;
}

/* How many writes FIFO order puts before this use's turn in @round. */
static long writes_before(const struct graph *g, const struct use *use, int round)
{
	long writes = 0;

	for (const struct use *other = g->queues[use->resource]; other; other = other->next) {
		int turns = round + (other->priority < use->priority);
		int rounds = g->tasks[other->task].rounds;

		if (other->once && rounds)
			rounds = 1;
		if (other->write)
			writes += min(turns, rounds);
	}
	return writes;
}

static void expect(struct graph *g, bool condition)
{
	if (!condition)
		g->faults++;
}

static int add(atomic_int *counter, int n)
{
	return atomic_fetch_add_explicit(counter, n, memory_order_relaxed);
}

static void enter(struct perch_actor *self, struct graph *g, const struct use *use,
		  struct perch_orwl_handle *handle, int round)
{
	struct cell *cell;

	expect(g, !perch_orwl_acquire(self, handle, PATIENCE_MS));
	cell = (struct cell *)perch_orwl_read(handle);
	assert(cell);
	expect(g, !add(&cell->writers, use->write));
	expect(g, !add(&cell->readers, !use->write) || !use->write);
	expect(g, cell->writes == writes_before(g, use, round));
}

static void leave(struct perch_actor *self, struct graph *g, const struct use *use,
		  struct perch_orwl_handle *handle)
{
	struct cell *cell = (struct cell *)perch_orwl_read(handle);

	if (use->write)
		cell->writes++;
	add(use->write ? &cell->writers : &cell->readers, -1);
	expect(g, !perch_orwl_release(self, handle));
}

static void play_round(struct perch_actor *self, struct graph *g, struct task *task,
		       struct perch_orwl_handle **handles, unsigned int *seed)
{
	for (int s = 0; s < task->step_count; s++) {
		int u = task->steps[s];

		if (task->uses[u].once && task->completed)
			continue;
		if (perch_orwl_read(handles[u]))
			leave(self, g, &task->uses[u], handles[u]);
		else
			enter(self, g, &task->uses[u], handles[u], task->completed);
		if (self && rand_r(seed) % 16 == 0)
			perch_pass(self);
	}
	for (int u = 0; u < task->use_count; u++)
		if (perch_orwl_read(handles[u]))
			leave(self, g, &task->uses[u], handles[u]);
}

static void play(struct perch_actor *self, int index, void *context)
{
	struct perch_orwl_handle *handles[USES_MAX] = { NULL }, *steps[2 * USES_MAX];
	struct graph *g = context;
	struct task *task = &g->tasks[index];
	struct perch_orwl_task *joined;
	unsigned int seed = index;

	expect(g, !perch_orwl_join(self, g->id, index, &joined));
	for (int r = index; r < g->resource_count; r += g->task_count)
		expect(g, !perch_orwl_resource(self, joined, r, sizeof(struct cell)));
	for (int u = 0; u < task->use_count; u++) {
		const struct use *use = &task->uses[u];
		int flags = (use->write ? PERCH_ORWL_WRITE : 0) | (use->once ? PERCH_ORWL_ONCE : 0);

		expect(g, !perch_orwl_handle(self, joined, use->resource, flags, use->priority,
					     &handles[u]));
	}
	for (int s = 0; s < task->step_count; s++)
		steps[s] = handles[task->steps[s]];
	expect(g, !perch_orwl_order(self, joined, steps, task->step_count));
	task->start_result = perch_orwl_start(self, joined, PATIENCE_MS);
	for (; !task->start_result && task->completed < task->rounds; task->completed++)
		play_round(self, g, task, handles, &seed);
	perch_orwl_leave(self, joined);
}

struct run {
	struct graph *graph;
	struct perch_orwl *orwl;
	struct player *players;
};

static struct run begin(struct perch_actor *self, enum cast cast, struct graph *g)
{
	struct run run = { .graph = g };

	expect(g, !perch_orwl_create(self, g->task_count, g->resource_count, &run.orwl));
	g->id = perch_orwl_id(run.orwl);
	run.players = players_start(self, cast, g->task_count, play, g);
	return run;
}

/* Frees the graph, and returns the number of faults. */
static int finish(struct perch_actor *self, struct run run, int expected)
{
	struct graph *g = run.graph;
	int faults;

	expect(g, perch_orwl_wait(self, run.orwl, PATIENCE_MS) == expected);
	for (int t = 0; t < g->task_count && !expected; t++)
		expect(g, g->tasks[t].completed == g->tasks[t].rounds);
	expect(g, players_finish(self, run.players, g->task_count));
	perch_orwl_close(self, run.orwl);
	for (int t = 0; t < g->task_count; t++)
		expect(g, g->tasks[t].start_result == expected);
	faults = g->faults;
	free(g);
	return faults;
}

FIXTURE(graphs)
{
	struct perch_actor *main;
};

FIXTURE_VARIANT(graphs)
{
	enum cast cast;
	int crowd;
};

/* clang-format off */
FIXTURE_VARIANT_ADD(graphs, actors) { ACTORS, TASKS_MAX };
FIXTURE_VARIANT_ADD(graphs, threads) { THREADS, 64 };
FIXTURE_VARIANT_ADD(graphs, mixed) { MIXED, 150 };
/* clang-format on */

FIXTURE_SETUP(graphs)
{
	ASSERT_EQ(0, perch_runtime_start(PERCH_OPTIONS(.schedulers = 4)));
	ASSERT_EQ(0, perch_attach(&self->main));
}

FIXTURE_TEARDOWN(graphs)
{
	perch_detach(self->main);
	EXPECT_EQ(0, perch_runtime_stop());
}

TEST_F(graphs, small_ones_deadlock_exactly_when_the_model_does)
{
	int deadlocks = 0;

	for (unsigned int seed = 0; seed < 150; seed++) {
		struct graph *g = generate(seed, 2 + (int)seed % 7, 20, false);
		int expected = model_deadlocks(g) ? -EDEADLK : 0;

		deadlocks += !!expected;
		ASSERT_EQ(0, finish(self->main, begin(self->main, variant->cast, g), expected))
		TH_LOG("seed %u", seed);
	}
	EXPECT_GT(deadlocks, 20);
	EXPECT_LT(deadlocks, 130);
}

TEST_F(graphs, far_more_tasks_than_cores)
{
	for (unsigned int seed = 0; seed < 2; seed++) {
		struct graph *g = generate(seed, variant->crowd, 40, true);

		ASSERT_EQ(0, finish(self->main, begin(self->main, variant->cast, g), 0))
		TH_LOG("seed %u", seed);
	}
}

TEST_F(graphs, several_computations_at_once)
{
	struct run runs[6];

	for (unsigned int i = 0; i < ARRAY_SIZE(runs); i++)
		runs[i] = begin(self->main, variant->cast, generate(i, 8, 200, true));
	for (unsigned int i = 0; i < ARRAY_SIZE(runs); i++)
		EXPECT_EQ(0, finish(self->main, runs[i], 0));
}

TEST_HARNESS_MAIN
