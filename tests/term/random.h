/* Seeded random terms, rich in awkward cases. Other folders add ../term/random.o to their tests. */
#ifndef TESTS_TERM_RANDOM_H
#define TESTS_TERM_RANDOM_H

#include <perch/term.h>

/* What to make beyond numbers, atoms, bitstrings, tuples, lists and maps. */
enum {
	RANDOM_REMOTE = 1, /* pids, references and ports of other nodes */
	RANDOM_LOCAL = 2, /* pids and references of this node, which name nothing */
	RANDOM_FUNS = 4, /* of the form fun m:f/1 */
	RANDOM_NEGATIVE_ZERO = 8, /* which OTP before 27 cannot tell from 0.0 */
	RANDOM_ALL = 15,
};

/* Start with { .state = seed }. */
struct term_random {
	uint64_t state;
	unsigned int kinds;
};

uint64_t random_word(struct term_random *random);
uint64_t random_below(struct term_random *random, uint64_t bound);

/* A term of up to about @budget subterms. Small ones often repeat, or are equal only by ==. */
perch_term random_term(struct term_random *random, struct perch_heap *heap, unsigned int budget);

#endif
