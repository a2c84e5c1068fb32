/* Integers of any size as sign and magnitude, and their order among floats. */
#ifndef TERM_NUMBER_H
#define TERM_NUMBER_H

#include "term/term.h"

/* 8 MiB of magnitude, twice what Erlang/OTP 27 can hold. */
#define TERM_BIG_MAX_LIMBS ((size_t)1 << 20)

/* Any integer. It may point into itself, so it cannot be moved. */
struct term_integer {
	const uint64_t *limbs; /* least significant first; the last is not 0 */
	size_t count;
	bool negative;
	uint64_t small;
};

void term_integer_of(perch_term term, struct term_integer *integer);

/* Room for @count limbs, which the caller fills and hands to term_big_finish(); or NULL. */
uint64_t *term_big_start(struct perch_heap *heap, size_t count);
perch_term term_big_finish(uint64_t *limbs, size_t count, bool negative);

/* With @exact, integers come before floats and -0.0 before 0.0. */
int term_compare_numbers(perch_term a, perch_term b, bool exact);

#define TERM_ORDER(a, b) (((a) > (b)) - ((a) < (b)))

#endif
