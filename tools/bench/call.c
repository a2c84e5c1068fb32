/* One client calls one server; each call watches the server and has a timeout. */
#include "bench.h"

#define CALLS 1000000
#define TIMEOUT_MS 5000

static uint64_t call(struct perch_actor *self, struct bench_run *run)
{
	int64_t count = bench_scaled(CALLS, run->scale);
	perch_term server = bench_spawn(self, &bench_successor, PERCH_NIL), n = perch_int(self, 0);

	for (int64_t i = 0; i < count; i++)
		bench_check(self, perch_call(self, server, n, TIMEOUT_MS, &n) == 0);
	bench_check(self, bench_int(self, n) == count);
	bench_send(self, server, PERCH_ATOM("stop"));
	return count;
}

const struct bench_workload bench_call = {
	.name = "call",
	.summary = "one client makes 1,000,000 calls, each with a 5 s timeout",
	.run = call,
};
