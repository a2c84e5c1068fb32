/* The latency of calls to innocent actors, while handlers get stuck on every scheduler. */
#include "bench.h"

#include <stdlib.h>
#include <time.h>

#define EPISODES 20
#define STUCK_NS 80000000
#define INTERVAL_NS 500000
#define CALLS_EACH (STUCK_NS / INTERVAL_NS)
#define SCHEDULERS_MAX 512
#define TIMEOUT_MS 5000

static void sleep_until(uint64_t ns)
{
	const struct timespec until = { (time_t)(ns / 1000000000), (long)(ns % 1000000000) };

	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL);
}

static void spin(struct perch_actor *self, perch_term until)
{
	for (uint64_t ns = bench_int(self, until); perch_now_ns() < ns;)
		;
}

static void block(struct perch_actor *self, perch_term until)
{
	sleep_until(bench_int(self, until));
}

PERCH_BEHAVIOUR(bystander_spinner, .run = spin);
PERCH_BEHAVIOUR(bystander_sleeper, .run = block);

static perch_term spawn_on(struct perch_actor *self, unsigned int scheduler,
			   const struct perch_behaviour *behaviour, perch_term argument)
{
	const struct perch_spawn_options *options = PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_BOUND,
									.scheduler = scheduler);
	perch_term pid;

	bench_check(self, perch_spawn_with(self, behaviour, argument, options, &pid) == 0);
	return pid;
}

/* The calls begin as the handlers get stuck, and each counts from when it was due. */
static void episode(struct perch_actor *self, const perch_term *servers, uint64_t *samples)
{
	uint64_t due = perch_now_ns();
	perch_term until = perch_uint(self, due + STUCK_NS);

	for (unsigned int id = 0; id < perch_schedulers(); id++) {
		spawn_on(self, id, &bystander_spinner, until);
		spawn_on(self, id, &bystander_sleeper, until);
	}
	for (unsigned int i = 0; i < CALLS_EACH; i++, due += INTERVAL_NS) {
		sleep_until(due);
		bench_check(self, perch_call(self, servers[i % perch_schedulers()], PERCH_SMALL(0),
					     TIMEOUT_MS, NULL) == 0);
		samples[i] = perch_now_ns() - due;
	}
	sleep_until(due + STUCK_NS / 10);
}

static uint64_t bystander(struct perch_actor *self, struct bench_run *run)
{
	int64_t count = bench_scaled(EPISODES, run->scale) * CALLS_EACH;
	uint64_t *samples = malloc(count * sizeof(*samples));
	perch_term servers[SCHEDULERS_MAX] = {};

	bench_check(self, samples && perch_bind(self, PERCH_PRIVATE_THREAD) == 0);
	for (unsigned int id = 0; id < perch_schedulers(); id++)
		servers[id] = spawn_on(self, id, &bench_successor, PERCH_NIL);
	for (int64_t done = 0; done < count; done += CALLS_EACH)
		episode(self, servers, samples + done);
	for (unsigned int id = 0; id < perch_schedulers(); id++)
		bench_send(self, servers[id], PERCH_ATOM("stop"));
	bench_percentiles(run, samples, count);
	free(samples);
	return count;
}

const struct bench_workload bench_bystander = {
	.name = "bystander",
	.summary =
		"percentiles of calls beside a spinning and a sleeping handler on every scheduler",
	.run = bystander,
};
