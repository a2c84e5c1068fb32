/* Order, arithmetic, both text directions and the external format, judged by Erlang/OTP. */
#include "term/fixture.h"
#include "term/oracle.h"

#define CASES 6000

enum {
	ECHO,
	ORDER,
	EQUAL,
	SUM,
	ENCODED,
	PARSED,
	WRITTEN,
	PRETTY
};

static perch_term text_of(struct perch_heap *heap, perch_term term)
{
	char *text = perch_print_alloc(term, 0);
	perch_term binary = perch_string(heap, text);

	free(text);
	return binary;
}

static perch_term parse_binary(struct perch_heap *heap, perch_term text)
{
	perch_term term;

	perch_parse(heap, perch_binary_data(text), perch_binary_size(text), &term, NULL);
	return term;
}

static perch_term encode(struct perch_heap *heap, perch_term term)
{
	static char buffer[1 << 16];

	return perch_binary(heap, buffer, perch_encode(term, buffer, sizeof(buffer)));
}

/* Half the time, something of the same type, so that more than the types is compared. */
static perch_term partner(struct term_random *random, struct perch_heap *heap, perch_term a)
{
	bool similar = random_below(random, 2);

	for (;;) {
		perch_term b = random_term(random, heap, 1 + random_below(random, 8));

		if (!similar || (perch_is_number(a) && perch_is_number(b)) ||
		    (perch_is_map(a) && perch_is_map(b)) ||
		    (perch_tag_of(a) == perch_tag_of(b) && perch_kind_of(a) == perch_kind_of(b)))
			return b;
	}
}

/* Erlang has no syntax for the pids of other nodes, so only the even cases have them. */
static perch_term make_cases(struct term_random *random, struct perch_heap *heap)
{
	perch_term cases = PERCH_NIL;

	for (int i = CASES; i-- > 0;) {
		perch_term a, b;

		random->kinds = RANDOM_FUNS | (i % 2 ? 0 : RANDOM_REMOTE);
		a = random_term(random, heap, i % 3 ? 1 : i % 5 ? 5 : 100);
		b = partner(random, heap, a);
		cases = perch_cons(
			heap, perch_tuple(heap, a, b, text_of(heap, i % 2 ? a : PERCH_OK)), cases);
	}
	return cases;
}

TEST_F(terms, erlang_agrees)
{
	struct perch_heap *heap = self->heap;
	perch_term cases = make_cases(&self->random, heap), verdict;
	perch_term answer = oracle_ask(heap, PERCH_SOURCE_DIR "/tests/term/oracle.escript", cases);
	int count = 0;

	if (answer == PERCH_UNDEFINED)
		SKIP(return, "escript is not installed");
	perch_list_for_each(verdict, perch_tuple_at(answer, 0)) {
		perch_term a = perch_tuple_at(perch_head(cases), 0);
		perch_term b = perch_tuple_at(perch_head(cases), 1);

		cases = perch_tail(cases);
		ASSERT_TERM(a, perch_tuple_at(verdict, ECHO));
		EXPECT_EQ(perch_tuple_at(verdict, ORDER), PERCH_SMALL(perch_compare(a, b)))
		TH_LOG("%s and %s", PERCH_SHOW(a), PERCH_SHOW(b));
		ASSERT_EQ(perch_tuple_at(verdict, EQUAL), perch_bool(perch_equal(a, b)));
		if (perch_is_int(a) && perch_is_int(b))
			ASSERT_TERM(perch_tuple_at(verdict, SUM), perch_add(heap, a, b));
		/* Erlang writes a large map in the order of its hashes. */
		ASSERT_EQ((ssize_t)perch_binary_size(perch_tuple_at(verdict, ENCODED)),
			  perch_encoded_size(a));
		if (count % 3)
			ASSERT_TERM(perch_tuple_at(verdict, ENCODED), encode(heap, a));
		if (perch_is_number(a))
			ASSERT_TERM(perch_tuple_at(verdict, WRITTEN), text_of(heap, a));
		if (count++ % 2 == 0)
			continue;
		ASSERT_TERM(perch_tuple(heap, PERCH_OK, a), perch_tuple_at(verdict, PARSED));
		ASSERT_TERM(a, parse_binary(heap, perch_tuple_at(verdict, WRITTEN)));
		ASSERT_TERM(a, parse_binary(heap, perch_tuple_at(verdict, PRETTY)));
	}
	ASSERT_EQ(CASES, count);

	perch_list_for_each(verdict, perch_tuple_at(answer, 1)) {
		ASSERT_TERM(perch_tuple_at(verdict, 1), encode(heap, perch_tuple_at(verdict, 0)));
		count++;
	}
	ASSERT_EQ(CASES + 4, count);
}

TEST_HARNESS_MAIN
