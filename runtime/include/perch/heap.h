/* How a term is laid out in memory, and the heaps that terms are built on. */
#ifndef PERCH_HEAP_H
#define PERCH_HEAP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <perch/base.h>

/* An immutable Erlang value. Its low three bits are an enum perch_tag. */
typedef uint64_t perch_term;

/* "No term": what a failed constructor returns, and what makes the next one fail. */
#define PERCH_NONE ((perch_term)0)

enum perch_tag {
	PERCH_TAG_BOXED = 0, /* points at a header word */
	PERCH_TAG_CONS = 1, /* points at a head and a tail */
	PERCH_TAG_SMALL = 2,
	PERCH_TAG_ATOM = 3, /* and the empty list */
	PERCH_TAG_PID = 4,
	PERCH_TAG_REF = 5,
	PERCH_TAG_HEADER = 7, /* words that follow << 8 | enum perch_kind << 3 | 7 */
};

enum perch_kind {
	/* Every word after the header is a term. */
	PERCH_KIND_TUPLE = 0,
	PERCH_KIND_MAP_LEAF = 2,
	PERCH_KIND_MAP_BRANCH = 3,
	PERCH_KIND_REMOTE_PID = 4,
	PERCH_KIND_REMOTE_REF = 5,
	PERCH_KIND_PORT = 6,
	PERCH_KIND_CLOSURE = 8,
	PERCH_KIND_EXPORT = 9,
	/* No word after the header is a term. */
	PERCH_KIND_FLOAT = 16,
	PERCH_KIND_BIG_POSITIVE = 18,
	PERCH_KIND_BIG_NEGATIVE = 19,
	PERCH_KIND_INLINE_BITS = 20, /* length in bits, then the bytes */
	PERCH_KIND_SHARED_BITS = 21, /* length in bits, then the address of the bytes */
	PERCH_KIND_UNBOXED = 31,
};

#define PERCH_IMMEDIATE(tag, payload) ((perch_term)(payload) << 3 | (tag))
#define PERCH_HEADER(kind, words) ((perch_term)(words) << 8 | (kind) << 3 | PERCH_TAG_HEADER)

/* A region that terms are built in and freed with. One thread uses it at a time. */
struct perch_heap {
	perch_term *top, *limit;
	/* private: */
	perch_term *base, *base_limit;
	size_t added_bytes;
	const struct heap_ops *ops;
	struct heap_chunk *chunks;
	struct term_set *blobs;
};

struct perch_actor;

/* Where a constructor builds: pass the running actor, or a heap. */
typedef union {
	struct perch_heap *heap;
	struct perch_actor *actor;
} perch_ctx __attribute__((transparent_union));

/**
 * perch_heap_new() - Make a heap for code that runs outside an actor.
 *
 * Return: the heap, or NULL without memory. It needs no running runtime.
 */
PERCH_API struct perch_heap *perch_heap_new(void);

/**
 * perch_heap_reset() - Free every term on a heap, and keep the heap.
 * @heap: from perch_heap_new()
 */
PERCH_API void perch_heap_reset(struct perch_heap *heap);

/**
 * perch_heap_free() - Free a heap and every term on it.
 * @heap: from perch_heap_new(), or NULL
 */
PERCH_API void perch_heap_free(struct perch_heap *heap);

/* The rest of this file serves the inline functions of <perch/term.h>. */

PERCH_API perch_term *perch_heap_refill(struct perch_heap *heap, size_t words);

static inline perch_term *perch_heap_alloc(struct perch_heap *heap, size_t words)
{
	perch_term *top = heap->top;

	if (__builtin_expect((size_t)(heap->limit - top) < words, 0))
		return perch_heap_refill(heap, words);
	heap->top = top + words;
	return top;
}

static inline enum perch_tag perch_tag_of(perch_term term)
{
	return (enum perch_tag)(term & 7);
}

static inline bool perch_is_immediate(perch_term term)
{
	return (term & 6) != 0;
}

static inline bool perch_is_boxed(perch_term term)
{
	return perch_tag_of(term) == PERCH_TAG_BOXED && term != PERCH_NONE;
}

static inline const perch_term *perch_boxed_words(perch_term term)
{
	return (const perch_term *)(uintptr_t)term;
}

static inline const perch_term *perch_cons_words(perch_term term)
{
	return (const perch_term *)(uintptr_t)(term - PERCH_TAG_CONS);
}

static inline enum perch_kind perch_kind_of(perch_term term)
{
	if (!perch_is_boxed(term))
		return PERCH_KIND_UNBOXED;
	return (enum perch_kind)(perch_boxed_words(term)[0] >> 3 & 31);
}

#endif
