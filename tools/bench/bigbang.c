/* Every actor pings every other, and answers each ping with a pong. */
#include "bench.h"

#include <math.h>

#define ACTORS 1000

static void bang_message(struct perch_actor *self, perch_term message)
{
	perch_term tag = perch_tuple_at(message, 0), body = perch_tuple_at(message, 1);
	perch_term me = perch_self(self), other, ping;

	if (tag == PERCH_ATOM("ping")) {
		bench_send(self, body, perch_tuple(self, PERCH_ATOM("pong"), me));
		bench_tally_add(self, 1);
	} else if (tag == PERCH_ATOM("pong")) {
		bench_tally_add(self, 1);
	} else {
		ping = perch_tuple(self, PERCH_ATOM("ping"), me);
		perch_list_for_each(other, body) {
			if (other != me)
				bench_send(self, other, ping);
		}
	}
}

PERCH_BEHAVIOUR(bigbang_member, .state_size = sizeof(struct bench_tally), .init = bench_tally_init,
		.message = bang_message);

static uint64_t bigbang(struct perch_actor *self, struct bench_run *run)
{
	int64_t count = bench_scaled(ACTORS, fmax(sqrt(run->scale), 2.0 / ACTORS));
	perch_term argument = perch_format(self, "{~p, ~i}", perch_self(self), 2 * (count - 1));
	perch_term all = PERCH_NIL, start, member;

	for (int64_t i = 0; i < count; i++)
		all = perch_cons(self, bench_spawn(self, &bigbang_member, argument), all);
	start = perch_format(self, "{start, ~l}", all);
	bench_check(self, start != PERCH_NONE);
	perch_list_for_each(member, all)
		bench_send(self, member, start);
	bench_check(self, bench_sum(self, count) == 2 * count * (count - 1));
	return 2 * count * (count - 1);
}

const struct bench_workload bench_bigbang = {
	.name = "bigbang",
	.summary = "each of 1,000 actors pings all the others, and answers their pings",
	.run = bigbang,
};
