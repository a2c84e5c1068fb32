/* Timers that are set and cancelled before they fire, as most timeouts are. */
#include "bench.h"

#define TIMERS 2000000
#define DELAY_MS 5000

static uint64_t timers(struct perch_actor *self, struct bench_run *run)
{
	int64_t count = bench_scaled(TIMERS, run->scale);

	for (int64_t i = 0; i < count; i++) {
		int64_t timer = perch_send_after(self, DELAY_MS, perch_self(self),
						 PERCH_ATOM("tick"));

		bench_check(self, timer > 0 && perch_cancel_timer(self, timer) == 0);
	}
	bench_check(self, perch_receive(self, 0) == PERCH_NONE);
	return count;
}

const struct bench_workload bench_timers = {
	.name = "timers",
	.summary = "2,000,000 timers are set and cancelled",
	.run = timers,
};
