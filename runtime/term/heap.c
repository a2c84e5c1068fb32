/* The slow paths of region heaps. */
#include "term/heap.h"

#include "mem/alloc.h"
#include "term/binary.h"
#include "term/set.h"

#define CHUNK_MIN_BYTES ((size_t)4096)
#define CHUNK_MAX_BYTES ((size_t)256 * 1024)
#define OBJECT_MAX_WORDS ((size_t)1 << 40)
#define STANDALONE_WORDS 120

struct heap_chunk {
	struct heap_chunk *older;
	size_t bytes;
	perch_term words[];
};

struct standalone_heap {
	struct perch_heap heap;
	perch_term buffer[STANDALONE_WORDS];
};

static_assert(sizeof(struct perch_heap) == 64, "modules rely on the size of a heap");

static void *default_alloc(struct perch_heap *heap __maybe_unused, size_t bytes)
{
	return mem_alloc(bytes);
}

static void default_free(struct perch_heap *heap __maybe_unused, void *memory)
{
	mem_free(memory);
}

const struct heap_ops heap_default_ops = { default_alloc, default_free };

perch_term *heap_add_chunk(struct perch_heap *heap, size_t words)
{
	size_t bytes = sizeof(struct heap_chunk) + words * sizeof(perch_term);
	struct heap_chunk *chunk = words > OBJECT_MAX_WORDS ? NULL : heap->ops->alloc(heap, bytes);

	if (!chunk)
		return NULL;
	chunk->older = heap->chunks;
	chunk->bytes = bytes;
	heap->chunks = chunk;
	heap->added_bytes += bytes;
	return chunk->words;
}

perch_term *perch_heap_refill(struct perch_heap *heap, size_t words)
{
	size_t bytes = CHUNK_MIN_BYTES, room;
	perch_term *start;

	while (bytes < CHUNK_MAX_BYTES && heap->chunks && bytes <= heap->chunks->bytes)
		bytes *= 2;
	room = (bytes - sizeof(struct heap_chunk)) / sizeof(perch_term);
	if (words > room / 4)
		return heap_add_chunk(heap, words);
	start = heap_add_chunk(heap, room);
	if (start) {
		heap->top = start + words;
		heap->limit = start + room;
	}
	return start;
}

int heap_expect_blobs(struct perch_heap *heap)
{
	if (heap->blobs)
		return 0;
	heap->blobs = heap->ops->alloc(heap, sizeof(*heap->blobs));
	if (!heap->blobs)
		return -ENOMEM;
	term_set_init(heap->blobs);
	heap->added_bytes += sizeof(*heap->blobs);
	return 0;
}

int heap_hold(struct perch_heap *heap, struct term_blob *blob)
{
	if (heap_expect_blobs(heap))
		return -ENOMEM;
	if (term_set_find(heap->blobs, (uintptr_t)blob))
		return 0;
	if (!term_set_reserve(heap->blobs, 1))
		return -ENOMEM;
	term_set_add(heap->blobs, (uintptr_t)blob, 0);
	term_blob_get(blob);
	heap->added_bytes += blob->size;
	return 0;
}

static void drop_blobs(struct perch_heap *heap, size_t keep)
{
	while (heap->blobs->count > keep) {
		struct term_blob *blob = (struct term_blob *)term_set_pop(heap->blobs)->key;

		heap->added_bytes -= blob->size;
		if (term_blob_unref(blob))
			heap->ops->free(heap, blob);
	}
	if (!keep) {
		struct term_set *set = heap->blobs;

		heap->blobs = NULL;
		heap->added_bytes -= sizeof(*set);
		term_set_free(set);
		heap->ops->free(heap, set);
	}
}

struct heap_mark heap_mark(const struct perch_heap *heap)
{
	return (struct heap_mark){ heap->top, heap->limit, heap->chunks,
				   heap->blobs ? heap->blobs->count : 0 };
}

void heap_rewind(struct perch_heap *heap, const struct heap_mark *mark)
{
	if (heap->blobs)
		drop_blobs(heap, mark->blobs);
	while (heap->chunks != mark->chunks) {
		struct heap_chunk *chunk = heap->chunks;

		heap->chunks = chunk->older;
		heap->added_bytes -= chunk->bytes;
		heap->ops->free(heap, chunk);
	}
	heap->top = mark->top;
	heap->limit = mark->limit;
}

void heap_release(struct perch_heap *heap)
{
	heap_rewind(heap, &(struct heap_mark){ .top = heap->base, .limit = heap->base_limit });
}

struct perch_heap *perch_heap_new(void)
{
	struct standalone_heap *standalone = mem_alloc(sizeof(*standalone));

	if (!standalone)
		return NULL;
	heap_init(&standalone->heap, &heap_default_ops, standalone->buffer, STANDALONE_WORDS);
	return &standalone->heap;
}

void perch_heap_reset(struct perch_heap *heap)
{
	heap_reset(heap);
}

void perch_heap_free(struct perch_heap *heap)
{
	if (heap) {
		heap_release(heap);
		mem_free(heap);
	}
}
