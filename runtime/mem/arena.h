/*
 * The process-wide arena that all of the runtime's memory comes from: its settings, its counters
 * and the return of memory to the kernel. It sets itself up on first use, and any thread may call
 * these functions. Allocate through mem/alloc.h.
 */
#ifndef MEM_ARENA_H
#define MEM_ARENA_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "os/compiler.h"

/* The best kind of page to try. Each falls back to those after it. */
enum arena_pages {
	ARENA_PAGES_AUTO, /* as hugetlb, but a fallback is not worth a warning */
	ARENA_PAGES_HUGETLB,
	ARENA_PAGES_THP,
	ARENA_PAGES_4K,
};

struct arena_stats {
	size_t used; /* handed to allocators, in steps of 64 KiB */
	size_t mapped; /* held from the kernel: the sum of the next three */
	size_t hugetlb, thp, small_pages;
	size_t peak_mapped;
	size_t limit, soft_cap; /* 0 for none */
};

/* Written only when they change, so that reading them stays cheap. */
struct arena_flags {
	atomic_bool over_cap;
	atomic_bool trim_pending;
} __cacheline_aligned;

extern struct arena_flags arena_flags;

/*
 * Chooses the pages, and the most bytes to map (0 for no limit, else at least 2 MiB). It may be
 * called again, and governs what is mapped from then on. Returns 0 or -EINVAL.
 */
int arena_configure(enum arena_pages pages, size_t limit);

/* Reads "auto", "hugetlb", "thp" or "4k". Returns 0 or -EINVAL. */
int arena_pages_parse(const char *name, enum arena_pages *pages);

/* "hugetlb", "thp" or "4k": the poorest kind now mapped. */
const char *arena_pages(void);

struct arena_stats arena_stats(void);

/* Past the soft cap (0 for none) allocation still succeeds, but arena_over_cap() is true. */
void arena_set_soft_cap(size_t bytes);

/* Has @notify called, on any thread, whenever arena_over_cap() turns true. It must not allocate. */
void arena_on_over_cap(void (*notify)(void));

static inline bool arena_over_cap(void)
{
	return load_relaxed(&arena_flags.over_cap);
}

/*
 * Gives the kernel what has lain unused for a while, and chases blocks that wait for a parked or
 * deleted allocator. One thread calls it, with the time from clock_now_ns(); calling early is
 * cheap. Returns the time on that clock (not a delay) at which to call again, or -1 for "not
 * until arena_trim_pending()".
 */
int64_t arena_trim(uint64_t now_ns);

/* True from when there is work for arena_trim() until it next returns -1. */
static inline bool arena_trim_pending(void)
{
	return atomic_load(&arena_flags.trim_pending);
}

/*
 * Has @notify(@arg) called, on any thread, whenever arena_trim_pending() turns true, so that the
 * trimming thread can sleep without a timeout. It must not allocate. After a call with NULL, the
 * old function is no longer running.
 */
void arena_on_trim_pending(void (*notify)(void *arg), void *arg);

#endif
