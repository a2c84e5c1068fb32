/* Groups in which every writer streams messages to every listener. */
#include "bench.h"

#define GROUPS 50
#define MEMBERS 20
#define ROUNDS 500

static void listener_message(struct perch_actor *self, perch_term message)
{
	bench_tally_add(self, bench_int(self, perch_tuple_at(message, 1)));
}

PERCH_BEHAVIOUR(hackbench_listener, .state_size = sizeof(struct bench_tally),
		.init = bench_tally_init, .message = listener_message);

static void writer_run(struct perch_actor *self, perch_term listeners)
{
	for (int n = 1; n <= ROUNDS; n++) {
		perch_term message = perch_tuple(self, perch_self(self), perch_int(self, n));
		perch_term listener;

		perch_list_for_each(listener, listeners)
			bench_send(self, listener, message);
	}
}

PERCH_BEHAVIOUR(hackbench_writer, .run = writer_run);

static void start_group(struct perch_actor *self)
{
	perch_term argument = perch_format(self, "{~p, ~i}", perch_self(self), MEMBERS * ROUNDS);
	perch_term all = PERCH_NIL;

	for (int i = 0; i < MEMBERS; i++)
		all = perch_cons(self, bench_spawn(self, &hackbench_listener, argument), all);
	for (int i = 0; i < MEMBERS; i++)
		bench_spawn(self, &hackbench_writer, all);
}

static uint64_t hackbench(struct perch_actor *self, struct bench_run *run)
{
	int64_t groups = bench_scaled(GROUPS, run->scale);
	int64_t messages = groups * MEMBERS * MEMBERS * ROUNDS;

	for (int64_t group = 0; group < groups; group++)
		start_group(self);
	bench_check(self, bench_sum(self, groups * MEMBERS) == messages * (ROUNDS + 1) / 2);
	return messages;
}

const struct bench_workload bench_hackbench = {
	.name = "hackbench",
	.summary = "in each of 50 groups, 20 writers send 500 messages to each of 20 listeners",
	.run = hackbench,
};
