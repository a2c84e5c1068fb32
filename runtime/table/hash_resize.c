/*
 * Growing and shrinking the hash index, a segment at a time. Its slots are copied to new segments
 * while its buckets are locked; readers carry on in the old one, and other segments are untouched.
 */
#include "table/hash.h"

#define DEPTH_MAX 32
#define MERGE_BELOW_SLOTS (SEGMENT_BUCKETS * 3 / 2)

/* Neighbouring regions of one depth, from the hash @start on. */
struct span {
	uint64_t start;
	unsigned int depth, count;
	struct segment *segments[2];
};

static size_t directory_bytes(unsigned int depth)
{
	return sizeof(struct directory) + (sizeof(uintptr_t) << depth);
}

int hash_init(struct sched *sched, struct store *store)
{
	struct directory *directory = store_alloc(sched, store, directory_bytes(0));
	struct segment *segment = store_alloc(sched, store, sizeof(*segment));

	if (!directory || !segment) {
		mem_free(directory);
		mem_free(segment);
		return -ENOMEM;
	}
	atomic_init(&directory->entries[0], (uintptr_t)segment);
	atomic_init(&hash_index_of(store)->directory, directory);
	return 0;
}

static void segment_free(void *block)
{
	struct segment *segment = block;

	for (unsigned int i = 0; i < SEGMENT_BUCKETS; i++) {
		struct bucket *overflow = bucket_next(&segment->buckets[i]), *next;

		for (; overflow; overflow = next) {
			next = bucket_next(overflow);
			mem_free(overflow);
		}
	}
	mem_free(segment);
}

/* Runs its body with @slot set to each slot of @segment that holds a cell. */
#define segment_for_each_slot(slot, segment)                                                   \
	for (const struct bucket *home = (segment)->buckets;                                   \
	     home < (segment)->buckets + SEGMENT_BUCKETS; home++)                              \
		for (const struct bucket *bucket = home; bucket; bucket = bucket_next(bucket)) \
			for (unsigned int at = 0; at < BUCKET_SLOTS; at++)                     \
				if (slot_cell((slot) = load_relaxed(&bucket->slots[at])))

bool hash_demolish(struct store *store)
{
	struct hash_index *index = hash_index_of(store);
	struct directory *directory = load_relaxed(&index->directory);
	struct region region =
		region_of_entry(load_relaxed(&directory->entries[index->demolished]));
	uint64_t slot;

	segment_for_each_slot(slot, region.segment) cell_put(slot_cell(slot));
	segment_free(region.segment);
	index->demolished += (size_t)1 << (directory->depth - region.depth);
	if (!(index->demolished >> directory->depth))
		return false;
	mem_free(directory);
	return true;
}

static void span_retire(struct sched *sched, struct store *store, const struct span *span)
{
	for (unsigned int i = 0; i < span->count && span->segments[i]; i++) {
		size_t overflows = load_relaxed(&span->segments[i]->overflows);

		store_count(sched, store, 0,
			    -(int64_t)(sizeof(struct segment) + overflows * sizeof(struct bucket)));
		progress_defer(&sched->progress, span->segments[i], segment_free);
	}
}

static int copy_segment(struct sched *sched, struct store *store, const struct segment *from,
			const struct span *to)
{
	uint64_t slot;

	segment_for_each_slot(slot, from) if (!perch_is_immediate(slot))
		__builtin_prefetch(cell_head(slot_cell(slot)));
	segment_for_each_slot(slot, from)
	{
		uint64_t hash = hash_of_cell(store, slot_cell(slot));
		struct region region = { to->segments[hash_top_bits(hash, to->depth) % to->count],
					 to->depth };

		if (bucket_add(sched, store, region.segment, region_bucket(region, hash), slot))
			return -ENOMEM;
	}
	return 0;
}

static int deepen(struct sched *sched, struct hash_index *index)
{
	struct directory *old = load_relaxed(&index->directory);
	struct directory *directory = store_alloc(sched, &index->store,
						  directory_bytes(old->depth + 1));

	if (!directory)
		return -ENOMEM;
	directory->depth = old->depth + 1;
	for (size_t i = 0; !(i >> directory->depth); i++)
		atomic_init(&directory->entries[i], load_relaxed(&old->entries[i / 2]));
	store_release(&index->directory, directory);
	store_free_later(sched, &index->store, old, directory_bytes(old->depth));
	return 0;
}

