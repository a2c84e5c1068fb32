/*
 * Prefixes: the start of a key in one word that sorts as perch_compare() does, so that a tree can
 * be searched without touching its keys. Keys that differ may have the same prefix, unless it has
 * PREFIX_EXACT.
 */
#ifndef TABLE_PREFIX_H
#define TABLE_PREFIX_H

#include "term/term.h"

#define PREFIX_EXACT 1

/* Within a bound of a range, these sort before and after every term. */
#define BOUND_LOWEST PERCH_NONE
#define BOUND_HIGHEST ((perch_term)TERM_TAG_SPARE)

/* A number is its rank, its sign and length, the bits below the top one, and "has a fraction". */
#define PREFIX_RANK_BITS 4
#define PREFIX_RANK_NUMBER 1
#define PREFIX_LENGTH_BITS 7
#define PREFIX_LENGTH_OF_ZERO 64

uint64_t prefix_of_any(perch_term key);

static inline uint64_t prefix_of(perch_term key)
{
	const unsigned int head_bits = PREFIX_RANK_BITS + PREFIX_LENGTH_BITS;
	uint64_t value = term_payload(key), head;
	unsigned int zeros;

	if (unlikely(!perch_is_small(key) || !value || value >> (63 - head_bits)))
		return prefix_of_any(key);
	zeros = __builtin_clzll(value);
	head = PREFIX_RANK_NUMBER << PREFIX_LENGTH_BITS | (PREFIX_LENGTH_OF_ZERO + 64 - zeros);
	return head << (64 - head_bits) | value << zeros << 1 >> head_bits | PREFIX_EXACT;
}

#endif
