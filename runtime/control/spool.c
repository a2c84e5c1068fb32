/* A queue of bytes that grows on demand. */
#include "control/spool.h"

#include <stdlib.h>
#include <string.h>

#include "os/compiler.h"

#define SPOOL_LEAST ((size_t)4096)
#define SPOOL_KEPT ((size_t)1 << 20)

static bool make_room(struct spool *spool, size_t size)
{
	size_t used = spool_size(spool);
	size_t capacity = max(SPOOL_LEAST, 2 * used + size);

	/* Leaving as much free as was moved keeps the cost of moving constant for each byte. */
	if (spool->head)
		memmove(spool->data, spool_front(spool), used);
	spool->head = 0;
	spool->tail = used;
	if (capacity > spool->capacity) {
		unsigned char *data = realloc(spool->data, capacity);

		if (!data)
			return false;
		spool->data = data;
		spool->capacity = capacity;
	}
	return true;
}

unsigned char *spool_append(struct spool *spool, size_t size)
{
	if (spool->capacity - spool->tail < size && !make_room(spool, size))
		return NULL;
	spool->tail += size;
	return spool->data + spool->tail - size;
}

void spool_drop(struct spool *spool, size_t size)
{
	spool->head += size;
	if (spool->head < spool->tail)
		return;
	spool->head = 0;
	spool->tail = 0;
	if (spool->capacity > SPOOL_KEPT)
		spool_free(spool);
}

void spool_free(struct spool *spool)
{
	free(spool->data);
	*spool = (struct spool){};
}
