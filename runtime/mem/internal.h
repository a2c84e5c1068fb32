/* What the files of mem/ need of each other. */
#ifndef MEM_INTERNAL_H
#define MEM_INTERNAL_H

#include "mem/alloc.h"

/* The owner recorded for large blocks, which come straight from the arena. */
#define OWNER_ARENA 0

/* arena.c */

/* A run of slices on @node (-1: the caller's), with its @start and @slices set; or NULL. */
struct page *arena_take(size_t slices, int node);
void arena_give(struct page *page);

/* Entries of the slice and page tables that have ever been in use. */
size_t arena_slice_count(void);

enum arena_idle {
	ARENA_IDLE_NONE,
	ARENA_IDLE_WAITING, /* some chunks are unused, but not yet for long enough */
	ARENA_IDLE_OVERDUE, /* more could go now than one call releases */
};

enum arena_idle arena_release_idle(uint64_t now_ns);

/* trim.c */

void arena_request_trim(void);

/* alloc.c */

void allocator_init(struct allocator *a, unsigned int id, int node);

/* For the allocator's own needs: neither collects nor has failures injected. */
void *allocator_alloc_internal(struct allocator *a, size_t size);

/* dealloc.c */

/* Frees @p on behalf of a thread that has no allocator. */
void allocator_return_block(void *p);

/* Bytes that have gone through allocator_return_block(). */
size_t allocator_returned_bytes(void);

/* instance.c */

/* Ids run from 1 to below allocator_id_limit(). Allocators are never unmapped. */
unsigned int allocator_id_limit(void);
struct allocator *allocator_by_id(unsigned int id);

/*
 * Has @a take in its returned blocks: by waking its thread or, if it has none, on the spot.
 * Returns true if that may remain to be done.
 */
bool allocator_prompt(struct allocator *a);

#endif
