/* What the rest of the runtime knows about terms beyond <perch/term.h>. */
#ifndef TERM_TERM_H
#define TERM_TERM_H

#include <errno.h>

#include <perch/term.h>

#include "os/compiler.h"

/* The one tag that no term has: a hole in a pattern, or a moved object in a collection. */
#define TERM_TAG_SPARE 6

/* A local pid or reference carries 61 bits, which mean nothing to this folder. */
static inline perch_term term_pid(uint64_t payload)
{
	return PERCH_IMMEDIATE(PERCH_TAG_PID, payload);
}

static inline perch_term term_ref(uint64_t payload)
{
	return PERCH_IMMEDIATE(PERCH_TAG_REF, payload);
}

static inline uint64_t term_payload(perch_term immediate)
{
	return immediate >> 3;
}

/* The first word of a boxed term or a cons cell. */
static inline perch_term *term_words(perch_term term)
{
	return (perch_term *)(uintptr_t)(term & ~(perch_term)7);
}

static inline size_t term_header_words(perch_term header)
{
	return header >> 8;
}

/* Whether a word is a header that words other than terms follow. */
static inline bool term_is_raw_header(perch_term word)
{
	return (word & 0x87) == 0x87;
}

/* The words of a boxed term or a cons cell itself, without those it points to. */
static inline size_t term_object_words(perch_term term)
{
	return perch_is_cons(term) ? 2 : 1 + term_header_words(term_words(term)[0]);
}

/* Copies those words, and returns where the copy ends. */
static inline perch_term *term_copy_object(perch_term *to, perch_term term)
{
	const perch_term *from = term_words(term);
	size_t count = term_object_words(term);

	for (size_t i = 0; i < count; i++)
		to[i] = from[i];
	return to + count;
}

/* The elements of a term known to be a tuple. */
static inline const perch_term *term_tuple_elements(perch_term tuple)
{
	return perch_boxed_words(tuple) + 1;
}

static inline uint64_t term_hash_mix(uint64_t word, uint64_t seed)
{
	unsigned __int128 product = (unsigned __int128)(word ^ seed) * 0x9e3779b97f4a7c15ULL;
	uint64_t folded = (uint64_t)product ^ (uint64_t)(product >> 64);

	product = (unsigned __int128)(folded + seed) * 0xd6e8feb86659fd93ULL;
	return (uint64_t)product ^ (uint64_t)(product >> 64);
}

uint64_t term_hash_bytes(const void *data, size_t size, uint64_t seed);

/* perch_hash(), inline for immediates. All 64 bits are usable. */
static inline uint64_t term_hash(perch_term term, uint64_t seed)
{
	return likely(perch_is_immediate(term)) ? term_hash_mix(term, seed) :
						  perch_hash(term, seed);
}

/* perch_compare(), inline for small integers. */
static inline int term_compare(perch_term a, perch_term b)
{
	if (likely(perch_is_small(a) && perch_is_small(b)))
		return ((int64_t)a > (int64_t)b) - ((int64_t)a < (int64_t)b);
	return perch_compare(a, b);
}

#define TERM_ATOM_LIMIT (1u << 20)
/* The last of those are for literals, so that code still runs once data has filled the table. */
#define TERM_ATOM_RESERVE 16384

#define TERM_ATOM_MAX_CHARS 255
#define TERM_ATOM_MAX_BYTES ((size_t)4 * TERM_ATOM_MAX_CHARS)

#define TERM_NONODE PERCH_IMMEDIATE(PERCH_TAG_ATOM, 6)

/* perch_atom_from() or, for a @literal, perch_atom_literal(). */
perch_term term_atom(const char *name, size_t size, bool literal);
/* Makes a literal of each word, which a space ends. */
void term_atoms_of(const char *words);
size_t term_atom_count(void);

/*
 * Names this node in the pids and references that it encodes from now on; the default is
 * nonode@nohost with creation 0. Any thread may call these.
 */
void term_set_node(perch_term name, uint32_t creation);
perch_term term_node_name(void);
uint32_t term_node_creation(void);

#endif