static int publish(struct sched *sched, struct hash_index *index, const struct span *span)
{
	struct directory *directory;
	size_t first, each;
	int err = 0;

	mutex_lock(&index->directory_lock, LOCK_TABLE_HASH);
	if (load_relaxed(&index->directory)->depth < span->depth)
		err = deepen(sched, index);
	directory = load_relaxed(&index->directory);
	first = hash_top_bits(span->start, directory->depth);
	each = err ? 0 : (size_t)1 << (directory->depth - span->depth);
	for (size_t i = 0; i < each * span->count; i++)
		store_release(&directory->entries[first + i],
			      (uintptr_t)span->segments[i / each] + span->depth);
	mutex_unlock(&index->directory_lock, LOCK_TABLE_HASH);
	return err;
}

static struct bucket *span_bucket(const struct span *span, unsigned int number)
{
	return &span->segments[number / SEGMENT_BUCKETS]->buckets[number % SEGMENT_BUCKETS];
}

/* Whoever reshapes the new segments in turn waits for the directory until all of them is there. */
static int fill(struct sched *sched, struct hash_index *index, const struct span *old,
		struct span *new)
{
	int err = 0;

	for (unsigned int i = 0; i < new->count; i++) {
		new->segments[i] = store_alloc(sched, &index->store, sizeof(struct segment));
		if (!new->segments[i])
			return -ENOMEM;
	}
	for (unsigned int i = 0; i < old->count && !err; i++)
		err = copy_segment(sched, &index->store, old->segments[i], new);
	return err ?: publish(sched, index, new);
}

static void reshape(struct sched *sched, struct hash_index *index, const struct span *old,
		    struct span *new)
{
	unsigned int locked = 0;
	bool stale = false, done;

	while (!stale && locked < old->count * SEGMENT_BUCKETS) {
		struct bucket *bucket = span_bucket(old, locked++);

		mutex_lock(&bucket->lock, LOCK_TABLE_HASH);
		stale = bucket->moved;
	}
	done = !stale && !fill(sched, index, old, new);
	while (locked--) {
		struct bucket *bucket = span_bucket(old, locked);

		bucket->moved |= done;
		mutex_unlock(&bucket->lock, LOCK_TABLE_HASH);
	}
	span_retire(sched, &index->store, done ? old : new);
}

static uint64_t start_of(uint64_t hash, unsigned int depth)
{
	return hash & ~(UINT64_MAX >> depth);
}

void hash_split(struct sched *sched, struct hash_index *index, uint64_t hash)
{
	struct region region = hash_region(index, hash);
	struct span old = { start_of(hash, region.depth), region.depth, 1, { region.segment } };
	struct span new = { .start = old.start, .depth = old.depth + 1, .count = 2 };

	if (region.depth < DEPTH_MAX && segment_is_crowded(region.segment))
		reshape(sched, index, &old, &new);
}

static bool is_sparse(const struct span *span)
{
	unsigned int used = 0;
	uint64_t slot;

	for (unsigned int i = 0; i < span->count; i++)
		segment_for_each_slot(slot, span->segments[i]) if (++used ==
								   MERGE_BELOW_SLOTS) return false;
	return true;
}

/* It goes on upwards, since an empty segment sees no more removals. */
void hash_merge(struct sched *sched, struct hash_index *index, uint64_t hash)
{
	for (unsigned int depth = hash_region(index, hash).depth; depth; depth--) {
		uint64_t start = start_of(hash, depth - 1);
		struct region low = hash_region(index, start);
		struct region high = hash_region(index, start | UINT64_C(1) << (64 - depth));
		struct span old = { start, depth, 2, { low.segment, high.segment } };
		struct span new = { .start = start, .depth = depth - 1, .count = 1 };

		if (low.depth != depth || high.depth != depth || !is_sparse(&old))
			return;
		reshape(sched, index, &old, &new);
	}
}
