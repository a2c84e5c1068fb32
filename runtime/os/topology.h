/* The CPUs that this process may use, in the order in which schedulers should take them. */
#ifndef OS_TOPOLOGY_H
#define OS_TOPOLOGY_H

#include "os/cpumask.h"

struct topology_cpu {
	int cpu;
	int node;
};

struct topology {
	unsigned int count;
	/* The allowed CPUs in placement order: cores before hyperthreads, a node at a time. */
	struct topology_cpu *cpus;
	/* The default scheduler count: the tightest of affinity, cpuset and CPU quota. */
	unsigned int usable;
	/* What set @usable, for the log. */
	char why[128];
};

/*
 * Fills @t. @cpu_list is NULL, or a list such as "0-3,8" to narrow the allowed CPUs to. Returns
 * -EINVAL for a malformed list and -ENODEV when it leaves no CPU, with the cause in @t->why.
 */
int topology_read(struct topology *t, const char *cpu_list);
void topology_free(struct topology *t);

/* Where the facts come from, so that a test can describe a machine that it does not have. */
struct topology_host {
	/* Stands before every path under /proc and /sys. */
	const char *root;
	struct cpumask affinity;
	int (*node_of_cpu)(int cpu);
};

int topology_read_host(struct topology *t, const struct topology_host *host, const char *cpu_list);

/* The firmware's relative cost of reaching one node from another; 10 means local. */
int topology_distance(int node_a, int node_b);

struct cpu_claims;

/*
 * Reorders @t->cpus so that the first @wanted are those that other Perch runtimes use least, and
 * marks them as used until topology_release() or exit. Claims are advice: NULL is no error.
 */
struct cpu_claims *topology_claim(struct topology *t, unsigned int wanted);
void topology_release(struct cpu_claims *claims);

#endif
