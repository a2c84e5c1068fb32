/*
 * A store is the contents of a table: an index from keys to cells, which a back end keeps. Clearing
 * a table gives it a new store. Callers hold a scheduler, and nothing here waits for an actor.
 */
#ifndef TABLE_STORE_H
#define TABLE_STORE_H

#include <perch/table.h>

#include "table/bag.h"

struct store;

/* Where a scan starts. A key of PERCH_NONE stands for the very beginning. */
struct scan_from {
	perch_term key;
	bool inclusive;
	bool reverse; /* only an ordered index heeds it */
};

/* A back end. Its readers write nothing; it neither takes nor drops references to rows. */
struct index_ops {
	size_t size; /* of its own struct, which starts with a struct store */
	int (*init)(struct sched *sched, struct store *store);
	cell_t (*find)(const struct store *store, perch_term key);
	/*
	 * Puts @after under @key if @before is there; either may be 0. Returns 0, -EAGAIN if
	 * another cell is there, or, only if @before is 0, -ENOMEM.
	 */
	int (*swap)(struct sched *sched, struct store *store, perch_term key, cell_t before,
		    cell_t after);
	/* The next cells, from 1 to @limit of them, or 0 at the end. Writes never alter the order. */
	size_t (*scan)(const struct store *store, struct scan_from from, cell_t *cells,
		       size_t limit);
	/* With no user left, puts about CHORE_STEP cells. Returns true once all has been freed. */
	bool (*demolish)(struct store *store);
};

extern const struct index_ops hash_index_ops, tree_index_ops;

/* Each scheduler adds to a line of its own. */
struct store_tally {
	_Atomic int64_t rows, bytes;
} __cacheline_aligned;

struct store {
	const struct index_ops *ops;
	struct bag_rules rules;
	enum perch_table_type type;
	unsigned int tally_mask;
	struct store_tally *tallies;
	/* Its table holds a reference, and so does a batch that yields. */
	struct {
		_Atomic uint32_t refs;
		struct chore demolition;
	} __cacheline_aligned;
};

/* With one reference, or NULL. */
struct store *store_new(struct sched *sched, enum perch_table_type type, unsigned int key_index);

/* Drops a reference. Readers may go on until they yield. */
void store_retire(struct sched *sched, struct store *store);

static inline bool store_is_bag(const struct store *store)
{
	return store->type >= PERCH_TABLE_BAG;
}

static inline bool store_is_ordered(const struct store *store)
{
	return store->type == PERCH_TABLE_ORDERED_SET;
}

static inline perch_term store_key(const struct store *store, cell_t cell)
{
	return cell_key(cell, store->rules.key_index);
}

/* The key of a tuple, or PERCH_NONE if it cannot be a row. */
static inline perch_term store_key_in(const struct store *store, perch_term tuple)
{
	return perch_tuple_at(tuple, store->rules.key_index);
}

/* Zero for keys that are the same to this store. Only an ordered one is scanned in this order. */
static inline int store_compare(const struct store *store, perch_term a, perch_term b)
{
	return store_is_ordered(store) ? term_compare(a, b) : perch_compare_exact(a, b);
}

static inline void store_count(struct sched *sched, struct store *store, int64_t rows,
			       int64_t bytes)
{
	struct store_tally *tally = &store->tallies[sched->id & store->tally_mask];

	if (rows)
		atomic_fetch_add_explicit(&tally->rows, rows, memory_order_relaxed);
	if (bytes)
		atomic_fetch_add_explicit(&tally->bytes, bytes, memory_order_relaxed);
}

/* Counts the change from one cell to another, and retires the first. */
static inline void store_account(struct sched *sched, struct store *store, cell_t before,
				 cell_t after)
{
	store_count(sched, store, (int64_t)(bag_rows(after) - bag_rows(before)),
		    (int64_t)(bag_bytes(after) - bag_bytes(before)));
	cell_retire(sched, before);
}

/*
 * Follows the unlock that ends a write, and pairs with itself in other writers: of two that each
 * write a key and then read the other's, at least one sees the write. Readers take no lock.
 */
static inline void store_write_ends(void)
{
	smp_mb__after_atomic();
}

/* The index's swap, with the bookkeeping. It takes over @after, even if it fails. */
static inline int store_replace(struct sched *sched, struct store *store, perch_term key,
				cell_t before, cell_t after)
{
	int err = store->ops->swap(sched, store, key, before, after);

	store_write_ends();
	if (likely(!err))
		store_account(sched, store, before, after);
	else
		cell_put(after);
	return err;
}

/* What @before becomes when @tuple is inserted: a new reference, or @before itself without one. */
int store_with_row(struct sched *sched, const struct store *store, cell_t before, perch_term tuple,
		   cell_t *after);

void store_totals(const struct store *store, uint64_t *rows, uint64_t *bytes);

/* Memory for an index, which counts as the store's. */
void *store_alloc(struct sched *sched, struct store *store, size_t bytes);
void store_free_later(struct sched *sched, struct store *store, void *block, size_t bytes);

#endif
