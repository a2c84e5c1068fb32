/* What the tests of terms share: a heap that is checked for leaks, and terms from text. */
#ifndef TESTS_TERM_FIXTURE_H
#define TESTS_TERM_FIXTURE_H

#include <perch/external.h>
#include <perch/match.h>
#include <perch/text.h>

#include "common.h"
#include "mem/alloc.h"
#include "term/gc.h"
#include "term/random.h"

#define DEEP (SANITIZED ? 200000 : 1000000)

FIXTURE(terms)
{
	struct perch_heap *heap;
	struct term_random random;
	size_t live_bytes;
};

FIXTURE_SETUP(terms)
{
	self->live_bytes = mem_live_bytes();
	self->random = (struct term_random){ .state = 1, .kinds = RANDOM_ALL };
	self->heap = perch_heap_new();
	ASSERT_NE(NULL, self->heap);
}

FIXTURE_TEARDOWN(terms)
{
	perch_heap_free(self->heap);
	EXPECT_EQ(self->live_bytes, mem_live_bytes());
}

/* Tuples, lists and maps in turn, nested in their first place so that no walk can loop instead. */
static inline perch_term deep_term(struct perch_heap *heap, perch_term core)
{
	for (int i = 0; i < DEEP; i++) {
		if (i % 3 == 0)
			core = perch_tuple(heap, core, PERCH_OK);
		else if (i % 3 == 1)
			core = perch_list(heap, core, PERCH_OK);
		else
			core = perch_map(heap, core, PERCH_OK);
	}
	return core;
}

/* 2^@levels leaves in as many objects as levels. */
static inline perch_term shared_term(struct perch_heap *heap, int levels)
{
	perch_term term = PERCH_NIL;

	for (int i = 0; i < levels; i++)
		term = i % 2 ? perch_cons(heap, term, term) : perch_tuple(heap, term, term);
	return term;
}

#define T(text) parse_term(self->heap, text)
#define RANDOM(budget) random_term(&self->random, self->heap, budget)

#define ASSERT_TERM(expected, seen)                                                      \
	do {                                                                             \
		perch_term expected_ = (expected), seen_ = (seen);                       \
		ASSERT_TRUE(expected_ &&perch_equal(expected_, seen_))                   \
		TH_LOG("expected %s, got %s", PERCH_SHOW(expected_), PERCH_SHOW(seen_)); \
	} while (0)

#endif
