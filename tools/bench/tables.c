/* Actors that share one table: a mix of lookups, inserts and deletes on random keys. */
#include "bench.h"

#include <math.h>
#include <stdlib.h>

#include "table_mix.h"

#define COLLECT_EVERY 32

struct mix {
	enum perch_table_type type;
	uint32_t lookup_percent;
	bool pairs; /* rows are {Key, Value}, and otherwise {Key} */
	int64_t inserts, keys, operations;
};

struct share {
	perch_term parent, table;
	bool pairs;
	const uint32_t *operations;
	int64_t count;
};

static inline int insert(struct perch_actor *self, perch_term table, perch_term key, bool pairs)
{
	return perch_table_insert(self, table,
				  pairs ? perch_tuple(self, key, key) : perch_tuple(self, key));
}

static void worker_run(struct perch_actor *self, perch_term argument)
{
	struct share share = *(const struct share *)perch_binary_data(argument);
	int64_t found = 0;

	for (int64_t i = 0; i < share.count; i++) {
		perch_term key = PERCH_SMALL(share.operations[i] / 4), rows;
		enum mix_action action = share.operations[i] % 4;

		if (action == MIX_LOOKUP) {
			bench_check(self, !perch_table_lookup(self, share.table, key, &rows));
			found += perch_tuple_at(perch_head(rows), 0) == key;
		} else if (action == MIX_INSERT) {
			bench_check(self, !insert(self, share.table, key, share.pairs));
		} else {
			perch_table_delete(self, share.table, key);
		}
		if (i % COLLECT_EVERY == 0)
			perch_collect(self);
	}
	bench_send(self, share.parent, PERCH_SMALL(found));
}

PERCH_BEHAVIOUR(table_worker, .run = worker_run);

static struct perch_table_info info_of(struct perch_actor *self, perch_term table)
{
	struct perch_table_info info = { .size = sizeof(info) };

	bench_check(self, !perch_table_info(self, table, &info));
	return info;
}

static perch_term filled_table(struct perch_actor *self, const struct mix *mix, uint64_t *seed)
{
	perch_term table;

	bench_check(self, !perch_table_new(self,
					   PERCH_TABLE_OPTIONS(.type = mix->type,
							       .access = PERCH_TABLE_PUBLIC),
					   &table));
	for (int64_t i = 0; i < mix->inserts; i++) {
		bench_check(self, !insert(self, table, PERCH_SMALL(mix_random(seed, mix->keys)),
					  mix->pairs));
		if (i % COLLECT_EVERY == 0)
			perch_collect(self);
	}
	return table;
}

/* Times the operations, and returns how many lookups found their row. */
static int64_t operate(struct perch_actor *self, struct bench_run *run, const struct mix *mix,
		       perch_term table, const uint32_t *operations)
{
	unsigned int workers = perch_schedulers_online();
	int64_t found;

	bench_start(run);
	for (unsigned int i = 0; i < workers; i++) {
		int64_t first = mix->operations * i / workers;
		struct share share = { perch_self(self), table, mix->pairs, operations + first,
				       mix->operations * (i + 1) / workers - first };

		bench_check(self, !perch_spawn_with(self, &table_worker,
						    perch_binary(self, &share, sizeof(share)),
						    PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_BOUND,
									.scheduler = i),
						    NULL));
	}
	found = bench_sum(self, workers);
	bench_stop(run);
	return found;
}

/* Returns a checksum: the rows at the start and, if nothing is written, the rows found. */
static int64_t run_mix(struct perch_actor *self, struct bench_run *run, const struct mix *mix)
{
	uint32_t *operations = malloc(mix->operations * sizeof(*operations));
	uint64_t seed = 1, counted;
	perch_term table = filled_table(self, mix, &seed);
	int64_t rows = (int64_t)info_of(self, table).rows, found;

	bench_check(self, operations != NULL);
	for (int64_t i = 0; i < mix->operations; i++) {
		operations[i] = mix_operation(&seed, mix->keys, mix->lookup_percent);
		perch_yield(self);
	}
	found = operate(self, run, mix, table, operations);
	free(operations);
	bench_check(self, found > mix->operations / 4 || mix->operations < 1000);
	bench_check(self,
		    !perch_table_select_count(self, table,
					      perch_format(self, "[{'_', [], [true]}]"), &counted));
	bench_check(self, counted == info_of(self, table).rows && !perch_table_drop(self, table));
	return rows + (mix->lookup_percent == 100 ? found : 0);
}

