/* A tree of short-lived actors adds up the numbers of its leaves. */
#include "bench.h"

#include <math.h>

#define FAN_OUT 10
#define DEPTH 6

extern struct perch_behaviour spawn_node;

static void spawn_subtree(struct perch_actor *self, int64_t first, int64_t leaves)
{
	bench_spawn(self, &spawn_node,
		    perch_tuple(self, perch_self(self), perch_int(self, first),
				perch_int(self, leaves)));
}

static void node_init(struct perch_actor *self, perch_term argument)
{
	struct bench_tally *tally = perch_state(self);
	int64_t first = bench_int(self, perch_tuple_at(argument, 1));
	int64_t part = bench_int(self, perch_tuple_at(argument, 2)) / FAN_OUT;

	tally->parent = perch_tuple_at(argument, 0);
	if (!part) {
		tally->left = 1;
		bench_tally_add(self, first);
		return;
	}
	tally->left = FAN_OUT;
	for (int i = 0; i < FAN_OUT; i++)
		spawn_subtree(self, first + i * part, part);
}

static void node_message(struct perch_actor *self, perch_term message)
{
	bench_tally_add(self, bench_int(self, message));
}

PERCH_BEHAVIOUR(spawn_node, .state_size = sizeof(struct bench_tally), .init = node_init,
		.message = node_message);

static uint64_t spawn_tree(struct perch_actor *self, struct bench_run *run)
{
	int64_t leaves = llround(pow(FAN_OUT, fmax(1, round(DEPTH + log10(run->scale)))));

	spawn_subtree(self, 0, leaves);
	bench_check(self, bench_sum(self, 1) == leaves * (leaves - 1) / 2);
	return (FAN_OUT * leaves - 1) / (FAN_OUT - 1);
}

const struct bench_workload bench_spawn_tree = {
	.name = "spawn",
	.summary = "a tree of fan-out 10 sums the numbers of its 1,000,000 leaves",
	.run = spawn_tree,
};
