/* The external format: round trips, limits, and damaged input. */
#include "term/fixture.h"

static perch_term encode(struct perch_heap *heap, perch_term term)
{
	ssize_t size = perch_encoded_size(term);
	void *data;
	perch_term binary = perch_binary_new(heap, size, &data);

	return perch_encode(term, data, size) == size ? binary : PERCH_NONE;
}

static ssize_t decode(struct perch_heap *heap, perch_term binary, perch_term *term,
		      struct perch_decode_opts opts)
{
	opts.size = sizeof(opts);
	return perch_decode(heap, perch_binary_data(binary), perch_binary_size(binary), term,
			    &opts);
}

#define DECODE(binary, ...) \
	decode(self->heap, binary, &term, (struct perch_decode_opts){ .size = 0, __VA_ARGS__ })

TEST_F(terms, round_trips_and_damage)
{
	for (int i = 0; i < 5000; i++) {
		perch_term original = RANDOM(60), binary = encode(self->heap, original), term;
		ssize_t size = (ssize_t)perch_binary_size(binary);
		unsigned char *bytes = malloc(size);

		ASSERT_EQ(size, DECODE(binary));
		ASSERT_TERM(original, term);
		ASSERT_EQ(-ENOSPC, perch_encode(original, bytes, size - 1));
		ASSERT_EQ(size, perch_encode(original, bytes, size));
		ASSERT_EQ(-EBADMSG, perch_decode(self->heap, bytes,
						 random_below(&self->random, size), &term, NULL));
		for (int hit = 0; hit < 4; hit++) {
			bytes[random_below(&self->random, size)] = 70 +
								   random_below(&self->random, 51);
			if (perch_decode(self->heap, bytes, size, &original, NULL) < 0)
				continue;
			ASSERT_GT(DECODE(encode(self->heap, original)), 0);
			ASSERT_TERM(original, term);
		}
		free(bytes);
		perch_heap_reset(self->heap);
	}
}

TEST_F(terms, older_and_unusual_forms)
{
	static const char *const cases[][2] = {
		{ "<<131,100,1:16,233>>", "é" },
		{ "<<131,115,1,$a>>", "a" },
		{ "<<131,108,0:32,97,1>>", "1" },
		{ "<<131,110,3,1,5,0,0>>", "-5" },
		{ "<<131,77,1:32,3,255>>", "<<7:3>>" },
		{ "<<131,99,\"1.50000000000000000000e+00\",0:40>>", "1.5" },
		{ "<<131,103,115,1,$n,5:32,6:32,2>>", "<n.5.6.2>" },
		{ "<<131,114,2:16,115,1,$n,2,5:32,6:32>>", "#Ref<n.6.5.2>" },
		{ "<<131,116,2:32,97,2,106,97,1,106>>", "#{1 => [], 2 => []}" },
	};
	perch_term term;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		ASSERT_GT(DECODE(T(cases[i][0])), 0);
		ASSERT_TERM(T(cases[i][1]), term);
	}
}

TEST_F(terms, refusals)
{
	size_t atoms = 1;
	perch_term term;

	ASSERT_EQ(-EBADMSG, DECODE(T("<<131,116,2:32,97,1,106,97,1,106>>")));
	ASSERT_EQ(-EBADMSG, DECODE(T("<<131,70,16#7ff:12,0:52>>")));
	ASSERT_EQ(-EBADMSG, DECODE(T("<<131,119,1,255>>")));
	ASSERT_EQ(-ENOTSUP, DECODE(T("<<131,80,1:32>>")));
	ASSERT_EQ(-EBADMSG, DECODE(T("<<131,105,16#ffffffff:32,106>>")));
	ASSERT_LT(heap_bytes(self->heap), 10000);
	ASSERT_GT(DECODE(encode(self->heap, T("{[{a}]}")), .max_depth = 3), 0);
	ASSERT_EQ(-ELOOP, DECODE(encode(self->heap, T("{[{a}]}")), .max_depth = 2));
	ASSERT_EQ(-E2BIG, DECODE(encode(self->heap, T("\"0123456789\"")), .max_bytes = 100));
	ASSERT_EQ(-ENOSPC,
		  DECODE(T("<<131,104,2,119,2,\"q1\",119,2,\"q2\">>"), .atom_budget = &atoms));
	ASSERT_EQ(PERCH_NONE, perch_atom_existing("q2", 2));
	ASSERT_GT(DECODE(T("<<131,119,2,\"q1\">>"), .atom_budget = &atoms), 0);
}

TEST_F(terms, only_this_incarnation_decodes_to_local_pids)
{
	perch_term binary, term;

	term_set_node(PERCH_ATOM("me@host"), 7);
	binary = encode(self->heap, term_pid(5));
	ASSERT_TERM(T("<<131,88,119,7,\"me@host\",5:32,0:32,7:32>>"), binary);
	DECODE(binary);
	ASSERT_EQ(term_pid(5), term);
	term_set_node(PERCH_ATOM("me@host"), 8);
	DECODE(binary);
	ASSERT_TERM(T("<me@host.5.0.7>"), term);
	ASSERT_FALSE(perch_is_local_pid(term));
}

TEST_F(terms, depth_costs_no_c_stack)
{
	perch_term deep = deep_term(self->heap, PERCH_NIL), term;

	ASSERT_GT(DECODE(encode(self->heap, deep)), 0);
	ASSERT_TERM(deep, term);
}

TEST_HARNESS_MAIN
