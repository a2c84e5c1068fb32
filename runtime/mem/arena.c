/*
 * Hands out runs of slices from one reserved range of addresses, which it maps and unmaps a chunk
 * at a time. No system call is made under the arena's lock once it is set up.
 */
#include "mem/arena.h"

#include <errno.h>
#include <sched.h>
#include <string.h>
#include <sys/mman.h>

#include "mem/backing.h"
#include "mem/internal.h"
#include "os/clock.h"

#define CHUNK_SLICES 32U
#define ALL_SLICES UINT32_MAX
/* Nodes beyond this many share pools. */
#define POOL_COUNT 64
/* Fresh memory is dear to touch, so a chunk stays mapped for this long after its last use. */
#define IDLE_NS (1500 * NSEC_PER_MSEC)
#define RELEASES_PER_CALL 16

static_assert(CHUNK_SLICES * SLICE_SIZE == CHUNK_SIZE, "a chunk's slices fill a 32-bit mask");

enum chunk_state {
	CHUNK_VACANT,
	CHUNK_CHANGING,
	CHUNK_MAPPED
};

/* While a chunk is CHUNK_CHANGING, one thread maps or unmaps it and the others pass it by. */
struct chunk {
	struct list_head link; /* in its pool, unless @free is 0 */
	uint64_t idle_since; /* when arena_release_idle() first found it empty, or 0 */
	uint32_t free; /* a bit for each slice */
	uint8_t state, pool, pages;
};

/* One node's chunks, by their longest free run. The best fit lets sparse chunks drain. */
struct pool {
	uint64_t runs; /* bit n: by_run[n] has chunks, and only then is it a valid list */
	struct list_head by_run[CHUNK_SLICES + 1]; /* most recently used first */
};

struct arena_map arena_map;
struct arena_flags arena_flags;

static struct {
	struct mutex lock;
	enum arena_pages best;
	size_t limit, soft_cap;
	size_t used, mapped, peak_mapped;
	size_t mapped_as[ARENA_PAGES_4K + 1];
	size_t promised; /* @mapped, and what is being mapped */

	size_t max_slices; /* for one run: more than the machine has is refused outright */
	struct chunk *chunks;
	size_t chunk_count;
	size_t chunks_touched; /* all from here on are vacant */
	size_t first_vacant; /* none before this is */
	struct pool pools[POOL_COUNT];
} arena;

static const char *const page_names[] = { "auto", "hugetlb", "thp", "4k" };

static void lock(void)
{
	mutex_lock(&arena.lock, LOCK_ARENA);
}

static void (*_Atomic cap_passed)(void);

void arena_on_over_cap(void (*notify)(void))
{
	atomic_store(&cap_passed, notify);
}

static void unlock(void)
{
	bool over_cap = arena.soft_cap && arena.used > arena.soft_cap;
	void (*notify)(void) = over_cap && !arena_over_cap() ? atomic_load(&cap_passed) : NULL;

	if (over_cap != arena_over_cap())
		store_relaxed(&arena_flags.over_cap, over_cap);
	mutex_unlock(&arena.lock, LOCK_ARENA);
	if (notify)
		notify();
}

static bool set_up(void)
{
	size_t size, slices, chunks;
	char *base = backing_reserve(&size);
	struct page *pages;

	if (!base)
		return false;
	slices = size / SLICE_SIZE;
	chunks = size / CHUNK_SIZE;
	pages = backing_table(slices * (sizeof(struct page) + sizeof(struct slice)) +
			      chunks * sizeof(struct chunk));
	if (!pages) {
		munmap(base, size);
		return false;
	}
	arena_map = (struct arena_map){ base, (struct slice *)(pages + slices), pages };
	arena.chunks = (void *)(arena_map.slices + slices);
	arena.chunk_count = chunks;
	arena.max_slices = min(slices, backing_physical_memory() / SLICE_SIZE);
	mem_scan_for_leaks(base, size);
	return true;
}

static char *chunk_start(const struct chunk *chunk)
{
	return arena_map.base + (size_t)(chunk - arena.chunks) * CHUNK_SIZE;
}

static unsigned int longest_run(uint32_t mask)
{
	unsigned int length = 0;

	for (; mask; mask &= mask >> 1)
		length++;
	return length;
}

static uint32_t run_mask(size_t first, size_t count)
{
	return (uint32_t)((((uint64_t)1 << count) - 1) << first);
}

static void chunk_set_free(struct chunk *chunk, uint32_t free)
{
	struct pool *pool = &arena.pools[chunk->pool];
	unsigned int before = longest_run(chunk->free), after = longest_run(free);

	if (before) {
		list_del(&chunk->link);
		if (list_empty(&pool->by_run[before]))
			pool->runs &= ~(1ULL << before);
	}
	if (after) {
		if (!(pool->runs & 1ULL << after))
			list_init(&pool->by_run[after]);
		pool->runs |= 1ULL << after;
		list_add(&chunk->link, &pool->by_run[after]);
	}
	chunk->free = free;
	chunk->idle_since = 0;
}

