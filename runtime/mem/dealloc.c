/*
 * Delayed deallocation: blocks freed through the wrong allocator travel home in batches.
 *
 * A batch is a chain of parcels. Its first few blocks are their own parcels, with nothing inside.
 * The rest are listed in real ones, because following a link through each block would cost the
 * owner one cache miss after another. An emptied parcel is freed like any other block.
 */
#include "mem/internal.h"

#define PARCEL_SIZE 1024
#define BARE_BLOCKS 4
#define BATCH_BYTES (64 << 10)
#define BATCH_BLOCKS 500
#define PREFETCH_AHEAD 16
#define DIRTY_END UINT16_MAX

/* An inbox is one word: its first parcel's offset in the arena, under the weight of them all. */
#define WEIGHT_SHIFT 40
#define WEIGHT_UNIT 16
#define WEIGHT_TO_WAKE ((uint64_t)(1 << 20) / WEIGHT_UNIT)

struct parcel {
	struct parcel *next;
	size_t count;
	void *blocks[];
};

#define PARCEL_CAPACITY ((PARCEL_SIZE - sizeof(struct parcel)) / sizeof(void *))

static_assert(sizeof(struct parcel) <= CLASS_STEP, "any block can be an empty parcel");

static _Atomic size_t returned_bytes;

static size_t block_size(const void *p)
{
	return class_size(arena_map.slices[slice_index(p)].class);
}

static struct parcel *inbox_first(uint64_t inbox)
{
	uint64_t offset = inbox & ((1ULL << WEIGHT_SHIFT) - 1);

	return inbox ? (struct parcel *)(arena_map.base + offset * CLASS_STEP) : NULL;
}

static void publish(struct allocator *owner, struct parcel *first, struct parcel *last,
		    size_t bytes)
{
	uint64_t offset = (uint64_t)((char *)first - arena_map.base) / CLASS_STEP;
	uint64_t old = load_relaxed(&owner->inbox), weight;

	/* Releases to allocator_collect_slow(); sequentially consistent for arena_request_trim(). */
	do {
		last->next = inbox_first(old);
		weight = min((old >> WEIGHT_SHIFT) + bytes / WEIGHT_UNIT, WEIGHT_TO_WAKE);
	} while (!atomic_compare_exchange_weak(&owner->inbox, &old,
					       weight << WEIGHT_SHIFT | offset));

	/* A few blocks can pin many pages, so even a light inbox must not be forgotten. */
	if (!old)
		arena_request_trim();
	if (weight == WEIGHT_TO_WAKE && old >> WEIGHT_SHIFT != WEIGHT_TO_WAKE)
		allocator_prompt(owner);
}

static void outbox_publish(struct outbox *box, unsigned int owner)
{
	struct outbox batch = *box;

	*box = (struct outbox){ .next_dirty = batch.next_dirty };
	publish(allocator_by_id(owner), batch.first, batch.last, batch.bytes);
}

static void outbox_chain(struct outbox *box, struct parcel *parcel)
{
	*parcel = (struct parcel){ .next = box->first };
	box->first = parcel;
	if (!box->last)
		box->last = parcel;
}

/* Returns false if the next block has to be its own parcel. */
static bool outbox_open_parcel(struct allocator *a, struct outbox *box)
{
	if (box->blocks < BARE_BLOCKS)
		return false;
	box->open = allocator_alloc_internal(a, PARCEL_SIZE);
	if (!box->open)
		return false;
	counter_add(&a->sent, PARCEL_SIZE);
	outbox_chain(box, box->open);
	return true;
}

static void poison_body(void *p, size_t size)
{
	mem_poison((char *)p + sizeof(struct parcel), size - sizeof(struct parcel));
}

static void free_large(void *p)
{
	struct page *page = &arena_map.pages[slice_index(p)];

	mem_poison(p, page_block_size(page));
	arena_give(page);
}

void allocator_free_foreign(struct allocator *a, void *p)
{
	struct slice slice = arena_map.slices[slice_index(p)];
	struct outbox *box = &a->outboxes[slice.owner];
	size_t size = class_size(slice.class);

	/* Lets the sanitizers see a free as the write that it amounts to. */
	if (HAVE_ASAN || HAVE_TSAN)
		((struct block *)p)->next = NULL;
	if (unlikely(slice.owner == OWNER_ARENA)) {
		free_large(p);
		return;
	}
	if (likely(box->open) || outbox_open_parcel(a, box)) {
		box->open->blocks[box->open->count++] = p;
		if (box->open->count == PARCEL_CAPACITY)
			box->open = NULL;
		mem_poison(p, size);
	} else {
		outbox_chain(box, p);
		poison_body(p, size);
	}
	counter_add(&a->sent, size);
	if (unlikely(!box->next_dirty)) {
		box->next_dirty = a->first_dirty ?: DIRTY_END;
		a->first_dirty = slice.owner;
	}
	box->bytes += size;
	if (unlikely(++box->blocks == BATCH_BLOCKS || box->bytes >= BATCH_BYTES))
		outbox_publish(box, slice.owner);
}

void allocator_flush_slow(struct allocator *a)
{
	unsigned int owner = a->first_dirty, next;

	a->first_dirty = 0;
	for (; owner != DIRTY_END; owner = next) {
		struct outbox *box = &a->outboxes[owner];

		next = box->next_dirty;
		box->next_dirty = 0;
		if (box->first)
			outbox_publish(box, owner);
	}
}

void allocator_return_block(void *p)
{
	unsigned int owner = arena_map.slices[slice_index(p)].owner;
	struct parcel *parcel = p;
	size_t size;

	parcel->count = 0;
	if (owner == OWNER_ARENA) {
		free_large(p);
		return;
	}
	size = block_size(p);
	poison_body(p, size);
	atomic_fetch_add_explicit(&returned_bytes, size, memory_order_relaxed);
	publish(allocator_by_id(owner), parcel, parcel, size);
}

size_t allocator_returned_bytes(void)
{
	return load_relaxed(&returned_bytes);
}

/* Returns the bytes freed. */
static size_t unpack(struct allocator *a, const struct parcel *parcel)
{
	size_t bytes = 0;

	for (size_t i = 0; i < parcel->count; i++) {
		void *p = parcel->blocks[i];

		if (i + PREFETCH_AHEAD < parcel->count)
			prefetchw(parcel->blocks[i + PREFETCH_AHEAD]);
		bytes += block_size(p);
		mem_unpoison(p, sizeof(struct block));
		allocator_free(a, p);
	}
	return bytes;
}

void allocator_collect_slow(struct allocator *a)
{
	/* Pairs with publish(). Taking the whole chain at once leaves no room for ABA. */
	uint64_t inbox = atomic_exchange_explicit(&a->inbox, 0, memory_order_acquire);
	struct parcel *parcel = inbox_first(inbox), *next;
	size_t bytes = 0;

	for (; parcel; parcel = next) {
		next = parcel->next;
		prefetchw(next);
		bytes += unpack(a, parcel) + block_size(parcel);
		allocator_free(a, parcel);
	}
	counter_add(&a->received, bytes);
}
