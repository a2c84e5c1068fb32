/*
 * How the arena is cut up. A slice is 64 KiB; a page is a run of slices that holds blocks of one
 * size class, or one large block. Blocks have no header: their address indexes two tables.
 */
#ifndef MEM_PAGE_H
#define MEM_PAGE_H

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

#include "os/compiler.h"
#include "os/list.h"

#define SLICE_SHIFT 16
#define SLICE_SIZE ((size_t)1 << SLICE_SHIFT)

/* Classes go in steps of 16 bytes up to 512, and then eight to each doubling. */
#define CLASS_STEP 16
#define CLASS_LINEAR_MAX 512
#define CLASS_LINEAR_COUNT (CLASS_LINEAR_MAX / CLASS_STEP)
#define CLASS_MAX_SIZE ((size_t)128 << 10)
#define CLASS_COUNT (CLASS_LINEAR_COUNT + 8 * 8)

struct block {
	struct block *next;
};

/*
 * What any thread may read about a slice in which it holds a block. It is kept apart from struct
 * page so that a foreign free never reads a line that the owner is writing.
 */
struct slice {
	uint16_t owner; /* an allocator's id, or 0 for a large block */
	uint8_t class;
	uint8_t offset; /* slices back to the page's first */
};

/* Only the owner writes a page. Its two atomics are such only for mem_live_bytes() to read. */
struct page {
	struct block *free;
	_Atomic uint32_t used; /* blocks handed out */
	uint32_t watermark; /* when a free brings @used down to this, the page changes lists */
	_Atomic size_t block_size;
	char *start;
	uint16_t capacity, carved; /* blocks in all, and those ever put on @free */
	uint32_t slices;
	struct list_head link;
} __cacheline_aligned;

/* Set once, before the first block exists. */
struct arena_map {
	char *base;
	struct slice *slices;
	struct page *pages; /* a page is described at the index of its first slice */
} __cacheline_aligned;

extern struct arena_map arena_map __attribute__((visibility("hidden")));

static inline size_t slice_index(const void *p)
{
	return (size_t)((const char *)p - arena_map.base) >> SLICE_SHIFT;
}

/* @size is at most CLASS_MAX_SIZE. */
static inline unsigned int size_class(size_t size)
{
	size_t last = size - (size != 0);
	unsigned int log;

	if (likely(size <= CLASS_LINEAR_MAX))
		return (unsigned int)(last / CLASS_STEP);
	log = 63 - (unsigned int)__builtin_clzl(last);
	return CLASS_LINEAR_COUNT + (log - 9) * 8 + (unsigned int)((last >> (log - 3)) & 7);
}

static inline size_t class_size(unsigned int class)
{
	if (likely(class < CLASS_LINEAR_COUNT))
		return (size_t)(class + 1) * CLASS_STEP;
	class -= CLASS_LINEAR_COUNT;
	return (size_t)(9 + class % 8) << (6 + class / 8);
}

static inline uint32_t page_used(const struct page *page)
{
	return load_relaxed(&page->used);
}

static inline void page_set_used(struct page *page, uint32_t used)
{
	store_relaxed(&page->used, used);
}

static inline size_t page_block_size(const struct page *page)
{
	return load_relaxed(&page->block_size);
}

#endif
