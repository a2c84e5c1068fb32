/* Output lies in shared binaries, which a port sends without another copy. */
#include "dist/frame.h"

#include <string.h>

#include "dist/node.h"

/* A lone short frame pins little while the port holds it; a burst goes on in large chunks. */
#define FIRST_CHUNK_BYTES ((size_t)960)
#define CHUNK_BYTES ((size_t)32 * 1024 - 64)

/* The start of a blob's data. */
struct frame_chunk {
	struct frame_chunk *next;
	size_t used;
	unsigned char bytes[];
};

static struct term_blob *blob_of(struct frame_chunk *chunk)
{
	return container_of(chunk, struct term_blob, data);
}

static size_t room_in(struct frame_chunk *chunk)
{
	return blob_of(chunk)->size - sizeof(*chunk) - chunk->used;
}

static struct frame_chunk *chunk_new(size_t size)
{
	struct term_blob *blob = term_blob_new(sizeof(struct frame_chunk) + size);

	return blob ? memset(blob->data, 0, sizeof(struct frame_chunk)) : NULL;
}

static ssize_t encode(unsigned char *start, size_t room, perch_term control, perch_term payload)
{
	size_t size = DIST_LENGTH_BYTES + 1;
	ssize_t part = perch_encode(control, start + size, room - size);

	if (part >= 0 && payload) {
		size += part;
		part = perch_encode(payload, start + size, room - size);
	}
	if (part < 0)
		return part;
	size += part;
	*dist_store(start, size - DIST_LENGTH_BYTES, DIST_LENGTH_BYTES) = DIST_PASS_THROUGH;
	return (ssize_t)size;
}

static ssize_t encode_large(struct frame *frame, perch_term control, perch_term payload)
{
	ssize_t first = perch_encoded_size(control),
		second = payload ? perch_encoded_size(payload) : 0;
	size_t size = 1 + first + second;

	if (first < 0 || second < 0)
		return min(first, second);
	if (size > dist_node.options.max_frame)
		return -E2BIG;
	size += DIST_LENGTH_BYTES;
	frame->chunk = chunk_new(size);
	if (!frame->chunk)
		return -ENOMEM;
	frame->chunk->used = size;
	return encode(frame->chunk->bytes, size, control, payload);
}

int frame_build(struct frame *frame, perch_term control, perch_term payload)
{
	ssize_t size = encode(frame->bytes, sizeof(frame->bytes), control, payload);

	frame->chunk = NULL;
	if (unlikely(size == -ENOSPC))
		size = encode_large(frame, control, payload);
	if (unlikely(size < 0)) {
		frame_drop(frame);
		return (int)size;
	}
	frame->size = size;
	return 0;
}

void frame_drop(struct frame *frame)
{
	frame_queue_discard(frame->chunk);
	frame->chunk = NULL;
}

static void link_chunk(struct frame_queue *queue, struct frame_chunk *chunk)
{
	*(queue->last ? &queue->last->next : &queue->first) = chunk;
	queue->last = chunk;
}

bool frame_queue_append(struct frame_queue *queue, struct frame *frame)
{
	struct frame_chunk *last = queue->last;

	if (unlikely(!last || room_in(last) < frame->size)) {
		if (frame->chunk && (!last || frame->size > CHUNK_BYTES / 8)) {
			link_chunk(queue, frame->chunk);
			counter_add(&queue->bytes, frame->size);
			return true;
		}
		last = chunk_new(last ? CHUNK_BYTES : FIRST_CHUNK_BYTES);
		if (!last) {
			frame_drop(frame);
			return false;
		}
		link_chunk(queue, last);
	}
	memcpy(last->bytes + last->used, frame->chunk ? frame->chunk->bytes : frame->bytes,
	       frame->size);
	last->used += frame->size;
	counter_add(&queue->bytes, frame->size);
	frame_drop(frame);
	return true;
}

struct frame_chunk *frame_queue_take(struct frame_queue *queue)
{
	struct frame_chunk *chunks = queue->first;

	queue->first = NULL;
	queue->last = NULL;
	store_relaxed(&queue->bytes, 0);
	return chunks;
}

perch_term frame_queue_to_iodata(struct perch_heap *heap, struct frame_chunk *chunks)
{
	perch_term iodata = PERCH_NIL;

	for (struct frame_chunk *chunk = chunks; chunk; chunk = chunk->next)
		iodata = perch_cons(heap, iodata,
				    term_binary_from_blob(heap, blob_of(chunk), sizeof(*chunk),
							  chunk->used));
	frame_queue_discard(chunks);
	return iodata;
}

void frame_queue_discard(struct frame_chunk *chunks)
{
	for (struct frame_chunk *next; chunks; chunks = next) {
		next = chunks->next;
		term_blob_put(blob_of(chunks));
	}
}
