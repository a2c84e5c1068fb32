/* The limits that this process's control groups, version 1 or 2, put on it. */
#ifndef OS_CGROUP_H
#define OS_CGROUP_H

#include <limits.h>
#include <stddef.h>

#include "os/cpumask.h"

/* A group's folder, on the way from the process's own group up to the topmost visible one. */
struct cgroup {
	int version;
	char path[PATH_MAX];
	/* The length of the mount point, at the start of @path. */
	size_t mount_length;
};

/*
 * Finds the process's own group for @controller. @root stands before every path, and is "" outside
 * tests. Returns -ENOENT when no mounted hierarchy shows the group.
 */
int cgroup_find(struct cgroup *group, const char *root, const char *controller);

/* The tightest CPU quota of the group and its ancestors, in percent of one CPU; 0 for none. */
unsigned int cgroup_cpu_percent(const char *root);

/* The CPUs of the cpuset, or -ENOENT. */
int cgroup_cpuset(const char *root, struct cpumask *cpus);

#endif
