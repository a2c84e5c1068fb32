/* Orders the allowed CPUs for the schedulers, and works out how many of them can be kept busy. */
#include "os/topology.h"

#include <errno.h>
#include <numa.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "os/cgroup.h"
#include "os/compiler.h"

#define DISTANCE_LOCAL 10
#define DISTANCE_REMOTE 20

struct place {
	/* 0 for the first allowed hardware thread of its core, 1 for the second, and so on. */
	int thread;
	struct topology_cpu where;
};

static int compare_places(const void *left, const void *right)
{
	const struct place *a = left, *b = right;

	if (a->thread != b->thread)
		return a->thread - b->thread;
	if (a->where.node != b->where.node)
		return a->where.node - b->where.node;
	return a->where.cpu - b->where.cpu;
}

static int thread_in_core(const char *root, const struct cpumask *allowed, int cpu)
{
	struct cpumask siblings;
	char name[80];
	int thread = 0;

	snprintf(name, sizeof(name), "sys/devices/system/cpu/cpu%d/topology/thread_siblings_list",
		 cpu);
	if (cpumask_read(&siblings, root, name))
		return 0;
	cpumask_and(&siblings, allowed);
	for (int other = 0; other < cpu; other++)
		thread += cpumask_test(&siblings, other);
	return thread;
}

static int place_cpus(struct topology *t, const struct topology_host *host,
		      const struct cpumask *allowed, unsigned int count)
{
	struct place *places = calloc(count, sizeof(*places));

	if (!places)
		return -ENOMEM;
	t->cpus = calloc(count, sizeof(*t->cpus));
	if (!t->cpus) {
		free(places);
		return -ENOMEM;
	}
	for (int cpu = 0; t->count < count; cpu++) {
		if (!cpumask_test(allowed, cpu))
			continue;
		places[t->count++] = (struct place){
			.thread = thread_in_core(host->root, allowed, cpu),
			.where = { .cpu = cpu, .node = host->node_of_cpu(cpu) },
		};
	}
	qsort(places, count, sizeof(*places), compare_places);
	for (unsigned int i = 0; i < count; i++)
		t->cpus[i] = places[i].where;
	free(places);
	return 0;
}

/* Narrows @allowed to the cpuset, and names what it then stands for. */
static const char *apply_cpuset(const char *root, struct cpumask *allowed)
{
	struct cpumask cpuset, online;
	unsigned int size;

	if (cgroup_cpuset(root, &cpuset))
		return "the affinity mask";
	size = cpumask_count(&cpuset);
	cpumask_and(&cpuset, allowed);
	/* The kernel keeps the two in step; they can be disjoint only in the middle of a change. */
	if (cpumask_count(&cpuset))
		*allowed = cpuset;
	if (cpumask_count(&cpuset) < size ||
	    (!cpumask_read(&online, root, "sys/devices/system/cpu/online") &&
	     cpumask_count(&online) == size))
		return "the affinity mask";
	return "the cpuset";
}

int topology_read_host(struct topology *t, const struct topology_host *host, const char *cpu_list)
{
	struct cpumask allowed = host->affinity, listed;
	const char *limit = apply_cpuset(host->root, &allowed);
	unsigned int count = cpumask_count(&allowed), percent = cgroup_cpu_percent(host->root);

	memset(t, 0, sizeof(*t));
	if (cpu_list) {
		if (cpumask_parse(&listed, cpu_list)) {
			snprintf(t->why, sizeof(t->why), "\"%.64s\" is no CPU list such as 0-3,8",
				 cpu_list);
			return -EINVAL;
		}
		cpumask_and(&allowed, &listed);
	}
	t->usable = cpumask_count(&allowed);
	if (!t->usable) {
		snprintf(t->why, sizeof(t->why), "%s allows none of the listed CPUs", limit);
		return -ENODEV;
	}
	if (t->usable < count)
		limit = "the CPU list";
	count = t->usable;

	/* Rounding up lets a quota of 150% be spent in full. */
	if (percent && DIV_ROUND_UP(percent, 100) < count)
		t->usable = DIV_ROUND_UP(percent, 100);
	if (percent && percent < count * 100)
		snprintf(t->why, sizeof(t->why), "the cgroup's CPU quota is %u%%", percent);
	else
		snprintf(t->why, sizeof(t->why), "%s allows %u CPU%s", limit, count,
			 count == 1 ? "" : "s");
	return place_cpus(t, host, &allowed, count);
}

static int node_of_cpu(int cpu)
{
	int node = numa_available() < 0 ? 0 : numa_node_of_cpu(cpu);

	return max(node, 0);
}

int topology_read(struct topology *t, const char *cpu_list)
{
	struct topology_host host = { .root = "", .node_of_cpu = node_of_cpu };

	if (sched_getaffinity(0, sizeof(host.affinity), (cpu_set_t *)&host.affinity)) {
		int err = -errno;

		*t = (struct topology){ .why = "the affinity mask cannot be read" };
		return err;
	}
	return topology_read_host(t, &host, cpu_list);
}

void topology_free(struct topology *t)
{
	free(t->cpus);
	t->cpus = NULL;
	t->count = 0;
}

int topology_distance(int node_a, int node_b)
{
	int distance;

	if (node_a == node_b)
		return DISTANCE_LOCAL;
	distance = numa_available() < 0 ? 0 : numa_distance(node_a, node_b);
	return distance > 0 ? distance : DISTANCE_REMOTE;
}
