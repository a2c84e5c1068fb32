/*
 * The hash index: extendible hashing. The top bits of a hash choose a segment through a directory,
 * and the next ones a bucket, which is one cache line with a lock of its own. So the buckets lie
 * in the order of their hashes, and splitting or merging segments never disturbs a scan.
 *
 * Locks are taken in this order: buckets by rising hash, then the directory.
 */
#ifndef TABLE_HASH_H
#define TABLE_HASH_H

#include "table/store.h"

#define BUCKET_SLOTS 7
#define SEGMENT_BUCKETS 63

/*
 * A slot holds 0, an immediate cell, or a block's address below the low 16 bits of its key's hash.
 * The last one may instead link to an overflow bucket. Slots are stored with release and loaded
 * with acquire, which publishes what they point to.
 */
#define SLOT_PRINT_SHIFT 48
#define SLOT_LINK 1

struct bucket {
	struct mutex lock; /* a home bucket's guards its whole chain, and @moved */
	bool moved; /* its segment has been replaced, and stays as it is for late readers */
	_Atomic uint64_t slots[BUCKET_SLOTS];
} __cacheline_aligned;

struct segment {
	_Atomic unsigned int overflows;
	struct bucket buckets[SEGMENT_BUCKETS];
};

/* An entry is a segment's address plus its depth: how many top bits its hashes have in common. */
struct directory {
	unsigned int depth;
	_Atomic uintptr_t entries[];
};

struct hash_index {
	struct store store;
	struct directory *_Atomic directory;
	struct mutex directory_lock __cacheline_aligned;
	size_t demolished; /* entries of the directory */
};

/* A segment as the directory gave it. */
struct region {
	struct segment *segment;
	unsigned int depth;
};

static inline struct hash_index *hash_index_of(const struct store *store)
{
	return container_of(store, struct hash_index, store);
}

static inline uint64_t hash_top_bits(uint64_t hash, unsigned int count)
{
	return hash >> 1 >> (63 - count);
}

static inline struct region region_of_entry(uintptr_t entry)
{
	return (struct region){ (struct segment *)(entry & -CACHE_LINE), entry % CACHE_LINE };
}

static inline struct region hash_region(const struct hash_index *index, uint64_t hash)
{
	/* Both pair with the stores in hash_resize.c. */
	struct directory *directory = load_acquire(&index->directory);

	return region_of_entry(
		load_acquire(&directory->entries[hash_top_bits(hash, directory->depth)]));
}

static inline struct bucket *region_bucket(struct region region, uint64_t hash)
{
	return &region.segment->buckets[(hash << region.depth >> 32) * SEGMENT_BUCKETS >> 32];
}

static inline bool slot_is_link(uint64_t slot)
{
	return perch_tag_of(slot) == SLOT_LINK;
}

static inline struct bucket *slot_bucket(uint64_t slot)
{
	return slot_is_link(slot) ? (struct bucket *)(uintptr_t)(slot - SLOT_LINK) : NULL;
}

static inline struct bucket *bucket_next(const struct bucket *bucket)
{
	return slot_bucket(load_acquire(&bucket->slots[BUCKET_SLOTS - 1]));
}

/* 0 for a link, too. */
static inline cell_t slot_cell(uint64_t slot)
{
	if (perch_is_immediate(slot))
		return slot;
	return slot_is_link(slot) ? 0 : slot & ((UINT64_C(1) << SLOT_PRINT_SHIFT) - 1);
}

static inline uint64_t hash_of_cell(const struct store *store, cell_t cell)
{
	return term_hash(store_key(store, cell), store->rules.seed);
}

/* Adds a slot to the chain of @home, which is locked or not yet published. 0 or -ENOMEM. */
int bucket_add(struct sched *sched, struct store *store, struct segment *segment,
	       struct bucket *home, uint64_t slot);

int hash_init(struct sched *sched, struct store *store);
bool hash_demolish(struct store *store);

/* Each does nothing if it is not called for, or without memory: chains may be of any length. */
void hash_split(struct sched *sched, struct hash_index *index, uint64_t hash);
void hash_merge(struct sched *sched, struct hash_index *index, uint64_t hash);

/* At about five keys a bucket. */
static inline bool segment_is_crowded(const struct segment *segment)
{
	return load_relaxed(&segment->overflows) > SEGMENT_BUCKETS / 8;
}

#endif
