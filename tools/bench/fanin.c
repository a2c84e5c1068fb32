/* Many actors send to one. */
#include "bench.h"

#define SENDERS 100
#define MESSAGES 50000

static void sink_message(struct perch_actor *self, perch_term message)
{
	bench_tally_add(self, bench_int(self, message));
}

PERCH_BEHAVIOUR(fanin_sink, .state_size = sizeof(struct bench_tally), .init = bench_tally_init,
		.message = sink_message);

static void sender_run(struct perch_actor *self, perch_term argument)
{
	perch_term sink = perch_tuple_at(argument, 0);

	for (int64_t n = bench_int(self, perch_tuple_at(argument, 1)); n > 0; n--)
		bench_send(self, sink, perch_int(self, n));
}

PERCH_BEHAVIOUR(fanin_sender, .run = sender_run);

static uint64_t fanin(struct perch_actor *self, struct bench_run *run)
{
	int64_t each = bench_scaled(MESSAGES, run->scale);
	perch_term sink =
		bench_spawn(self, &fanin_sink,
			    perch_format(self, "{~p, ~i}", perch_self(self), SENDERS * each));

	for (int i = 0; i < SENDERS; i++)
		bench_spawn(self, &fanin_sender, perch_format(self, "{~p, ~i}", sink, each));
	bench_check(self, bench_sum(self, 1) == SENDERS * each * (each + 1) / 2);
	return SENDERS * each;
}

const struct bench_workload bench_fanin = {
	.name = "fanin",
	.summary = "100 actors send 50,000 integers each to one",
	.run = fanin,
};
