/* What the arena asks of the kernel: address space, and pages of the best kind to be had. */
#ifndef MEM_BACKING_H
#define MEM_BACKING_H

#include "mem/arena.h"

/* The arena grows and shrinks by one huge page at a time. */
#define CHUNK_SIZE ((size_t)2 << 20)

size_t backing_physical_memory(void);

/* Reserves aligned address space and stores its size, a multiple of CHUNK_SIZE. NULL on failure. */
char *backing_reserve(size_t *size);

/* Zeroed memory for bookkeeping, which costs nothing until it is touched. NULL on failure. */
void *backing_table(size_t size);

/* Puts memory from @node behind a reserved chunk. Returns the kind that it got, or -ENOMEM. */
int backing_map(char *chunk, int node, enum arena_pages best);

/* Returns a chunk's memory and keeps its addresses reserved. */
void backing_unmap(char *chunk);

#endif
