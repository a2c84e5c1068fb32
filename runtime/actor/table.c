/*
 * Free slots of the actor table. They pass between schedulers in chains, through a lock-free
 * stack, so that a spawn seldom touches a shared line.
 */
#include "actor/table.h"

#include <errno.h>
#include <sys/mman.h>

#define CHAIN_MAX_SLOTS 64u
#define GENERATION_STEP (1ULL << 31)
#define GENERATION_SPENT (1ULL << 63)
#define LOW_HALF 0xffffffffULL

struct actor_slot *actor_slots;

static struct {
	/* The first chain's index, and above it a count of pops against ABA. */
	_Atomic uint64_t chains;
	_Atomic uint32_t fresh; /* the first slot that this runtime has not used; 0 never is */
	uint32_t end __cacheline_aligned;
	uint32_t chain_slots;
} table;

int actor_table_init(unsigned int max_actors)
{
	if (!actor_slots) {
		void *slots = mmap(NULL, ACTOR_MAX * sizeof(*actor_slots), PROT_READ | PROT_WRITE,
				   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

		if (slots == MAP_FAILED)
			return -ENOMEM;
		actor_slots = slots;
	}
	store_relaxed(&table.chains, 0);
	store_relaxed(&table.fresh, 1);
	table.end = min(max_actors + 1, ACTOR_MAX);
	/* A small table must not be stranded in the caches of a few schedulers. */
	table.chain_slots = min(table.end / 1024 + 1, CHAIN_MAX_SLOTS);
	return 0;
}

/*
 * The low half of a free slot's content is the next slot, the high half the next chain. The swap
 * pairs with the loads in pop_chain(), and passes the links on.
 */
static void push_chain(uint32_t first)
{
	_Atomic uintptr_t *links = &actor_slots[first].content;
	uint64_t top = load_relaxed(&table.chains);

	do {
		store_release(links, (load_relaxed(links) & LOW_HALF) | top << 32);
	} while (!atomic_compare_exchange_weak(&table.chains, &top, (top & ~LOW_HALF) | first));
}

static uint32_t pop_chain(void)
{
	uint64_t top = atomic_load(&table.chains), below;

	do {
		if (!(uint32_t)top)
			return 0;
		below = load_relaxed(&actor_slots[(uint32_t)top].content) >> 32;
	} while (
		!atomic_compare_exchange_weak(&table.chains, &top, ((top | LOW_HALF) + 1) | below));
	return (uint32_t)top;
}

static void cache_slot(struct slot_cache *cache, uint32_t index)
{
	if (load_relaxed(&actor_slots[index].route) & GENERATION_SPENT)
		return;
	if (cache->count == table.chain_slots) {
		if (cache->spare)
			push_chain(cache->spare);
		*cache = (struct slot_cache){ .spare = cache->chain };
	}
	store_release(&actor_slots[index].content, cache->chain);
	cache->chain = index;
	cache->count++;
}

static bool take_fresh(struct slot_cache *cache)
{
	uint32_t first = load_relaxed(&table.fresh), end;

	do {
		if (first == table.end)
			return false;
		end = min(first - first % table.chain_slots + table.chain_slots, table.end);
	} while (!atomic_compare_exchange_weak(&table.fresh, &first, end));
	while (end > first)
		cache_slot(cache, --end);
	return true;
}

static bool refill(struct slot_cache *cache)
{
	cache->chain = cache->spare ? cache->spare : pop_chain();
	cache->spare = 0;
	cache->count = cache->chain ? table.chain_slots : 0;
	while (!cache->chain)
		if (!take_fresh(cache))
			return false;
	return true;
}

perch_term actor_table_add(struct slot_cache *cache, struct actor *actor)
{
	struct actor_slot *slot;
	uint32_t index;

	if (unlikely(!cache->chain) && !refill(cache))
		return PERCH_NONE;
	index = cache->chain;
	slot = &actor_slots[index];
	cache->chain = (uint32_t)load_relaxed(&slot->content);
	cache->count--;
	store_release(&slot->content, (uintptr_t)actor);
	return (load_relaxed(&slot->route) & ROUTE_GENERATION) | term_pid(index);
}

void actor_table_remove(struct slot_cache *cache, perch_term pid)
{
	route_set(pid + GENERATION_STEP, 0);
	cache_slot(cache, (uint32_t)(actor_slot(pid) - actor_slots));
}

perch_term actor_table_next(uint32_t *cursor)
{
	for (uint32_t end = atomic_load(&table.fresh); *cursor < end;) {
		uint32_t index = (*cursor)++;
		uint64_t route = load_acquire(&actor_slots[index].route);

		if (route & ROUTE_LIVE)
			return (route & ROUTE_GENERATION) | term_pid(index);
	}
	return PERCH_NONE;
}