static void chunk_vacate(struct chunk *chunk)
{
	chunk->state = CHUNK_VACANT;
	arena.promised -= CHUNK_SIZE;
	arena.first_vacant = min(arena.first_vacant, (size_t)(chunk - arena.chunks));
}

/* Drops the lock meanwhile. */
static void chunk_unmap(struct chunk *chunk)
{
	chunk_set_free(chunk, 0);
	chunk->state = CHUNK_CHANGING;
	unlock();
	backing_unmap(chunk_start(chunk));
	lock();
	arena.mapped -= CHUNK_SIZE;
	arena.mapped_as[chunk->pages] -= CHUNK_SIZE;
	chunk_vacate(chunk);
}

/* Drops the lock meanwhile. */
static bool chunk_map(struct chunk *chunk, int node)
{
	enum arena_pages best = arena.best;
	int pages;

	unlock();
	pages = backing_map(chunk_start(chunk), node, best);
	if (pages >= 0)
		mem_poison(chunk_start(chunk), CHUNK_SIZE);
	lock();
	if (pages < 0)
		return false;
	chunk->state = CHUNK_MAPPED;
	chunk->pool = node % POOL_COUNT;
	chunk->pages = pages;
	arena.mapped += CHUNK_SIZE;
	arena.mapped_as[pages] += CHUNK_SIZE;
	arena.peak_mapped = max(arena.peak_mapped, arena.mapped);
	return true;
}

static char *take_from_pool(struct pool *pool, size_t slices)
{
	struct chunk *chunk;
	uint32_t starts;
	size_t first;

	if (slices > CHUNK_SLICES || !(pool->runs >> slices))
		return NULL;
	chunk = list_first_entry(&pool->by_run[slices + __builtin_ctzll(pool->runs >> slices)],
				 struct chunk, link);
	starts = chunk->free;
	for (size_t i = 1; i < slices; i++)
		starts &= starts >> 1;
	first = __builtin_ctz(starts);
	chunk_set_free(chunk, chunk->free & ~run_mask(first, slices));
	return chunk_start(chunk) + first * SLICE_SIZE;
}

/* The first @count chunks in a row that are empty and on @node or, if allowed, vacant. */
static struct chunk *find_chunks(size_t count, int node, bool vacant_too)
{
	size_t end = vacant_too ? arena.chunk_count : arena.chunks_touched, found = 0;

	/* A single empty chunk would have been found in its pool. */
	for (size_t i = count == 1 ? arena.first_vacant : 0; i < end; i++) {
		const struct chunk *chunk = &arena.chunks[i];

		if (chunk->state == CHUNK_VACANT ?
			    !vacant_too :
			    chunk->free != ALL_SLICES || chunk->pool != node % POOL_COUNT)
			found = 0;
		else if (++found == count)
			return &arena.chunks[i + 1 - count];
	}
	return NULL;
}

/* Takes the chunks out of everyone else's reach, if the limit allows for the vacant ones. */
static bool claim_chunks(struct chunk *chunks, size_t count)
{
	size_t growth = 0;

	for (size_t i = 0; i < count; i++)
		growth += chunks[i].state == CHUNK_VACANT ? CHUNK_SIZE : 0;
	if (growth && arena.limit && arena.promised + growth > arena.limit)
		return false;
	arena.promised += growth;
	for (size_t i = 0; i < count; i++)
		if (chunks[i].state == CHUNK_VACANT)
			chunks[i].state = CHUNK_CHANGING;
		else
			chunk_set_free(&chunks[i], 0);
	arena.chunks_touched = max(arena.chunks_touched, (size_t)(chunks - arena.chunks) + count);
	while (arena.first_vacant < arena.chunks_touched &&
	       arena.chunks[arena.first_vacant].state != CHUNK_VACANT)
		arena.first_vacant++;
	return true;
}

static void unclaim_chunks(struct chunk *chunks, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (chunks[i].state == CHUNK_CHANGING)
			chunk_vacate(&chunks[i]);
		else
			chunk_set_free(&chunks[i], ALL_SLICES);
}

static char *take_chunks(size_t slices, int node)
{
	size_t count = DIV_ROUND_UP(slices, CHUNK_SLICES);
	struct chunk *chunks = count > 1 ? find_chunks(count, node, false) : NULL;

	if (!chunks)
		chunks = find_chunks(count, node, true);
	if (!chunks || !claim_chunks(chunks, count))
		return NULL;
	for (size_t i = 0; i < count; i++)
		if (chunks[i].state == CHUNK_CHANGING && !chunk_map(&chunks[i], node)) {
			unclaim_chunks(chunks, count);
			return NULL;
		}
	chunk_set_free(&chunks[count - 1], ~run_mask(0, slices - (count - 1) * CHUNK_SLICES));
	return chunk_start(chunks);
}

static bool has_empty(const struct pool *pool)
{
	return pool->runs >> CHUNK_SLICES;
}

static struct chunk *coldest_empty(struct pool *pool)
{
	return list_entry(pool->by_run[CHUNK_SLICES].prev, struct chunk, link);
}

