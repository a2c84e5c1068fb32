/* The operations of the table workloads, which Perch and liburcu share and the Erlang peer repeats. */
#ifndef BENCH_TABLE_MIX_H
#define BENCH_TABLE_MIX_H

#include <stdint.h>

#define MIX_INSERTS (1 << 20)
#define MIX_KEYS (1 << 21)
#define MIX_OPERATIONS (1 << 24)

/* An operation is its key times four, plus one of these. */
enum mix_action {
	MIX_LOOKUP,
	MIX_INSERT,
	MIX_DELETE,
};

/* From 1 to @bound. *@seed starts as 1. */
static inline uint32_t mix_random(uint64_t *seed, uint32_t bound)
{
	*seed = *seed * 48271 % 2147483647;
	return (uint32_t)(*seed % bound) + 1;
}

static inline uint32_t mix_operation(uint64_t *seed, uint32_t keys, uint32_t lookup_percent)
{
	uint32_t key = mix_random(seed, keys), dice = mix_random(seed, 200);

	return key * 4 + (dice <= 2 * lookup_percent ? MIX_LOOKUP : MIX_INSERT + dice % 2);
}

#endif
