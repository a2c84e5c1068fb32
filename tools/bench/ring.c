/* One token goes round a ring of actors, so only one of them ever has work. */
#include "bench.h"

#define ACTORS 1000
#define HOPS 5000000

struct relay {
	perch_term next, root;
	int64_t index;
};

static void relay_init(struct perch_actor *self, perch_term argument)
{
	struct relay *relay = perch_state(self);

	bench_check(self, perch_match(argument, "{~i, ~t, ~p}", &relay->index, &relay->next,
				      &relay->root));
}

static void relay_message(struct perch_actor *self, perch_term message)
{
	struct relay *relay = perch_state(self);
	int64_t left;

	if (perch_get_int(message, &left)) {
		if (left)
			bench_send(self, relay->next, perch_int(self, left - 1));
		else
			bench_send(self, relay->root, perch_int(self, relay->index));
	} else if (perch_is_pid(message)) {
		relay->next = message;
	} else {
		bench_send(self, relay->next, message);
		perch_stop(self, PERCH_NORMAL);
	}
}

PERCH_BEHAVIOUR(ring_relay, .state_size = sizeof(struct relay), .init = relay_init,
		.message = relay_message);

static perch_term add_relay(struct perch_actor *self, int index, perch_term next)
{
	return bench_spawn(self, &ring_relay,
			   perch_tuple(self, perch_int(self, index), next, perch_self(self)));
}

static uint64_t ring(struct perch_actor *self, struct bench_run *run)
{
	int64_t hops = bench_scaled(HOPS, run->scale);
	perch_term first = add_relay(self, 0, PERCH_UNDEFINED), next = first;

	for (int index = ACTORS - 1; index > 0; index--)
		next = add_relay(self, index, next);
	bench_send(self, first, next);
	bench_send(self, first, perch_int(self, hops));
	bench_check(self, bench_sum(self, 1) == hops % ACTORS);
	bench_send(self, first, PERCH_ATOM("stop"));
	return hops;
}

const struct bench_workload bench_ring = {
	.name = "ring",
	.summary = "one token makes 5,000,000 hops round 1,000 actors",
	.run = ring,
};
