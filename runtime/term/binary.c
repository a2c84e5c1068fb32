/* Binaries, bitstrings and iodata. The unused bits of a bitstring's last byte are zero. */
#include "term/binary.h"

#include <string.h>

#include "mem/alloc.h"
#include "term/flat.h"
#include "term/heap.h"
#include "term/stack.h"

static struct term_blob *blob_init(struct term_blob *blob, size_t size, size_t refs)
{
	if (blob) {
		atomic_init(&blob->refs, refs);
		blob->size = size;
	}
	return blob;
}

struct term_blob *term_blob_new(size_t size)
{
	if (size > TERM_BINARY_MAX_BYTES)
		return NULL;
	return blob_init(mem_alloc(sizeof(struct term_blob) + size), size, 1);
}

void term_blob_put(struct term_blob *blob)
{
	if (term_blob_unref(blob))
		mem_free(blob);
}

static struct term_shared *shared_alloc(struct perch_heap *heap)
{
	return (void *)perch_heap_alloc(heap, TERM_SHARED_WORDS);
}

/* Fills in @shared, unless it is NULL. */
static perch_term share(struct perch_heap *heap, struct term_shared *shared, struct term_blob *blob,
			size_t offset, size_t bits)
{
	if (!shared || heap_hold(heap, blob))
		return PERCH_NONE;
	*shared = (struct term_shared){ TERM_SHARED_HEADER, bits, blob->data + offset, blob, NULL };
	return (uintptr_t)shared;
}

static perch_term bits_new(struct perch_heap *heap, size_t bits, unsigned char **data)
{
	size_t size = DIV_ROUND_UP(bits, 8);
	struct term_shared *shared;
	struct term_blob *blob;
	perch_term term;

	if (size <= TERM_INLINE_BYTES) {
		perch_term *words = perch_heap_alloc(heap, 2 + DIV_ROUND_UP(size, 8));

		if (words)
			*data = term_inline_bits(words, bits);
		return (uintptr_t)words;
	}
	/* The blob comes last: ops that keep count learn the heap's size only when they allocate. */
	shared = shared_alloc(heap);
	if (!shared || heap_expect_blobs(heap))
		return PERCH_NONE;
	blob = blob_init(heap->ops->alloc(heap, sizeof(*blob) + size), size, 0);
	if (!blob)
		return PERCH_NONE;
	term = share(heap, shared, blob, 0, bits);
	if (term)
		*data = blob->data;
	else
		heap->ops->free(heap, blob);
	return term;
}

perch_term perch_binary_new(perch_ctx ctx, size_t size, void **data)
{
	unsigned char *bytes = NULL;
	perch_term term = PERCH_NONE;

	if (size <= TERM_BINARY_MAX_BYTES)
		term = bits_new(ctx.heap, size * 8, &bytes);
	*data = bytes;
	return term;
}

perch_term perch_bitstring(perch_ctx ctx, const void *data, size_t bits)
{
	unsigned char *bytes = NULL;
	perch_term term;

	if (bits > TERM_BINARY_MAX_BYTES * 8)
		return PERCH_NONE;
	term = bits_new(ctx.heap, bits, &bytes);
	if (bytes && bits) {
		memcpy(bytes, data, DIV_ROUND_UP(bits, 8));
		if (bits % 8)
			bytes[bits / 8] &= 0xff00 >> bits % 8;
	}
	return term;
}

perch_term perch_binary(perch_ctx ctx, const void *data, size_t size)
{
	return size > TERM_BINARY_MAX_BYTES ? PERCH_NONE : perch_bitstring(ctx, data, size * 8);
}

perch_term perch_string(perch_ctx ctx, const char *text)
{
	return text ? perch_binary(ctx, text, strlen(text)) : PERCH_NONE;
}

perch_term term_binary_from_blob(struct perch_heap *heap, struct term_blob *blob, size_t offset,
				 size_t size)
{
	if (size <= TERM_INLINE_BYTES)
		return perch_binary(heap, blob->data + offset, size);
	return share(heap, shared_alloc(heap), blob, offset, size * 8);
}

