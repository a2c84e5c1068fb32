/* Sets of CPUs, and the kernel's list syntax for them. */
#include "os/cpumask.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "os/compiler.h"
#include "os/sysfile.h"

#define SEPARATORS ", \t\r\n"

unsigned int cpumask_count(const struct cpumask *mask)
{
	unsigned int count = 0;

	for (size_t i = 0; i < ARRAY_SIZE(mask->words); i++)
		count += __builtin_popcountll(mask->words[i]);
	return count;
}

void cpumask_and(struct cpumask *mask, const struct cpumask *other)
{
	for (size_t i = 0; i < ARRAY_SIZE(mask->words); i++)
		mask->words[i] &= other->words[i];
}

static int parse_cpu(const char **text)
{
	unsigned long cpu;
	char *end;

	if (!isdigit((unsigned char)**text))
		return -EINVAL;
	cpu = strtoul(*text, &end, 10);
	*text = end;
	return cpu < CPUMASK_MAX ? (int)cpu : -EINVAL;
}

int cpumask_parse(struct cpumask *mask, const char *list)
{
	memset(mask, 0, sizeof(*mask));
	list += strspn(list, SEPARATORS);
	do {
		int first = parse_cpu(&list), last = first;

		if (*list == '-') {
			list++;
			last = parse_cpu(&list);
		}
		if (first < 0 || last < first)
			return -EINVAL;
		for (int cpu = first; cpu <= last; cpu++)
			cpumask_set(mask, cpu);
		list += strspn(list, SEPARATORS);
	} while (*list);
	return 0;
}

int cpumask_read(struct cpumask *mask, const char *folder, const char *name)
{
	char *list = sysfile_read(folder, name);
	int err = list ? cpumask_parse(mask, list) : -ENOENT;

	free(list);
	return err;
}
