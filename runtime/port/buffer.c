/* Input and output buffers, and cutting input into frames. */
#include "port/buffer.h"

#include <errno.h>
#include <string.h>

#include "mem/alloc.h"

/* Room past a frame of known size, for what arrives together with its end. */
#define INPUT_SLACK ((size_t)64 << 10)

/* A binary of at least this size is referred to, not copied. */
#define SHARE_MIN 1024
#define CHUNK_MIN ((size_t)192)
#define CHUNK_MAX ((size_t)16 << 10)
#define WRITE_MAX ((size_t)1 << 30)

struct chunk {
	struct chunk *next;
	const unsigned char *data;
	size_t size;
	size_t room; /* after @data's end, in @bytes */
	struct term_blob *blob; /* holds @data, unless that is in @bytes */
	unsigned char bytes[];
};

/* Memory follows the bytes that have come, never the length that a peer merely claims. */
static int input_grow(struct input *input, size_t needed)
{
	size_t held = input_size(input), capacity = held ? 2 * needed : needed;
	struct term_blob *blob;

	if (input->awaited >= needed)
		capacity = min(2 * capacity, input->awaited + INPUT_SLACK);
	blob = term_blob_new(max(needed, min(capacity, TERM_BINARY_MAX_BYTES)));
	if (!blob)
		return -ENOMEM;
	if (held) {
		memcpy(blob->data, input_data(input), held);
		term_blob_put(input->blob);
	}
	input->blob = blob;
	input->start = 0;
	input->end = held;
	return 0;
}

int input_append(struct input *input, const void *data, size_t size)
{
	if ((!input->blob || input->blob->size - input->end < size) &&
	    input_grow(input, input_size(input) + size))
		return -ENOMEM;
	memcpy(input->blob->data + input->end, data, size);
	input->end += size;
	return 0;
}

void input_consume(struct input *input, size_t size)
{
	input->start += size;
	input->scanned = 0;
	input->awaited = 0;
	if (input->start < input->end || !input->blob)
		return;
	term_blob_put(input->blob);
	*input = (struct input){};
}

static ssize_t find_line(struct input *input, size_t max_frame)
{
	size_t size = min(input_size(input), max_frame), from = min(input->scanned, size);
	const unsigned char *end = memchr(input_data(input) + from, '\n', size - from);

	if (end)
		return end + 1 - input_data(input);
	input->scanned = size;
	return input_size(input) > max_frame ? -EMSGSIZE : -EAGAIN;
}

ssize_t input_frame(struct input *input, enum perch_framing framing, size_t max_frame)
{
	size_t prefix = framing_prefix(framing), held = input_size(input), size = 0;

	if (!held || held < prefix)
		return -EAGAIN;
	if (framing == PERCH_FRAME_RAW)
		return (ssize_t)min(held, max_frame);
	if (framing == PERCH_FRAME_LINE)
		return find_line(input, max_frame);
	for (size_t i = 0; i < prefix; i++)
		size = size << 8 | input_data(input)[i];
	if (size > max_frame)
		return -EMSGSIZE;
	input->awaited = prefix + size;
	return held >= prefix + size ? (ssize_t)size : -EAGAIN;
}

static struct chunk *add_chunk(struct output *output, size_t room)
{
	struct chunk *chunk = mem_alloc(sizeof(*chunk) + room);

	if (!chunk)
		return NULL;
	*chunk = (struct chunk){ .data = chunk->bytes, .room = room };
	*(output->last ? &output->last->next : &output->first) = chunk;
	output->last = chunk;
	return chunk;
}

static struct chunk *free_chunk(struct chunk *chunk)
{
	struct chunk *next = chunk->next;

	if (chunk->blob)
		term_blob_put(chunk->blob);
	mem_free(chunk);
	return next;
}

static int append_run(void *arg, const void *data, size_t size, struct term_blob *blob)
{
	struct output *output = arg;
	struct chunk *chunk = output->last;

	if (blob && size >= SHARE_MIN) {
		chunk = add_chunk(output, 0);
		if (!chunk)
			return -ENOMEM;
		term_blob_get(blob);
		chunk->blob = blob;
		chunk->data = data;
	} else {
		/* Chunks grow while one follows another, and start small again after a binary. */
		if (!chunk || chunk->room < size)
			chunk = add_chunk(output, max(size, chunk && !chunk->blob ?
								    min(4 * chunk->size + CHUNK_MIN,
									CHUNK_MAX) :
								    CHUNK_MIN));
		if (!chunk)
			return -ENOMEM;
		memcpy((unsigned char *)chunk->data + chunk->size, data, size);
		chunk->room -= size;
	}
	chunk->size += size;
	output->size += size;
	return 0;
}

int output_append(struct output *output, size_t prefix, perch_term iodata, size_t size)
{
	const unsigned char length[] = { size >> 24, size >> 16, size >> 8, size };
	struct output before = *output;
	struct chunk last = before.last ? *before.last : (struct chunk){};
	int err = prefix ? append_run(output, length + sizeof(length) - prefix, prefix, NULL) : 0;

	if (!err)
		err = term_iodata_each(iodata, append_run, output);
	if (!err)
		return 0;
	for (struct chunk *added = before.last ? before.last->next : output->first; added;)
		added = free_chunk(added);
	if (before.last)
		*before.last = last;
	*output = before;
	return err;
}

size_t output_pieces(const struct output *output, struct iovec *pieces, size_t count)
{
	size_t used = 0, left = WRITE_MAX;

	for (struct chunk *chunk = output->first; chunk && used < count && left; used++) {
		pieces[used] = (struct iovec){ (void *)chunk->data, min(chunk->size, left) };
		left -= pieces[used].iov_len;
		chunk = chunk->next;
	}
	return used;
}

void output_consume(struct output *output, size_t size)
{
	output->size -= size;
	while (output->first && size >= output->first->size) {
		size -= output->first->size;
		output->first = free_chunk(output->first);
	}
	if (output->first) {
		output->first->data += size;
		output->first->size -= size;
	} else {
		output->last = NULL;
	}
}
