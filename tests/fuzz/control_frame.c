/*
 * The bytes of a control connection. They give the same frames in whatever pieces they come, and
 * each of those can be written and read back.
 */
#include <sys/socket.h>

#include "control/frame.h"
#include "control/spool.h"
#include "fuzz/fuzz.h"

#define PROMISE_MAX (4 << 20)

/* The socket: it moves at most @piece bytes at a time. */
static struct spool wire;
static size_t piece;

MOCK(ssize_t, send, int fd, const void *data, size_t size, int flags)
{
	size = min(size, piece);
	memcpy(spool_append(&wire, size), data, size);
	return (ssize_t)size;
}

MOCK(ssize_t, recv, int fd, void *data, size_t size, int flags)
{
	size = min(size, piece);
	size = min(size, spool_size(&wire));
	if (size) {
		memcpy(data, spool_front(&wire), size);
		spool_drop(&wire, size);
	}
	return (ssize_t)size;
}

/* ASan takes milliseconds over the buffer for a large body, which is never in the input. */
static bool promises_much(void)
{
	return spool_size(&wire) >= FRAME_HEADER_SIZE &&
	       frame_parse_header(spool_front(&wire)) > PROMISE_MAX;
}

/* Returns {Frames, Error}. */
static perch_term read_frames(struct perch_heap *heap)
{
	perch_term reversed = PERCH_NIL, frame;
	int err = 0;

	while (!promises_much() && !(err = frame_read(-1, heap, NULL, &frame)))
		reversed = perch_cons(heap, frame, reversed);
	spool_free(&wire);
	return perch_tuple(heap, perch_list_reverse(heap, reversed), PERCH_SMALL(err));
}

static perch_term read_in_pieces(struct perch_heap *heap, struct fuzz_bytes input, size_t size)
{
	if (input.size)
		memcpy(spool_append(&wire, input.size), input.data, input.size);
	piece = size;
	return read_frames(heap);
}

static void run(struct perch_heap *heap, struct fuzz_bytes input)
{
	perch_term whole = read_in_pieces(heap, input, SIZE_MAX), frame;
	perch_term frames = perch_tuple_at(whole, 0);

	CHECK(perch_equal(whole, read_in_pieces(heap, input, 1 + input.size % 7)));
	perch_list_for_each(frame, frames)
		CHECK(!frame_write(-1, frame));
	CHECK(perch_equal(read_frames(heap), perch_tuple(heap, frames, PERCH_SMALL(-ENODATA))));
}

const struct fuzz_target fuzz_target = { "control_frame", FUZZ_BYTES, run };
