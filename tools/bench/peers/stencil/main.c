/* The command line of the stencil's peers. "make bench" compares their checksum with Perch's. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "peer.h"

static struct grid_block blocks[GRID_BLOCKS];

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static double seconds_for(struct grid_job job, int cores)
{
	double started;

	memset(blocks, 0, sizeof(blocks));
	started = now();
	peer_run(blocks, job, cores);
	return now() - started;
}

int main(int argc, char **argv)
{
	int cores = argc == 4 ? (int)strtol(argv[3], NULL, 10) : 0;
	struct grid_job job;
	double seconds;

	if (argc == 2 && !strcmp(argv[1], "--list")) {
		puts("stencil stencil100");
		return 0;
	}
	if (cores < 1 || (strcmp(argv[1], "stencil") != 0 && strcmp(argv[1], "stencil100") != 0)) {
		fprintf(stderr, "usage: %s --list | stencil|stencil100 SCALE THREADS\n", argv[0]);
		return 2;
	}
	job = strcmp(argv[1], "stencil") ? GRID_COARSE : GRID_FINE;
	job.rounds = lround(fmax(1, (double)job.rounds * strtod(argv[2], NULL)));
	seconds_for(job, cores);
	seconds = seconds_for(job, cores);
	printf("{\"name\": \"%s\", \"ops\": %ld, \"seconds\": %f, \"checksum\": %ld}\n", argv[1],
	       job.rounds * GRID_BLOCKS, seconds, grid_checksum(blocks));
	return 0;
}
