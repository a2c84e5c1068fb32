/* What each of the stencil's peers provides to their common main(). */
#ifndef BENCH_STENCIL_PEER_H
#define BENCH_STENCIL_PEER_H

#include "../../stencil_grid.h"

/* Does the job on an array of GRID_BLOCKS, with @cores to use. */
void peer_run(struct grid_block *blocks, struct grid_job job, int cores);

#endif
