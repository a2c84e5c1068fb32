/*
 * Allocation from the arena. Each scheduler has an allocator that it uses without locks or
 * atomics; a block may be freed through any allocator, and finds its way home in a batch.
 *
 * Blocks are aligned to 16 bytes, and to 64 when the size asked for is a multiple of 64.
 * Allocation gives NULL when memory or the arena's limit runs out.
 */
#ifndef MEM_ALLOC_H
#define MEM_ALLOC_H

#include <stdbool.h>

#include "mem/page.h"
#include "mem/poison.h"
#include "sync/lock.h"

#define ALLOCATOR_MAX 4096

struct parcel;

/* Blocks freed here that belong to one other allocator. */
struct outbox {
	struct parcel *first, *last;
	struct parcel *open; /* in the chain, and with room for more */
	uint32_t bytes;
	uint16_t blocks;
	uint16_t next_dirty;
};

/* One thread at a time touches an allocator; which thread may change. */
struct allocator {
	uint16_t id;
	uint16_t first_dirty; /* the owner of the first outbox to flush, or 0 */
	bool shrank; /* a page has emptied since allocator_idle() */
	int node;
	/* Bytes put into outboxes and taken from the inbox, for mem_live_bytes(). */
	_Atomic size_t sent, received;

	/* Each class's current page, or one with no blocks. Failure injection writes here too. */
	struct page *_Atomic fast[CLASS_COUNT];
	struct size_bin {
		struct page *current;
		struct list_head partial; /* full pages are on no list */
	} bins[CLASS_COUNT];
	struct list_head empty; /* pages of one slice, kept to spare the arena's lock */
	unsigned int empty_count;

	/* Other threads write from here to the outboxes. */
	_Atomic uint64_t inbox __cacheline_aligned;
	struct mutex lock __cacheline_aligned; /* guards these three; all, while not @claimed */
	bool claimed;
	void (*wake)(void *arg);
	void *wake_arg;

	struct outbox outboxes[ALLOCATOR_MAX] __cacheline_aligned;
};

/* @node is a NUMA node, or -1 for wherever the caller runs. NULL without memory or ids. */
struct allocator *allocator_new(int node);

/* Blocks from @a stay valid, and may be freed later by anyone. Unbinds the caller from it. */
void allocator_delete(struct allocator *a);

/*
 * Has @wake(@arg) called, on any thread, when a megabyte waits for allocator_collect(), or less
 * has waited for a while. It must not allocate or free, and is not running once it has been
 * replaced or allocator_delete() has returned.
 */
void allocator_set_wake(struct allocator *a, void (*wake)(void *arg), void *arg);

/* Before parking: collects, flushes, and hands empty pages back to the arena. */
void allocator_idle(struct allocator *a);

void *allocator_alloc_slow(struct allocator *a, size_t size) __attribute__((malloc));
void allocator_free_foreign(struct allocator *a, void *p);
void allocator_page_drained(struct allocator *a, struct page *page);
void allocator_flush_slow(struct allocator *a);
void allocator_collect_slow(struct allocator *a);

static inline void *page_pop(struct page *page, size_t size)
{
	struct block *block = page->free;

	mem_unpoison(block, size < CLASS_STEP ? CLASS_STEP : size);
	page->free = block->next;
	page_set_used(page, page_used(page) + 1);
	return block;
}

static inline void *allocator_alloc(struct allocator *a, size_t size)
{
	if (likely(size <= CLASS_MAX_SIZE)) {
		struct page *page = load_relaxed(&a->fast[size_class(size)]);

		if (likely(page->free))
			return page_pop(page, size);
	}
	return allocator_alloc_slow(a, size);
}

/* @p is a block from any allocator, and not NULL. */
static inline void allocator_free(struct allocator *a, void *p)
{
	size_t index = slice_index(p);
	const struct slice *slice = &arena_map.slices[index];
	struct block *block = p;
	struct page *page;
	uint32_t used;

	if (unlikely(slice->owner != a->id)) {
		allocator_free_foreign(a, p);
		return;
	}
	page = &arena_map.pages[index - slice->offset];
	block->next = page->free;
	page->free = block;
	mem_poison(block, class_size(slice->class));
	used = page_used(page) - 1;
	page_set_used(page, used);
	if (unlikely(used == page->watermark))
		allocator_page_drained(a, page);
}

/* Publishes the foreign blocks freed through @a, with one atomic for each owner. */
static inline void allocator_flush(struct allocator *a)
{
	if (a->first_dirty)
		allocator_flush_slow(a);
}

/* Takes back the blocks that others have published. */
static inline void allocator_collect(struct allocator *a)
{
	if (load_relaxed(&a->inbox))
		allocator_collect_slow(a);
}

/* Makes @a the calling thread's allocator for the functions below; NULL is the locked one. */
void mem_bind(struct allocator *a);

/* The same, except while *@suspended is set, when another thread may take @a over. */
void mem_bind_unless(struct allocator *a, const _Atomic uint32_t *suspended);

void *mem_alloc(size_t size) __attribute__((malloc));
void *mem_zalloc(size_t size) __attribute__((malloc));

/* Like realloc(3): @p may be NULL, and is left alone on failure. */
void *mem_realloc(void *p, size_t size);

/* @p may be NULL. */
void mem_free(void *p);

/* For code that has no way to fail: a pause before it tries again, in which others may free. */
void mem_wait(void);

/* The bytes that the caller may use at @p: at least what was asked for. */
size_t mem_size(const void *p);

/*
 * The mem_size() of all blocks not yet freed, in the whole process. It is exact while no other
 * thread allocates or frees, whether or not they have flushed, and takes time in proportion to
 * the arena.
 */
size_t mem_live_bytes(void);

/*
 * For tests: makes the @nth allocation from now fail, on whichever thread (1 is the next; 0
 * disarms). Returns what was left of the previous count, so 0 if that failure has been dealt.
 */
unsigned long mem_fail_nth(unsigned long nth);

#endif
