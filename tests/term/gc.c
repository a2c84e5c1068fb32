/* The private heap, and the collection of a scratch heap. */
#include "term/fixture.h"

#define KEYS 200

/* What key @key holds after a round with @seed, made again from scratch. */
static perch_term value_for(struct perch_heap *heap, uint64_t seed)
{
	return random_term(&(struct term_random){ seed, RANDOM_ALL }, heap, 20);
}

TEST_F(terms, state_survives_collections_and_failures)
{
	perch_term state = perch_map(self->heap);
	uint64_t seeds[KEYS] = { 0 };
	struct gc_heap *heap = NULL;
	size_t failures = 0;

	ASSERT_EQ(0, gc_keep(&heap, &state));
	for (uint64_t round = 1; round <= 20000; round++) {
		size_t key = random_below(&self->random, KEYS);
		perch_term next = perch_map_put(self->heap, state, PERCH_SMALL(key),
						value_for(self->heap, round));
		int error;

		mem_fail_nth(random_below(&self->random, 3));
		error = round % 1000 ? gc_keep(&heap, &next) : gc_compact(&heap, &next);
		mem_fail_nth(0);
		if (error) {
			ASSERT_EQ(-ENOMEM, error);
			ASSERT_TERM(value_for(self->heap, round),
				    perch_map_get(next, PERCH_SMALL(key)));
			failures++;
		} else {
			state = next;
			seeds[key] = round;
		}
		perch_heap_reset(self->heap);
		key = random_below(&self->random, KEYS);
		if (seeds[key])
			ASSERT_TERM(value_for(self->heap, seeds[key]),
				    perch_map_get(state, PERCH_SMALL(key)));
		ASSERT_LT(gc_bytes(heap), 1 << 20);
	}
	ASSERT_GT(failures, 0);
	state = PERCH_OK;
	ASSERT_EQ(0, gc_keep(&heap, &state));
	ASSERT_EQ(NULL, heap);
}

TEST_F(terms, small_state_stays_small)
{
	struct gc_heap *heap = NULL;

	for (int i = 0; i < 1000; i++) {
		perch_term state = perch_tuple(self->heap, PERCH_OK, PERCH_SMALL(i));

		ASSERT_EQ(0, gc_keep(&heap, &state));
		perch_heap_reset(self->heap);
		ASSERT_EQ(PERCH_SMALL(i), perch_tuple_at(state, 1));
		ASSERT_LT(gc_bytes(heap), i ? 1024 : 128);
	}
	gc_free(heap);
}

TEST_F(terms, dead_binaries_force_collections)
{
	perch_term ballast = PERCH_NIL, state;
	struct gc_heap *heap = NULL;
	void *data;

	for (int i = 0; i < 20000; i++)
		ballast = perch_cons(self->heap, PERCH_OK, ballast);
	for (int i = 0; i < 300; i++) {
		state = perch_tuple(self->heap, ballast,
				    perch_binary_new(self->heap, 1 << 20, &data));
		ASSERT_EQ(0, gc_keep(&heap, &state));
		perch_heap_reset(self->heap);
		ballast = perch_tuple_at(state, 0);
		ASSERT_GT(gc_bytes(heap), 1 << 20);
		ASSERT_LT(gc_bytes(heap), 6 << 20);
	}
	gc_free(heap);
}

TEST_F(terms, sharing_is_preserved)
{
	perch_term state = shared_term(self->heap, 100);
	struct gc_heap *heap = NULL;

	ASSERT_EQ(0, gc_collect_scratch(self->heap, NULL, (perch_term *[]){ &state }, 1));
	ASSERT_EQ(0, gc_keep(&heap, &state));
	ASSERT_EQ(0, gc_compact(&heap, &state));
	ASSERT_EQ(perch_head(state), perch_tail(state));
	ASSERT_LT(gc_bytes(heap), 10000);
	gc_free(heap);
}

TEST_F(terms, scratch_keeps_only_its_roots)
{
	perch_term state = T("{kept, [privately]}"), a = PERCH_NONE, b = PERCH_NIL;
	struct gc_heap *heap = NULL;

	ASSERT_EQ(0, gc_keep(&heap, &state));
	for (uint64_t round = 1; round <= 2000; round++) {
		int error;

		b = a;
		a = perch_tuple(self->heap, state, value_for(self->heap, round));
		mem_fail_nth(random_below(&self->random, 4));
		error = gc_collect_scratch(self->heap, heap, (perch_term *[]){ &a, &b, &a }, 3);
		mem_fail_nth(0);
		ASSERT_TRUE(error == -ENOMEM || heap_bytes(self->heap) < 8192);
		ASSERT_EQ(state, perch_tuple_at(a, 0));
		ASSERT_TERM(value_for(self->heap, round), perch_tuple_at(a, 1));
		if (b)
			ASSERT_TERM(value_for(self->heap, round - 1), perch_tuple_at(b, 1));
	}
	gc_free(heap);
}

TEST_F(terms, depth_costs_no_c_stack)
{
	perch_term deep = deep_term(self->heap, PERCH_NIL), state = deep;
	struct gc_heap *heap = NULL;

	ASSERT_EQ(0, gc_keep(&heap, &state));
	ASSERT_EQ(0, gc_compact(&heap, &state));
	ASSERT_TERM(deep, state);
	gc_free(heap);
}

TEST_HARNESS_MAIN
