/* Runs a workload in an actor of its own, and holds what the workloads share. */
#include "bench.h"

#include <math.h>
#include <stdlib.h>

#define DRIVER_NAME PERCH_ATOM("bench_driver")

struct job {
	const struct bench_workload *workload;
	struct bench_run *run;
};

/* The job belongs to the spawner, which waits for this actor's end. */
static void drive(struct perch_actor *self, perch_term address)
{
	const struct job *job = (const struct job *)(uintptr_t)bench_int(self, address);
	struct bench_run *run = job->run;

	bench_start(run);
	run->ops = job->workload->run(self, run);
	if (!run->stopped_ns)
		bench_stop(run);
}

PERCH_BEHAVIOUR(bench_driver, .run = drive);

static perch_term run_once(struct perch_actor *self, const struct job *job, double scale)
{
	perch_term reason;
	int err;

	*job->run = (struct bench_run){ .scale = scale };
	err = perch_spawn_with(
		self, &bench_driver, perch_uint(self, (uintptr_t)job),
		PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_MONITOR, .name = DRIVER_NAME), NULL);
	if (err)
		return err == -EEXIST ? PERCH_ATOM("already_running") : PERCH_ATOM("cannot_spawn");
	while (!perch_match(perch_receive(self, PERCH_INFINITY), "{'DOWN', _, _, _, ~t}", &reason))
		;
	return reason == PERCH_NORMAL ? PERCH_OK : reason;
}

perch_term bench_measure(struct perch_actor *self, const struct bench_workload *workload,
			 double scale, struct bench_run *run)
{
	const struct job job = { workload, run };
	perch_term outcome = workload->no_warm_up ? PERCH_OK : run_once(self, &job, scale);

	return outcome == PERCH_OK ? run_once(self, &job, scale) : outcome;
}

void bench_fail(struct perch_actor *self, const char *what)
{
	perch_term driver = perch_whereis(DRIVER_NAME);
	/* An atom needs no heap, and lack of memory is the likeliest cause. */
	perch_term reason = perch_atom(what) ?: PERCH_ERROR;

	if (driver && driver != perch_self(self))
		perch_send_exit(self, driver, reason);
	perch_exit(self, reason);
}

int64_t bench_scaled(int64_t count, double scale)
{
	return llround(fmax(1, (double)count * scale));
}

void bench_figure(struct bench_run *run, const char *key, double value)
{
	if (run->figure_count < BENCH_FIGURES_MAX)
		run->figures[run->figure_count++] = (struct bench_figure){ key, value };
}

static int compare_samples(const void *left, const void *right)
{
	const uint64_t *a = left, *b = right;

	return (*a > *b) - (*a < *b);
}

void bench_percentiles(struct bench_run *run, uint64_t *samples, int64_t count)
{
	int64_t p50 = count / 2, p99 = count * 99 / 100, p999 = count * 999 / 1000;

	qsort(samples, count, sizeof(*samples), compare_samples);
	bench_figure(run, "p50_ns", (double)samples[p50]);
	bench_figure(run, "p99_ns", (double)samples[p99]);
	bench_figure(run, "p999_ns", (double)samples[p999]);
}

int64_t bench_sum(struct perch_actor *self, int64_t count)
{
	int64_t sum = 0;

	while (count--)
		sum += bench_int(self, perch_receive(self, PERCH_INFINITY));
	return sum;
}

void bench_tally_init(struct perch_actor *self, perch_term argument)
{
	struct bench_tally *tally = perch_state(self);

	bench_check(self, perch_match(argument, "{~p, ~i}", &tally->parent, &tally->left));
}

static perch_term succeed(struct perch_actor *self, perch_term n)
{
	return perch_int(self, bench_int(self, n) + 1);
}

static void end(struct perch_actor *self, perch_term message)
{
	(void)message;
	perch_stop(self, PERCH_NORMAL);
}

PERCH_BEHAVIOUR(bench_successor, .call = succeed, .message = end);
