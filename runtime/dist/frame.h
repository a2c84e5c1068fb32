/* Frames, and the queue in which they wait for a connection's writer. */
#ifndef DIST_FRAME_H
#define DIST_FRAME_H

#include "term/binary.h"

/* One encoded signal. It is built before the queue's lock is taken. */
struct frame {
	size_t size;
	struct frame_chunk *chunk; /* holds it, if @bytes cannot */
	unsigned char bytes[480];
};

/* @payload may be PERCH_NONE. Returns 0, -EINVAL, -E2BIG or -ENOMEM. */
int frame_build(struct frame *frame, perch_term control, perch_term payload);

/* For a frame that will not be queued after all. */
void frame_drop(struct frame *frame);

/* All zeroes is an empty queue. */
struct frame_queue {
	struct frame_chunk *first, *last;
	_Atomic size_t bytes; /* may be read without the queue's lock */
};

/* Takes over the frame. False without memory. */
bool frame_queue_append(struct frame_queue *queue, struct frame *frame);

/* Empties a queue, and returns its chunks for one of the two functions below to free. */
struct frame_chunk *frame_queue_take(struct frame_queue *queue);
perch_term frame_queue_to_iodata(struct perch_heap *heap, struct frame_chunk *chunks);
void frame_queue_discard(struct frame_chunk *chunks);

#endif
