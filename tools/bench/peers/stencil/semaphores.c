/*
 * The stencil on ordered locks with a thread for each block: each resource has a circular queue of
 * turns, a handle waits on a POSIX semaphore, and the last releaser posts to the next turn.
 */
#include <err.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>

#include "peer.h"

/* Here every queue has two turns: the owner's write, and its neighbours' reads. */
static struct resource {
	sem_t write, reads[GRID_DIRECTIONS];
	int readers;
	atomic_int released;
} __attribute__((aligned(64))) resources[GRID_BLOCKS];

static struct grid_block *grid;
static struct grid_job work;

static void grant_reads(int index)
{
	for (int d = 0; d < GRID_DIRECTIONS; d++)
		if (grid_neighbour(index, d) >= 0)
			sem_post(&resources[index].reads[d]);
}

static void release_read(struct resource *resource)
{
	if (atomic_fetch_add(&resource->released, 1) + 1 < resource->readers)
		return;
	atomic_store_explicit(&resource->released, 0, memory_order_relaxed);
	sem_post(&resource->write);
}

static void *task(void *own)
{
	int index = (int)((struct resource *)own - resources), others[GRID_DIRECTIONS];

	for (int d = 0; d < GRID_DIRECTIONS; d++)
		others[d] = grid_neighbour(index, d);
	for (long round = 0; round < work.rounds; round++) {
		sem_wait(&resources[index].write);
		/* Opposite directions differ in their lowest bit. */
		for (int d = 0; d < GRID_DIRECTIONS; d++)
			if (others[d] >= 0)
				sem_wait(&resources[others[d]].reads[d ^ 1]);
		grid_update(grid, index, work.sweeps);
		for (int d = 0; d < GRID_DIRECTIONS; d++)
			if (others[d] >= 0)
				release_read(&resources[others[d]]);
		grant_reads(index);
	}
	return NULL;
}

static void set_up(int index)
{
	struct resource *resource = &resources[index];

	*resource = (struct resource){ .readers = 0 };
	sem_init(&resource->write, 0, !grid_is_black(index));
	for (int d = 0; d < GRID_DIRECTIONS; d++) {
		sem_init(&resource->reads[d], 0, grid_is_black(index));
		resource->readers += grid_neighbour(index, d) >= 0;
	}
}

/* Keeps a block's thread on the core of its band, as Perch's workload does with its actors. */
static void place(pthread_attr_t *attributes, int index, int cores)
{
	cpu_set_t allowed, one;
	int nth;

	sched_getaffinity(0, sizeof(allowed), &allowed);
	nth = index * cores / GRID_BLOCKS % CPU_COUNT(&allowed);
	CPU_ZERO(&one);
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
		if (CPU_ISSET(cpu, &allowed) && !nth--)
			CPU_SET(cpu, &one);
	pthread_attr_setaffinity_np(attributes, sizeof(one), &one);
}

void peer_run(struct grid_block *blocks, struct grid_job job, int cores)
{
	pthread_t threads[GRID_BLOCKS];
	pthread_attr_t attributes;

	grid = blocks;
	work = job;
	for (int i = 0; i < GRID_BLOCKS; i++)
		set_up(i);
	pthread_attr_init(&attributes);
	for (int i = 0; i < GRID_BLOCKS; i++) {
		place(&attributes, i, cores);
		if (pthread_create(&threads[i], &attributes, task, &resources[i]))
			errx(1, "cannot start a thread for each block");
	}
	pthread_attr_destroy(&attributes);
	for (int i = 0; i < GRID_BLOCKS; i++)
		pthread_join(threads[i], NULL);
}
