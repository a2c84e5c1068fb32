/* What the memory tests share. */
#ifndef TESTS_MEM_HELPERS_H
#define TESTS_MEM_HELPERS_H

#include <stdlib.h>

#include "mem/alloc.h"
#include "mem/arena.h"
#include "os/clock.h"

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)

static inline void shuffle(void **items, size_t count, unsigned int *seed)
{
	for (size_t i = count; i > 1; i--) {
		size_t j = (size_t)rand_r(seed) % i;
		void *item = items[j];

		items[j] = items[i - 1];
		items[i - 1] = item;
	}
}

/* Plays the trimming thread on a simulated clock, until it has nothing left to do. */
static inline uint64_t trim_until_done(uint64_t now)
{
	for (int64_t next; (next = arena_trim(now)) >= 0;)
		now = (uint64_t)next;
	return now;
}

#endif
