/*
 * The work of the stencil workloads, compiled alike for Perch and its peers: Poisson's equation on
 * a chessboard of blocks. In each round the white blocks are relaxed against their neighbours'
 * edges, and then the black ones.
 */
#ifndef BENCH_STENCIL_GRID_H
#define BENCH_STENCIL_GRID_H

#include <stdbool.h>

#define GRID_SIDE 16
#define GRID_BLOCKS (GRID_SIDE * GRID_SIDE)
#define GRID_BLOCK_SIDE 16
#define GRID_DIRECTIONS 4

/* The outermost cells are ghosts: copies of the neighbours' edges. */
struct grid_block {
	double cells[GRID_BLOCK_SIDE + 2][GRID_BLOCK_SIDE + 2];
} __attribute__((aligned(64)));

struct grid_job {
	int sweeps; /* over a block in each update */
	long rounds;
};

/* Updates of about 1 µs, and of about 100 µs. */
#define GRID_FINE ((struct grid_job){ .sweeps = 2, .rounds = 1000 })
#define GRID_COARSE ((struct grid_job){ .sweeps = 235, .rounds = 40 })

static inline bool grid_is_black(int index)
{
	return (index / GRID_SIDE + index % GRID_SIDE) % 2;
}

/* The block above, below, left or right of block @index; -1 past the edge. */
int grid_neighbour(int index, int direction);

/* @neighbours are by direction, and NULL past the edge. */
void grid_relax(struct grid_block *block, const struct grid_block *const *neighbours, int sweeps);

/* grid_relax() for one of an array of GRID_BLOCKS. */
void grid_update(struct grid_block *blocks, int index, int sweeps);

void grid_run_sequentially(struct grid_block *blocks, struct grid_job job);

/* Depends on every bit of the cells. A whole grid's is the sum of its blocks'. */
long grid_block_checksum(const struct grid_block *block);
long grid_checksum(const struct grid_block *blocks);

#endif
