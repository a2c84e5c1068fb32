/* Every workload, in the order in which they are run and shown. */
#include "bench.h"

#include <string.h>

extern const struct bench_workload bench_ring, bench_bigbang, bench_hackbench, bench_fanin;
extern const struct bench_workload bench_spawn_tree, bench_call, bench_timers, bench_idle;
extern const struct bench_workload bench_mandelbrot, bench_random, bench_latency, bench_bystander;
extern const struct bench_workload bench_client_shm, bench_client_socket;
extern const struct bench_workload bench_stencil, bench_stencil100;
extern const struct bench_workload bench_cluster;
extern const struct bench_workload bench_set90, bench_set99, bench_set100, bench_set90_pairs;
extern const struct bench_workload bench_ordered90, bench_ordered99, bench_ordered100;
extern const struct bench_workload bench_ordered90_pairs, bench_table_sizes, bench_table_memory;

/* clang-format off */
const struct bench_workload *const bench_workloads[] = {
	&bench_ring,
	&bench_bigbang,
	&bench_hackbench,
	&bench_fanin,
	&bench_spawn_tree,
	&bench_call,
	&bench_timers,
	&bench_idle,
	&bench_mandelbrot,
	&bench_random,
	&bench_stencil,
	&bench_stencil100,
	&bench_latency,
	&bench_bystander,
	&bench_client_shm,
	&bench_client_socket,
	&bench_cluster,
	&bench_set90,
	&bench_set99,
	&bench_set100,
	&bench_ordered90,
	&bench_ordered99,
	&bench_ordered100,
	&bench_set90_pairs,
	&bench_ordered90_pairs,
	&bench_table_sizes,
	&bench_table_memory,
	NULL,
};
/* clang-format on */

const struct bench_workload *bench_find(const char *name)
{
	for (const struct bench_workload *const *each = bench_workloads; *each; each++) {
		if (!strcmp((*each)->name, name))
			return *each;
	}
	return NULL;
}
