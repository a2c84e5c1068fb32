/* Finding, swapping and scanning in the hash index. */
#include <string.h>

#include "table/hash_sieve.h"

/* Of the removals that empty a bucket, one in this many looks whether segments can merge. */
#define MERGE_SAMPLE 4

/* A slot and what it held. */
struct place {
	struct bucket *bucket;
	unsigned int at;
	cell_t cell;
};

/* A cell moves only from a last slot to the overflow bucket, which a reader looks at afterwards. */
static inline __attribute__((always_inline)) struct place search(const struct store *store,
								 struct bucket *bucket,
								 perch_term key, uint64_t hash)
{
	do {
		for (uint32_t hits = bucket_sieve(bucket, key, hash); hits; hits &= hits - 1) {
			unsigned int at = __builtin_ctz(hits) / SIEVE_BITS - 1;
			uint64_t slot = load_acquire(&bucket->slots[at]);
			cell_t cell = slot_cell(slot);

			if (likely(cell && perch_equal(store_key(store, cell), key)))
				return (struct place){ bucket, at, cell };
		}
		bucket = bucket_next(bucket);
	} while (unlikely(bucket));
	return (struct place){ 0 };
}

static cell_t hash_find(const struct store *store, perch_term key)
{
	uint64_t hash = term_hash(key, store->rules.seed);
	struct region region = hash_region(hash_index_of(store), hash);

	return search(store, region_bucket(region, hash), key, hash).cell;
}

int bucket_add(struct sched *sched, struct store *store, struct segment *segment,
	       struct bucket *bucket, uint64_t slot)
{
	struct bucket *overflow;

	for (;; bucket = overflow) {
		for (unsigned int at = 0; at < BUCKET_SLOTS; at++) {
			if (!load_relaxed(&bucket->slots[at])) {
				store_release(&bucket->slots[at], slot);
				return 0;
			}
		}
		overflow = bucket_next(bucket);
		if (!overflow)
			break;
	}
	overflow = store_alloc(sched, store, sizeof(*overflow));
	if (!overflow)
		return -ENOMEM;
	store_relaxed(&overflow->slots[0], load_relaxed(&bucket->slots[BUCKET_SLOTS - 1]));
	store_relaxed(&overflow->slots[1], slot);
	store_release(&bucket->slots[BUCKET_SLOTS - 1], (uintptr_t)overflow + SLOT_LINK);
	atomic_fetch_add_explicit(&segment->overflows, 1, memory_order_relaxed);
	return 0;
}

static bool bucket_is_empty(const struct bucket *bucket)
{
	for (unsigned int at = 0; at < BUCKET_SLOTS; at++)
		if (slot_cell(load_relaxed(&bucket->slots[at])))
			return false;
	return true;
}

/* Takes out an overflow bucket that has no cell left. */
static void shorten_chain(struct sched *sched, struct store *store, struct segment *segment,
			  struct bucket *home, struct bucket *overflow)
{
	if (!bucket_is_empty(overflow))
		return;
	while (bucket_next(home) != overflow)
		home = bucket_next(home);
	store_release(&home->slots[BUCKET_SLOTS - 1],
		      load_relaxed(&overflow->slots[BUCKET_SLOTS - 1]));
	atomic_fetch_sub_explicit(&segment->overflows, 1, memory_order_relaxed);
	store_free_later(sched, store, overflow, sizeof(*overflow));
}

static struct bucket *lock_home(struct hash_index *index, uint64_t hash, struct segment **segment)
{
	for (;;) {
		struct region region = hash_region(index, hash);
		struct bucket *home = region_bucket(region, hash);

		mutex_lock(&home->lock, LOCK_TABLE_HASH);
		*segment = region.segment;
		if (likely(!home->moved))
			return home;
		mutex_unlock(&home->lock, LOCK_TABLE_HASH);
	}
}

