/*
 * Flat copies: a term in one block of the caller's memory, for messages, table rows and timers.
 * The root object comes first. A copy can be read in place by any number of threads.
 */
#ifndef TERM_FLAT_H
#define TERM_FLAT_H

#include "term/binary.h"

/* 1 GiB. A subterm counts each time it occurs; the bytes of shared binaries do not count. */
#define TERM_FLAT_MAX_WORDS ((size_t)1 << 27)

/*
 * The words in a tuple of immediates, header included, and 0 for any other term. Such a tuple is
 * its own flat copy: copy that many words from term_words(), and their address is the new term.
 */
static inline size_t term_flat_tuple_words(perch_term term)
{
	if (!perch_is_tuple(term))
		return 0;

	const perch_term *words = perch_boxed_words(term);
	size_t arity = term_header_words(words[0]);

	for (size_t i = 1; i <= arity; i++)
		if (!perch_is_immediate(words[i]))
			return 0;
	return arity + 1;
}

ssize_t term_flat_size_slow(perch_term term);
perch_term term_flat_copy_slow(perch_term term, perch_term *block, struct term_shared **binaries);
void term_flat_release_slow(struct term_shared *binaries);

/* The words that a flat copy takes; -EINVAL for PERCH_NONE anywhere in it, -E2BIG or -ENOMEM. */
static inline ssize_t term_flat_size(perch_term term)
{
	return perch_is_immediate(term) ? 0 : term_flat_size_slow(term);
}

/*
 * Copies a term into term_flat_size() words, which cannot fail, and returns the copy. Its shared
 * binaries gain a reference each and are pushed on *@binaries, which the caller starts as NULL.
 */
static inline perch_term term_flat_copy(perch_term term, perch_term *block,
					struct term_shared **binaries)
{
	return perch_is_immediate(term) ? term : term_flat_copy_slow(term, block, binaries);
}

/* Drops the references of a flat copy, before its block is freed. It may call mem_free(). */
static inline void term_flat_release(struct term_shared *binaries)
{
	if (unlikely(binaries))
		term_flat_release_slow(binaries);
}

/* The bytes in the blobs that a list holds, each distinct blob once. */
size_t term_flat_binary_bytes(const struct term_shared *binaries);

/* Copies a flat copy of @words words onto a heap, by one pass over it. PERCH_NONE on failure. */
perch_term term_flat_to_heap(struct perch_heap *heap, perch_term flat, size_t words);

#endif