static uint64_t standard_mix(struct perch_actor *self, struct bench_run *run, struct mix mix)
{
	mix.inserts = MIX_INSERTS;
	mix.keys = MIX_KEYS;
	mix.operations = bench_scaled(MIX_OPERATIONS, run->scale);
	bench_figure(run, "checksum", (double)run_mix(self, run, &mix));
	return mix.operations;
}

#define MIX_WORKLOAD(id, table_type, percent, with_values, words)                          \
	static uint64_t id(struct perch_actor *self, struct bench_run *run)                \
	{                                                                                  \
		return standard_mix(self, run,                                             \
				    (struct mix){ .type = PERCH_TABLE_##table_type,        \
						  .lookup_percent = (percent),             \
						  .pairs = (with_values) });               \
	}                                                                                  \
	const struct bench_workload bench_##id = {                                         \
		.name = #id, .summary = #percent "% lookups in a shared " words, .run = id \
	}

MIX_WORKLOAD(set90, SET, 90, false, "set of {Key}");
MIX_WORKLOAD(set99, SET, 99, false, "set of {Key}");
MIX_WORKLOAD(set100, SET, 100, false, "set of {Key}");
MIX_WORKLOAD(ordered90, ORDERED_SET, 90, false, "ordered set of {Key}");
MIX_WORKLOAD(ordered99, ORDERED_SET, 99, false, "ordered set of {Key}");
MIX_WORKLOAD(ordered100, ORDERED_SET, 100, false, "ordered set of {Key}");
MIX_WORKLOAD(set90_pairs, SET, 90, true, "set of {Key, Value}");
MIX_WORKLOAD(ordered90_pairs, ORDERED_SET, 90, true, "ordered set of {Key, Value}");

static uint64_t table_sizes(struct perch_actor *self, struct bench_run *run)
{
	static const char *const keys[2][3] = { { "set_1e5_ns", "set_1e6_ns", "set_1e7_ns" },
						{ "ordered_1e5_ns", "ordered_1e6_ns",
						  "ordered_1e7_ns" } };
	struct mix mix = { .lookup_percent = 90, .pairs = true };
	struct bench_run part;

	mix.operations = bench_scaled(MIX_OPERATIONS / 8, run->scale);
	for (mix.type = PERCH_TABLE_SET; mix.type <= PERCH_TABLE_ORDERED_SET; mix.type++) {
		for (int size = 0; size < 3; size++) {
			/* That many inserts leave half of the keys in the table. */
			mix.keys = 2 * bench_scaled(100000, pow(10, size) * fmin(run->scale, 1));
			mix.inserts = bench_scaled(mix.keys, M_LN2);
			run_mix(self, &part, &mix);
			bench_figure(run, keys[mix.type][size],
				     bench_seconds(&part) * 1e9 / (double)mix.operations);
		}
	}
	return 6 * mix.operations;
}

const struct bench_workload bench_table_sizes = {
	.name = "table_sizes",
	.summary = "ns an operation on tables of 100,000 to 10,000,000 pairs",
	.run = table_sizes,
	.no_warm_up = true,
};

static uint64_t table_memory(struct perch_actor *self, struct bench_run *run)
{
	static const char *const keys[2][2] = { { "set_key_bytes", "set_pair_bytes" },
						{ "ordered_key_bytes", "ordered_pair_bytes" } };
	struct mix mix = { .inserts = bench_scaled(MIX_INSERTS, run->scale), .keys = MIX_KEYS };

	for (int variant = 0; variant < 4; variant++) {
		struct perch_table_info info;
		uint64_t seed = 1;

		mix.type = variant / 2;
		mix.pairs = variant % 2;
		info = info_of(self, filled_table(self, &mix, &seed));
		bench_figure(run, keys[mix.type][mix.pairs],
			     (double)info.bytes / (double)info.rows);
		bench_check(self, !perch_table_drop(self, info.id));
	}
	return 4 * mix.inserts;
}

const struct bench_workload bench_table_memory = {
	.name = "table_memory",
	.summary = "bytes a row in sets and ordered sets, after 1,048,576 inserts",
	.run = table_memory,
	.no_warm_up = true,
};
