/* Region heaps: a first buffer, further chunks on demand, and the shared binaries they hold. */
#ifndef TERM_HEAP_H
#define TERM_HEAP_H

#include "term/term.h"

/*
 * Where a heap gets its chunks and shared binaries. A binary may outlive the heap and be freed
 * elsewhere, so these must be wrappers of mem_alloc() and mem_free(). alloc may refuse with NULL.
 */
struct heap_ops {
	void *(*alloc)(struct perch_heap *heap, size_t bytes);
	void (*free)(struct perch_heap *heap, void *memory);
};

/* Plain mem_alloc() and mem_free(). */
extern const struct heap_ops heap_default_ops;

/* @buffer stays the caller's, and may be NULL with no @words. heap_reset() frees all the rest. */
static inline void heap_init(struct perch_heap *heap, const struct heap_ops *ops,
			     perch_term *buffer, size_t words)
{
	perch_term *limit = buffer ? buffer + words : NULL;

	*heap = (struct perch_heap){
		.top = buffer, .limit = limit, .base = buffer, .base_limit = limit, .ops = ops
	};
}

void heap_release(struct perch_heap *heap);

static inline void heap_reset(struct perch_heap *heap)
{
	if (unlikely(heap->added_bytes))
		heap_release(heap);
	heap->top = heap->base;
}

/* The memory held beyond the first buffer: chunks, and each distinct shared binary once. */
static inline size_t heap_bytes(const struct perch_heap *heap)
{
	return heap->added_bytes;
}

struct heap_mark {
	perch_term *top, *limit;
	struct heap_chunk *chunks;
	size_t blobs;
};

/* heap_rewind() frees what was built since the mark. A reset or a collection voids all marks. */
struct heap_mark heap_mark(const struct perch_heap *heap);
void heap_rewind(struct perch_heap *heap, const struct heap_mark *mark);

/* A chunk of exactly @words words that allocation does not continue in, or NULL. */
perch_term *heap_add_chunk(struct perch_heap *heap, size_t words);

struct term_blob;

/* After this, heap_hold() asks nothing of the heap's ops. 0 or -ENOMEM. */
int heap_expect_blobs(struct perch_heap *heap);

/* Keeps a blob alive until the heap is reset, with a reference of the heap's own. 0 or -ENOMEM. */
int heap_hold(struct perch_heap *heap, struct term_blob *blob);

#endif
