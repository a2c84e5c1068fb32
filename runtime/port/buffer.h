/* The bytes that a port has read and not handed out, and those that it has yet to write. */
#ifndef PORT_BUFFER_H
#define PORT_BUFFER_H

#include <sys/uio.h>

#include <perch/port.h>

#include "term/binary.h"

/* Frames share the blob, so bytes before @end never change. An empty one has no blob. */
struct input {
	struct term_blob *blob;
	size_t start, end;
	size_t scanned; /* bytes from @start that hold no newline */
	size_t awaited; /* the size of the frame at @start, once that is known */
};

static inline size_t input_size(const struct input *input)
{
	return input->end - input->start;
}

/* It must not be empty. */
static inline const unsigned char *input_data(const struct input *input)
{
	return input->blob->data + input->start;
}

/* Returns 0, or -ENOMEM with nothing changed. */
int input_append(struct input *input, const void *data, size_t size);
void input_consume(struct input *input, size_t size);

/* The bytes of length before each frame. */
static inline size_t framing_prefix(enum perch_framing framing)
{
	return framing < PERCH_FRAME_LENGTH1 ? 0 : (size_t)1 << (framing - PERCH_FRAME_LENGTH1);
}

/* The size of the first frame, less its prefix; -EAGAIN if it is not all there, or -EMSGSIZE. */
ssize_t input_frame(struct input *input, enum perch_framing framing, size_t max_frame);

/* All zeroes is empty. Queued bytes stay where they are until they are consumed. */
struct output {
	struct chunk *first, *last;
	size_t size;
};

/* Queues the @size bytes of @iodata behind @prefix bytes of length: all of it, or on error none. */
int output_append(struct output *output, size_t prefix, perch_term iodata, size_t size);

/* Describes the first pieces, at most @count and 1 GiB, and returns how many. */
size_t output_pieces(const struct output *output, struct iovec *pieces, size_t count);
void output_consume(struct output *output, size_t size);

#endif
