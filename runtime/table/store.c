/* The life of a store, and what it counts. */
#include "table/store.h"

#include <string.h>
#include <sys/auxv.h>

#include "os/clock.h"

#define TALLIES_MAX 64u

/* Secret, so that nobody can choose keys that collide; and its own, so that no other's order does. */
static uint64_t new_seed(const struct store *store)
{
	const void *secret = (const void *)getauxval(AT_RANDOM);

	return term_hash_bytes(secret, 16, clock_now_ns() ^ (uintptr_t)store);
}

static void store_free(struct store *store)
{
	mem_free(store->tallies);
	mem_free(store);
}

struct store *store_new(struct sched *sched, enum perch_table_type type, unsigned int key_index)
{
	const struct index_ops *ops = type == PERCH_TABLE_ORDERED_SET ? &tree_index_ops :
									&hash_index_ops;
	struct store *store = mem_zalloc(ops->size);
	unsigned int tallies = 1;

	if (!store)
		return NULL;
	while (tallies < min(sched_pool.count, TALLIES_MAX))
		tallies *= 2;
	store->ops = ops;
	store->rules = (struct bag_rules){ new_seed(store), key_index };
	store->type = type;
	store->tally_mask = tallies - 1;
	store->tallies = mem_zalloc(tallies * sizeof(*store->tallies));
	atomic_init(&store->refs, 1);
	if (!store->tallies || ops->init(sched, store)) {
		store_free(store);
		return NULL;
	}
	store_count(sched, store, 0, (int64_t)(ops->size + tallies * sizeof(*store->tallies)));
	return store;
}

static bool demolish(struct sched *sched __maybe_unused, struct chore *chore)
{
	struct store *store = container_of(chore, struct store, demolition);

	if (!store->ops->demolish(store))
		return false;
	store_free(store);
	return true;
}

static void store_put(void *block)
{
	struct store *store = block;

	if (!refs_drop(&store->refs))
		return;
	store->demolition.step = demolish;
	chore_start(NULL, &store->demolition);
}

void store_retire(struct sched *sched, struct store *store)
{
	progress_defer(&sched->progress, store, store_put);
}

int store_with_row(struct sched *sched, const struct store *store, cell_t before, perch_term tuple,
		   cell_t *after)
{
	uint64_t age;
	cell_t row;
	int err;

	if (likely(!store_is_bag(store) || !before))
		return row_new(sched, tuple, after);
	err = row_new(sched, tuple, &row);
	if (err)
		return err;
	if (store->type == PERCH_TABLE_BAG && bag_find(&store->rules, before, tuple, &age))
		*after = before;
	else
		err = bag_add(&store->rules, before, row, after);
	cell_put(row);
	sched->budget -= BAG_CHANGE_COST;
	return err;
}

void store_totals(const struct store *store, uint64_t *rows, uint64_t *bytes)
{
	int64_t row_sum = 0, byte_sum = 0;

	for (unsigned int i = 0; i <= store->tally_mask; i++) {
		row_sum += load_relaxed(&store->tallies[i].rows);
		byte_sum += load_relaxed(&store->tallies[i].bytes);
	}
	/* A removal may have been counted before the insertion that it undid. */
	*rows = max(row_sum, (int64_t)0);
	*bytes = max(byte_sum, (int64_t)0);
}

void *store_alloc(struct sched *sched, struct store *store, size_t bytes)
{
	void *block = allocator_alloc(sched->allocator, bytes);

	if (!block)
		return NULL;
	store_count(sched, store, 0, (int64_t)bytes);
	return memset(block, 0, bytes);
}

void store_free_later(struct sched *sched, struct store *store, void *block, size_t bytes)
{
	store_count(sched, store, 0, -(int64_t)bytes);
	progress_defer(&sched->progress, block, mem_free);
}
