/* Sets of CPUs, as large as the largest kernel configuration. */
#ifndef OS_CPUMASK_H
#define OS_CPUMASK_H

#include <stdbool.h>
#include <stdint.h>

#define CPUMASK_MAX 8192

/* The layout is that of sched_getaffinity(2). */
struct cpumask {
	uint64_t words[CPUMASK_MAX / 64];
};

static inline void cpumask_set(struct cpumask *mask, unsigned int cpu)
{
	mask->words[cpu / 64] |= 1ULL << (cpu % 64);
}

static inline bool cpumask_test(const struct cpumask *mask, unsigned int cpu)
{
	return mask->words[cpu / 64] >> (cpu % 64) & 1;
}

unsigned int cpumask_count(const struct cpumask *mask);

/* Removes from @mask what @other lacks. */
void cpumask_and(struct cpumask *mask, const struct cpumask *other);

/* Parses CPUs and ranges, parted by commas or spaces: "0-3,8". An empty list is -EINVAL too. */
int cpumask_parse(struct cpumask *mask, const char *list);

/* Parses such a list from the file @name in @folder. */
int cpumask_read(struct cpumask *mask, const char *folder, const char *name);

#endif
