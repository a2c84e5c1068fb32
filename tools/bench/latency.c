/* The latency of calls that arrive at a fixed rate: half of the most that the client can make. */
#include "bench.h"

#include <stdlib.h>

#define CALLS 500000
#define TIMEOUT_MS 5000

/*
 * Makes a call every @interval_ns. Each counts from when it was due, so that a stall shows in every
 * call that it held up.
 */
static void paced_calls(struct perch_actor *self, perch_term server, uint64_t *samples,
			int64_t count, uint64_t interval_ns)
{
	uint64_t due = perch_now_ns();
	perch_term n = perch_int(self, 0);

	for (int64_t i = 0; i < count; i++, due += interval_ns) {
		while (perch_now_ns() < due)
			perch_yield(self);
		bench_check(self, perch_call(self, server, n, TIMEOUT_MS, &n) == 0);
		samples[i] = perch_now_ns() - due;
	}
	bench_check(self, bench_int(self, n) == count);
}

static uint64_t latency(struct perch_actor *self, struct bench_run *run)
{
	int64_t count = bench_scaled(CALLS, run->scale);
	perch_term server = bench_spawn(self, &bench_successor, PERCH_NIL);
	uint64_t *samples = malloc(count * sizeof(*samples)), peak_ns;

	bench_check(self, samples != NULL);
	/* Page faults must not pass for the cost of a call. */
	for (int64_t i = 0; i < count; i++) {
		samples[i] = UINT64_MAX;
		perch_yield(self);
	}
	bench_start(run);
	paced_calls(self, server, samples, count, 0);
	peak_ns = perch_now_ns() - run->started_ns;
	bench_start(run);
	paced_calls(self, server, samples, count, 2 * peak_ns / count);
	bench_stop(run);
	bench_send(self, server, PERCH_ATOM("stop"));

	/* The sort takes longer than a handler should keep its scheduler. */
	perch_bind(self, PERCH_PRIVATE_THREAD);
	bench_percentiles(run, samples, count);
	free(samples);
	return count;
}

const struct bench_workload bench_latency = {
	.name = "latency",
	.summary = "percentiles of 500,000 calls that arrive at half the peak rate",
	.run = latency,
};