/* Short of memory: another node's will do, and empty chunks in the wrong place make room. */
static char *take_anywhere(size_t slices, int node)
{
	char *start = NULL;

	for (int i = 0; i < POOL_COUNT && !start; i++)
		start = take_from_pool(&arena.pools[i], slices);
	if (start || (arena.limit && arena.used + slices * SLICE_SIZE > arena.limit))
		return start;
	for (int i = 0; i < POOL_COUNT; i++)
		while (has_empty(&arena.pools[i]))
			chunk_unmap(coldest_empty(&arena.pools[i]));
	return take_chunks(slices, node);
}

static int current_node(void)
{
	unsigned int node;

	return getcpu(NULL, &node) ? 0 : (int)node;
}

struct page *arena_take(size_t slices, int node)
{
	char *start = NULL;
	struct page *page;

	if (node < 0)
		node = current_node();
	lock();
	if ((arena_map.base || set_up()) && slices <= arena.max_slices) {
		start = take_from_pool(&arena.pools[node % POOL_COUNT], slices);
		if (!start)
			start = take_chunks(slices, node);
		if (!start)
			start = take_anywhere(slices, node);
	}
	if (start)
		arena.used += slices * SLICE_SIZE;
	unlock();
	if (!start)
		return NULL;
	page = &arena_map.pages[slice_index(start)];
	page->start = start;
	page->slices = slices;
	return page;
}

void arena_give(struct page *page)
{
	size_t index = page - arena_map.pages, left = page->slices;
	bool emptied = false;

	page_set_used(page, 0);
	lock();
	arena.used -= left * SLICE_SIZE;
	while (left) {
		struct chunk *chunk = &arena.chunks[index / CHUNK_SLICES];
		size_t first = index % CHUNK_SLICES, count = min(left, CHUNK_SLICES - first);

		debug_assert(!(chunk->free & run_mask(first, count)));
		chunk_set_free(chunk, chunk->free | run_mask(first, count));
		emptied |= chunk->free == ALL_SLICES;
		index += count;
		left -= count;
	}
	unlock();
	if (emptied)
		arena_request_trim();
}

static void stamp_newly_empty(struct pool *pool, uint64_t now_ns)
{
	struct chunk *chunk;

	list_for_each_entry(chunk, &pool->by_run[CHUNK_SLICES], link) {
		if (chunk->idle_since)
			break;
		chunk->idle_since = now_ns;
	}
}

static bool overdue(const struct chunk *chunk, uint64_t now_ns)
{
	return chunk->idle_since && now_ns >= chunk->idle_since + IDLE_NS;
}

enum arena_idle arena_release_idle(uint64_t now_ns)
{
	enum arena_idle result = ARENA_IDLE_NONE;
	unsigned int released = 0;

	lock();
	for (struct pool *pool = arena.pools; pool < arena.pools + POOL_COUNT; pool++) {
		if (has_empty(pool))
			stamp_newly_empty(pool, now_ns);
		for (; released < RELEASES_PER_CALL && has_empty(pool) &&
		       overdue(coldest_empty(pool), now_ns);
		     released++)
			chunk_unmap(coldest_empty(pool));
		if (has_empty(pool))
			result = ARENA_IDLE_WAITING;
	}
	unlock();
	return released == RELEASES_PER_CALL ? ARENA_IDLE_OVERDUE : result;
}

size_t arena_slice_count(void)
{
	size_t count;

	lock();
	count = arena.chunks_touched * CHUNK_SLICES;
	unlock();
	return count;
}

int arena_configure(enum arena_pages pages, size_t limit)
{
	if ((unsigned int)pages > ARENA_PAGES_4K || (limit && limit < CHUNK_SIZE))
		return -EINVAL;
	lock();
	arena.best = pages;
	arena.limit = limit;
	unlock();
	return 0;
}

void arena_set_soft_cap(size_t bytes)
{
	lock();
	arena.soft_cap = bytes;
	unlock();
}

int arena_pages_parse(const char *name, enum arena_pages *pages)
{
	for (size_t i = 0; i < ARRAY_SIZE(page_names); i++)
		if (!strcmp(name, page_names[i])) {
			*pages = (enum arena_pages)i;
			return 0;
		}
	return -EINVAL;
}

struct arena_stats arena_stats(void)
{
	struct arena_stats stats;

	lock();
	stats = (struct arena_stats){
		.used = arena.used,
		.mapped = arena.mapped,
		.hugetlb = arena.mapped_as[ARENA_PAGES_HUGETLB],
		.thp = arena.mapped_as[ARENA_PAGES_THP],
		.small_pages = arena.mapped_as[ARENA_PAGES_4K],
		.peak_mapped = arena.peak_mapped,
		.limit = arena.limit,
		.soft_cap = arena.soft_cap,
	};
	unlock();
	return stats;
}

const char *arena_pages(void)
{
	/* Holding a slice ensures that something is mapped. */
	struct page *sample = arena_take(1, -1);
	struct arena_stats stats = arena_stats();

	if (sample)
		arena_give(sample);
	if (stats.small_pages || !stats.mapped)
		return page_names[ARENA_PAGES_4K];
	return page_names[stats.thp ? ARENA_PAGES_THP : ARENA_PAGES_HUGETLB];
}
