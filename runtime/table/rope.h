/*
 * Ropes: persistent B-trees of rows, sorted by (hash, age). A change copies one path and shares
 * the rest, so every version is a snapshot that costs one reference. NULL is the empty rope.
 */
#ifndef TABLE_ROPE_H
#define TABLE_ROPE_H

#include "table/cell.h"

#define ROPE_FANOUT 16

struct rope_key {
	uint64_t hash, age;
};

struct rope_entry {
	struct rope_key key; /* in a branch, the highest below it */
	union {
		cell_t row;
		struct rope *child;
	};
};

/* A node is exactly as large as its entries, so sparse ones need no merging. */
struct rope {
	union {
		_Atomic uint32_t refs;
		struct rope *next_dead;
	};
	uint32_t count;
	uint32_t height;
	struct rope_entry entries[];
};

/* Both leave @rope as it is, give a new reference in *@result, and return 0 or -ENOMEM. */
int rope_insert(struct rope *rope, struct rope_key key, cell_t row, struct rope **result);
/* @key must be there. */
int rope_remove(struct rope *rope, struct rope_key key, struct rope **result);

/* The first entry at or after @key, or NULL. */
const struct rope_entry *rope_seek(const struct rope *rope, struct rope_key key);

/* Drops a reference. If it was the last, the node joins the list *@dead, for rope_sweep(). */
void rope_drop(struct rope *rope, struct rope **dead);

/* Frees dead nodes that hold about @limit entries. Returns whether none is left. */
bool rope_sweep(struct rope **dead, size_t limit);

/* Drops a version that shares all but a few nodes with one that lives on. */
void rope_put(struct rope *rope);

#endif
