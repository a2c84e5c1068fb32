/*
 * An actor's private heap and its generational copying collector. Terms outside the private heap
 * are only read, so they stay valid. A failure (-ENOMEM, or -EINVAL for PERCH_NONE inside a term)
 * changes nothing.
 */
#ifndef TERM_GC_H
#define TERM_GC_H

#include "term/heap.h"

struct gc_heap;

/*
 * Makes *@root independent of all memory but *@heap, which starts as NULL, and is NULL again once
 * the root is an immediate or PERCH_NONE. The cost is proportional to what lay outside, plus a
 * collection when one is due; sharing is preserved. Any other term in *@heap is void afterwards.
 * Memory comes from mem_alloc().
 */
int gc_keep(struct gc_heap **heap, perch_term *root);

/* The same, with a full collection now. */
int gc_compact(struct gc_heap **heap, perch_term *root);

/* The memory held, each distinct shared binary once. Both take NULL. */
size_t gc_bytes(const struct gc_heap *heap);
void gc_free(struct gc_heap *heap);

/*
 * Empties @scratch of all that @roots do not reach. What they reach in @private (or NULL) stays
 * there; the rest, received messages included, is copied into @scratch and the roots are updated.
 * A root may be PERCH_NONE. Memory comes from the ops of @scratch.
 */
int gc_collect_scratch(struct perch_heap *scratch, const struct gc_heap *private,
		       perch_term *const *roots, size_t count);

#endif
