/* An iterative block stencil on ordered locks, with an actor for each block. */
#include "bench.h"

#include <stdlib.h>
#include <string.h>

#include "stencil_grid.h"

#define START_TIMEOUT_MS 60000

struct block_task {
	struct perch_orwl_task *task;
	struct perch_orwl_handle *own, *neighbours[GRID_DIRECTIONS];
};

/* A white block is written and then read; a black one is read and then written. */
static void declare(struct perch_actor *self, struct block_task *t, int64_t id, int index)
{
	struct perch_orwl_handle *order[1 + GRID_DIRECTIONS];
	int priority = grid_is_black(index);
	size_t steps = 0;

	bench_check(self, !perch_orwl_join(self, id, index, &t->task));
	bench_check(self, !perch_orwl_resource(self, t->task, index, sizeof(struct grid_block)));
	for (int d = 0; d < GRID_DIRECTIONS; d++) {
		int other = grid_neighbour(index, d);

		if (other < 0)
			continue;
		bench_check(self, !perch_orwl_handle(self, t->task, other, PERCH_ORWL_READ,
						     priority, &t->neighbours[d]));
		order[steps++] = t->neighbours[d];
	}
	bench_check(self,
		    !perch_orwl_handle(self, t->task, index, PERCH_ORWL_WRITE, priority, &t->own));
	order[steps++] = t->own;
	bench_check(self, !perch_orwl_order(self, t->task, order, steps));
	bench_check(self, !perch_orwl_start(self, t->task, START_TIMEOUT_MS));
}

static struct grid_block *acquire_and_relax(struct perch_actor *self, const struct block_task *t,
					    int sweeps)
{
	const struct grid_block *neighbours[GRID_DIRECTIONS] = { NULL };
	struct grid_block *block;

	bench_check(self, !perch_orwl_acquire(self, t->own, PERCH_INFINITY));
	for (int d = 0; d < GRID_DIRECTIONS; d++) {
		if (!t->neighbours[d])
			continue;
		bench_check(self, !perch_orwl_acquire(self, t->neighbours[d], PERCH_INFINITY));
		neighbours[d] = perch_orwl_read(t->neighbours[d]);
	}
	block = perch_orwl_write(t->own);
	grid_relax(block, neighbours, sweeps);
	return block;
}

static void release(struct perch_actor *self, const struct block_task *t)
{
	for (int d = 0; d < GRID_DIRECTIONS; d++)
		if (t->neighbours[d])
			bench_check(self, !perch_orwl_release(self, t->neighbours[d]));
	bench_check(self, !perch_orwl_release(self, t->own));
}

static void block_run(struct perch_actor *self, perch_term argument)
{
	int64_t id, index, sweeps, rounds, checksum = 0;
	struct block_task t = { 0 };
	perch_term parent;

	bench_check(self, perch_match(argument, "{~p, ~i, ~i, ~i, ~i}", &parent, &id, &index,
				      &sweeps, &rounds));
	declare(self, &t, id, (int)index);
	while (rounds--) {
		const struct grid_block *block = acquire_and_relax(self, &t, (int)sweeps);

		if (!rounds)
			checksum = grid_block_checksum(block);
		release(self, &t);
	}
	perch_orwl_leave(self, t.task);
	bench_send(self, parent, perch_int(self, checksum));
}

PERCH_BEHAVIOUR(stencil_block, .run = block_run);

/* With PERCH_SPAWN_BOUND each scheduler gets a band of the grid. */
static void spawn_blocks(struct perch_actor *self, int64_t id, struct grid_job job,
			 unsigned int flags)
{
	for (int i = 0; i < GRID_BLOCKS; i++) {
		unsigned int scheduler = i * perch_schedulers_online() / GRID_BLOCKS;
		perch_term argument = perch_format(self, "{~p, ~i, ~i, ~i, ~i}", perch_self(self),
						   id, i, job.sweeps, job.rounds);

		bench_check(self, !perch_spawn_with(self, &stencil_block, argument,
						    PERCH_SPAWN_OPTIONS(.flags = flags,
									.scheduler = scheduler),
						    NULL));
	}
}

static void check_against_sequential(struct perch_actor *self, struct bench_run *run,
				     struct grid_job job, int64_t checksum)
{
	struct grid_block *blocks = aligned_alloc(64, sizeof(*blocks) * GRID_BLOCKS);
	uint64_t started;
	int64_t expected;
	double seconds;

	bench_check(self, blocks);
	memset(blocks, 0, sizeof(*blocks) * GRID_BLOCKS);
	started = perch_now_ns();
	for (long round = 0; round < job.rounds; round++) {
		grid_run_sequentially(blocks, (struct grid_job){ job.sweeps, 1 });
		perch_yield(self);
	}
	seconds = (double)(perch_now_ns() - started) / 1e9;
	expected = grid_checksum(blocks);
	free(blocks);
	bench_check(self, checksum == expected);
	bench_figure(run, "checksum", (double)checksum);
	bench_figure(run, "block_ns", seconds * 1e9 / (double)(job.rounds * GRID_BLOCKS));
	bench_figure(run, "speedup", seconds / bench_seconds(run));
}

static uint64_t run_job(struct perch_actor *self, struct bench_run *run, struct grid_job job,
			unsigned int flags)
{
	struct perch_orwl *orwl;
	int64_t checksum;

	job.rounds = bench_scaled(job.rounds, run->scale);
	bench_check(self, !perch_orwl_create(self, GRID_BLOCKS, GRID_BLOCKS, &orwl));
	spawn_blocks(self, perch_orwl_id(orwl), job, flags);
	checksum = bench_sum(self, GRID_BLOCKS);
	perch_orwl_close(self, orwl);
	bench_stop(run);
	check_against_sequential(self, run, job, checksum);
	return (uint64_t)job.rounds * GRID_BLOCKS;
}

/* Moving a block this small costs more than updating it; large ones are left to the balancer. */
static uint64_t fine(struct perch_actor *self, struct bench_run *run)
{
	return run_job(self, run, GRID_FINE, PERCH_SPAWN_BOUND);
}

static uint64_t coarse(struct perch_actor *self, struct bench_run *run)
{
	return run_job(self, run, GRID_COARSE, 0);
}

const struct bench_workload bench_stencil = {
	.name = "stencil",
	.summary = "256 actors relax a grid under ordered locks, about 1 us a block",
	.run = fine,
};

const struct bench_workload bench_stencil100 = {
	.name = "stencil100",
	.summary = "the same with about 100 us a block",
	.run = coarse,
};
