/* The stencil as OpenMP tasks, ordered by depend clauses. */
#include "peer.h"

/* Past the edge a block names itself, which adds nothing to its own inout. */
static struct grid_block *beside(struct grid_block *blocks, int index, int direction)
{
	int other = grid_neighbour(index, direction);

	return &blocks[other < 0 ? index : other];
}

static void submit(struct grid_block *blocks, int index, int sweeps)
{
	/* clang-format off */
#pragma omp task depend(inout: blocks[index]) \
	depend(in: *beside(blocks, index, 0), *beside(blocks, index, 1), \
		   *beside(blocks, index, 2), *beside(blocks, index, 3))
	/* clang-format on */
	grid_update(blocks, index, sweeps);
}

void peer_run(struct grid_block *blocks, struct grid_job job, int cores)
{
#pragma omp parallel num_threads(cores)
#pragma omp single
	for (long round = 0; round < job.rounds; round++) {
		for (int i = 0; i < 2 * GRID_BLOCKS; i++)
			if (grid_is_black(i % GRID_BLOCKS) == i / GRID_BLOCKS)
				submit(blocks, i % GRID_BLOCKS, job.sweeps);
				/* Not needed for the result, but libgomp is far slower with a longer backlog. */
#pragma omp taskwait
	}
}
