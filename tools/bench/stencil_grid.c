/* The stencil's kernel, and its sequential reference. */
#include "stencil_grid.h"

#include <stdint.h>
#include <string.h>

#define N GRID_BLOCK_SIDE
/* The temperature around the grid, which starts at 0. */
#define OUTSIDE 1.0
/* Heat from within, which keeps every cell far from the slow, denormal numbers. */
#define SOURCE 0.001

enum {
	ABOVE,
	BELOW,
	LEFT,
	RIGHT
};

int grid_neighbour(int index, int direction)
{
	int row = index / GRID_SIDE + (direction == BELOW) - (direction == ABOVE);
	int column = index % GRID_SIDE + (direction == RIGHT) - (direction == LEFT);

	if (row < 0 || row >= GRID_SIDE || column < 0 || column >= GRID_SIDE)
		return -1;
	return row * GRID_SIDE + column;
}

static double cell(const struct grid_block *block, int row, int column)
{
	return block ? block->cells[row][column] : OUTSIDE;
}

void grid_relax(struct grid_block *block, const struct grid_block *const *neighbours, int sweeps)
{
	double(*u)[N + 2] = block->cells;

	for (int i = 1; i <= N; i++) {
		u[0][i] = cell(neighbours[ABOVE], N, i);
		u[N + 1][i] = cell(neighbours[BELOW], 1, i);
		u[i][0] = cell(neighbours[LEFT], i, N);
		u[i][N + 1] = cell(neighbours[RIGHT], i, 1);
	}
	while (sweeps--)
		for (int i = 1; i <= N; i++)
			for (int j = 1; j <= N; j++)
				u[i][j] = (u[i][j - 1] + u[i][j + 1] + u[i - 1][j] + u[i + 1][j]) /
						  4 +
					  SOURCE;
}

void grid_update(struct grid_block *blocks, int index, int sweeps)
{
	const struct grid_block *neighbours[GRID_DIRECTIONS];

	for (int direction = 0; direction < GRID_DIRECTIONS; direction++) {
		int other = grid_neighbour(index, direction);

		neighbours[direction] = other < 0 ? NULL : &blocks[other];
	}
	grid_relax(&blocks[index], neighbours, sweeps);
}

void grid_run_sequentially(struct grid_block *blocks, struct grid_job job)
{
	for (long half = 0; half < 2 * job.rounds; half++)
		for (int i = 0; i < GRID_BLOCKS; i++)
			if (grid_is_black(i) == half % 2)
				grid_update(blocks, i, job.sweeps);
}

long grid_block_checksum(const struct grid_block *block)
{
	uint32_t words[sizeof(block->cells) / sizeof(uint32_t)], sum = 0;

	memcpy(words, block->cells, sizeof(words));
	for (size_t i = 0; i < sizeof(words) / sizeof(words[0]); i++)
		sum = sum * 31 + words[i];
	return sum;
}

long grid_checksum(const struct grid_block *blocks)
{
	long sum = 0;

	for (int i = 0; i < GRID_BLOCKS; i++)
		sum += grid_block_checksum(&blocks[i]);
	return sum;
}