perch_term perch_binary_part(perch_ctx ctx, perch_term binary, size_t offset, size_t size)
{
	const unsigned char *data = perch_binary_data(binary);
	struct term_blob *blob = term_blob_of(binary);
	size_t whole = perch_bit_size(binary) / 8;

	if (!data || offset > whole || size > whole - offset)
		return PERCH_NONE;
	if (!blob)
		return perch_binary(ctx, data + offset, size);
	return term_binary_from_blob(ctx.heap, blob, data - blob->data + offset, size);
}

struct iodata_walk {
	term_iodata_fn *visit;
	void *arg;
	size_t pending;
	unsigned char bytes[256]; /* single bytes, gathered into a run */
};

static int flush_bytes(struct iodata_walk *walk)
{
	size_t size = walk->pending;

	walk->pending = 0;
	return size ? walk->visit(walk->arg, walk->bytes, size, NULL) : 0;
}

static int visit_byte(struct iodata_walk *walk, perch_term byte)
{
	if (term_payload(byte) > UINT8_MAX)
		return -EINVAL;
	walk->bytes[walk->pending++] = term_payload(byte);
	return walk->pending == sizeof(walk->bytes) ? flush_bytes(walk) : 0;
}

/* What may end a list, or stand for one. */
static int visit_leaf(struct iodata_walk *walk, perch_term leaf)
{
	if (!perch_is_binary(leaf))
		return leaf == PERCH_NIL ? 0 : -EINVAL;
	if (!perch_binary_size(leaf))
		return 0;
	return flush_bytes(walk) ?:
		       walk->visit(walk->arg, perch_binary_data(leaf), perch_binary_size(leaf),
				   term_blob_of(leaf));
}

int term_iodata_each(perch_term iodata, term_iodata_fn *visit, void *arg)
{
	size_t budget = TERM_FLAT_MAX_WORDS / 2;
	struct iodata_walk walk;
	struct term_stack tails;
	int error = 0;

	walk.visit = visit;
	walk.arg = arg;
	walk.pending = 0;
	term_stack_init(&tails);
	while (!error) {
		perch_term head = perch_head(iodata), tail = perch_tail(iodata);

		if (!perch_is_cons(iodata)) {
			error = visit_leaf(&walk, iodata);
			if (term_stack_empty(&tails))
				break;
			iodata = term_stack_pop_word(&tails);
		} else if (!budget--) {
			error = -E2BIG;
		} else if (perch_is_cons(head)) {
			if (tail != PERCH_NIL && !term_stack_push_word(&tails, tail))
				error = -ENOMEM;
			iodata = head;
		} else {
			error = perch_is_small(head) ? visit_byte(&walk, head) :
						       visit_leaf(&walk, head);
			iodata = tail;
		}
	}
	term_stack_free(&tails);
	return error ?: flush_bytes(&walk);
}

static int count_run(void *arg, const void *data __maybe_unused, size_t size,
		     struct term_blob *blob __maybe_unused)
{
	size_t *total = arg;

	*total += size;
	return *total > TERM_BINARY_MAX_BYTES ? -E2BIG : 0;
}

ssize_t perch_iodata_size(perch_term iodata)
{
	size_t total = 0;
	int error = term_iodata_each(iodata, count_run, &total);

	return error ? error : (ssize_t)total;
}

static int copy_run(void *arg, const void *data, size_t size, struct term_blob *blob __maybe_unused)
{
	void **cursor = arg;

	*cursor = mempcpy(*cursor, data, size);
	return 0;
}

perch_term perch_iodata_flatten(perch_ctx ctx, perch_term iodata)
{
	perch_term binary;
	ssize_t size;
	void *cursor;

	if (perch_is_binary(iodata))
		return iodata;
	size = perch_iodata_size(iodata);
	if (size < 0)
		return PERCH_NONE;
	binary = perch_binary_new(ctx, size, &cursor);
	return binary && !term_iodata_each(iodata, copy_run, &cursor) ? binary : PERCH_NONE;
}
