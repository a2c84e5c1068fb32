/* A queue of bytes that grows on demand. All zeroes is an empty one. */
#ifndef CONTROL_SPOOL_H
#define CONTROL_SPOOL_H

#include <stddef.h>

struct spool {
	unsigned char *data;
	size_t head, tail, capacity;
};

static inline size_t spool_size(const struct spool *spool)
{
	return spool->tail - spool->head;
}

static inline unsigned char *spool_front(const struct spool *spool)
{
	return spool->data + spool->head;
}

/* Adds @size bytes for the caller to fill, and returns them; NULL without memory. */
unsigned char *spool_append(struct spool *spool, size_t size);

/* Drops @size bytes from the front. Once empty, a large spool gives its memory back. */
void spool_drop(struct spool *spool, size_t size);

void spool_free(struct spool *spool);

#endif