static int hash_swap(struct sched *sched, struct store *store, perch_term key, cell_t before,
		     cell_t after)
{
	static __thread_fast unsigned int emptied;
	struct hash_index *index = hash_index_of(store);
	uint64_t hash = term_hash(key, store->rules.seed);
	uint64_t slot = cell_is_block(after) ? after | hash << SLOT_PRINT_SHIFT : after;
	struct segment *segment;
	struct bucket *home = lock_home(index, hash, &segment);
	struct place place = search(store, home, key, hash);
	bool crowded = false, empty = false;
	int err = 0;

	if (unlikely(place.cell != before)) {
		err = -EAGAIN;
	} else if (!before) {
		err = bucket_add(sched, store, segment, home, slot);
		crowded = bucket_next(home) && segment_is_crowded(segment);
	} else {
		store_release(&place.bucket->slots[place.at], slot);
		if (!after && place.bucket != home)
			shorten_chain(sched, store, segment, home, place.bucket);
		empty = !after && bucket_is_empty(home);
	}
	mutex_unlock(&home->lock, LOCK_TABLE_HASH);
	if (unlikely(crowded))
		hash_split(sched, index, hash);
	else if (unlikely(empty) && ++emptied % MERGE_SAMPLE == 0)
		hash_merge(sched, index, hash);
	return err;
}

/* A key's rank in a scan: by hash, and then by the key itself. */
struct rank {
	uint64_t hash;
	perch_term key;
};

#define SCAN_MAX 64

struct scan {
	const struct store *store;
	struct rank from; /* with no key, it includes its hash */
	bool inclusive;
	size_t count, limit;
	struct rank ranks[SCAN_MAX];
	cell_t *cells;
};

static int compare_ranks(struct rank a, struct rank b)
{
	if (a.hash != b.hash)
		return a.hash < b.hash ? -1 : 1;
	return perch_compare_exact(a.key, b.key);
}

/* Keeps the lowest cells, in order. */
static void offer(struct scan *scan, cell_t cell)
{
	struct rank rank = { hash_of_cell(scan->store, cell), store_key(scan->store, cell) };
	size_t at = scan->count, moved;
	int order = 1;

	if (compare_ranks(rank, scan->from) < !scan->inclusive)
		return;
	while (at && (order = compare_ranks(rank, scan->ranks[at - 1])) < 0)
		at--;
	/* A key that is removed and put back may be met twice. */
	if (!order || at == scan->limit)
		return;
	scan->count = min(scan->count + 1, scan->limit);
	moved = scan->count - at - 1;
	memmove(&scan->ranks[at + 1], &scan->ranks[at], moved * sizeof(rank));
	memmove(&scan->cells[at + 1], &scan->cells[at], moved * sizeof(cell));
	scan->ranks[at] = rank;
	scan->cells[at] = cell;
}

static void offer_chain(struct scan *scan, const struct bucket *bucket)
{
	while (bucket) {
		uint64_t slots[BUCKET_SLOTS];

		for (unsigned int at = 0; at < BUCKET_SLOTS; at++) {
			slots[at] = load_acquire(&bucket->slots[at]);
			if (cell_is_block(slot_cell(slots[at])))
				__builtin_prefetch(cell_head(slot_cell(slots[at])));
		}
		for (unsigned int at = 0; at < BUCKET_SLOTS; at++)
			if (slot_cell(slots[at]))
				offer(scan, slot_cell(slots[at]));
		bucket = slot_bucket(slots[BUCKET_SLOTS - 1]);
	}
}

static size_t hash_scan(const struct store *store, struct scan_from from, cell_t *cells,
			size_t limit)
{
	struct scan scan;

	scan.store = store;
	scan.from = (struct rank){ from.key ? term_hash(from.key, store->rules.seed) : 0,
				   from.key };
	scan.inclusive = from.inclusive;
	scan.count = 0;
	scan.limit = min(limit, (size_t)SCAN_MAX);
	scan.cells = cells;
	do {
		struct region region = hash_region(hash_index_of(store), scan.from.hash);
		const struct bucket *bucket = region_bucket(region, scan.from.hash);

		while (bucket < region.segment->buckets + SEGMENT_BUCKETS &&
		       scan.count < scan.limit)
			offer_chain(&scan, bucket++);
		scan.from =
			(struct rank){ .hash = (scan.from.hash | UINT64_MAX >> region.depth) + 1 };
	} while (!scan.count && scan.from.hash);
	return scan.count;
}

const struct index_ops hash_index_ops = {
	.size = sizeof(struct hash_index),
	.init = hash_init,
	.find = hash_find,
	.swap = hash_swap,
	.scan = hash_scan,
	.demolish = hash_demolish,
};
