/*
 * Picking out the slots of a bucket that may hold a key. Few instructions wait for the bucket's
 * cache miss, so the processor can go on to the misses of the next operations.
 */
#ifndef TABLE_HASH_SIEVE_H
#define TABLE_HASH_SIEVE_H

#include "table/hash.h"

/* In the result, each word of the bucket has this many bits; the first word is not a slot. */
#define SIEVE_BITS 4

#if defined(__SSE2__) && !HAVE_TSAN
#include <emmintrin.h>

/* It compares each slot's lowest 16 bits with the key's, and its highest with the hash's lowest. */
static inline uint32_t bucket_sieve(const struct bucket *bucket, perch_term key, uint64_t hash)
{
	const __m128i wanted = _mm_set1_epi64x((int64_t)(hash << SLOT_PRINT_SHIFT | (uint16_t)key));
	const __m128i *words = (const __m128i *)bucket;
	uint32_t low, high;

	low = _mm_movemask_epi8(_mm_packs_epi16(_mm_cmpeq_epi16(words[0], wanted),
						_mm_cmpeq_epi16(words[1], wanted)));
	high = _mm_movemask_epi8(_mm_packs_epi16(_mm_cmpeq_epi16(words[2], wanted),
						 _mm_cmpeq_epi16(words[3], wanted)));
	/* These loads come before the caller's, as the processor has them. */
	barrier();
	return (high << 16 | low) & 0x99999990;
}
#else
static inline uint32_t bucket_sieve(const struct bucket *bucket, perch_term key, uint64_t hash)
{
	uint32_t hits = 0;

#pragma GCC unroll 7
	for (unsigned int at = 0; at < BUCKET_SLOTS; at++) {
		uint64_t slot = load_acquire(&bucket->slots[at]);

		hits |= (uint32_t)((slot == key) | (slot >> SLOT_PRINT_SHIFT == (uint16_t)hash))
			<< (at + 1) * SIEVE_BITS;
	}
	return hits;
}
#endif

#endif
