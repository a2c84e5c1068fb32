/* The resident memory that waiting actors cost the whole process. */
#include "bench.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ACTORS 1000000

/* The kernel counts hugetlb pages apart from the resident set. */
static double resident_bytes(struct perch_actor *self)
{
	FILE *status = fopen("/proc/self/status", "re");
	double kib = 0;
	char line[256];

	bench_check(self, status != NULL);
	while (fgets(line, sizeof(line), status)) {
		char *value = line, *key = strsep(&value, ":");

		if (value && (!strcmp(key, "VmRSS") || !strcmp(key, "HugetlbPages")))
			kib += strtod(value, NULL);
	}
	fclose(status);
	return kib * 1024;
}

static uint64_t idle(struct perch_actor *self, struct bench_run *run)
{
	int64_t count = bench_scaled(ACTORS, run->scale);
	perch_term *pids = malloc(count * sizeof(*pids));
	double before;

	bench_check(self, pids != NULL);
	/* Touched first, so that the list of pids does not count as the actors' memory. */
	for (int64_t i = 0; i < count; i++) {
		pids[i] = PERCH_NIL;
		perch_yield(self);
	}
	before = resident_bytes(self);
	bench_start(run);
	for (int64_t i = 0; i < count; i++)
		pids[i] = bench_spawn(self, &bench_successor, PERCH_NIL);
	/* An answer shows that an actor has started, and is waiting again. */
	for (int64_t i = 0; i < count; i++)
		bench_check(self, !perch_call(self, pids[i], PERCH_SMALL(0), PERCH_INFINITY, NULL));
	bench_stop(run);
	bench_figure(run, "bytes_per_actor", (resident_bytes(self) - before) / (double)count);

	for (int64_t i = 0; i < count; i++)
		bench_send(self, pids[i], PERCH_ATOM("stop"));
	free(pids);
	return count;
}

const struct bench_workload bench_idle = {
	.name = "idle",
	.summary = "resident bytes for each of 1,000,000 waiting actors",
	.run = idle,
	.no_warm_up = true,
};
