/*
 * Walking over the rows of a table. Across a yield a walk keeps only its position, which is a key
 * and an age, and the order of keys never changes: so no traversal needs to fix the table.
 */
#ifndef TABLE_WALK_H
#define TABLE_WALK_H

#include "table/batch.h"
#include "table/prefix.h"

#define WALK_BATCH 32

/* Keys to visit. In an unordered table it is one key, or all. */
struct key_range {
	perch_term low, high;
	bool single;
	bool excludes_high;
};

/* The rows of @key from @age up to @end are still to come, and then the keys after it. */
struct walk_position {
	perch_term key;
	uint64_t age, end;
};

struct walk {
	/* The caller may set these after walk_begin(). Ranges go by their nearer ends. */
	const struct key_range *ranges;
	size_t range_count;
	size_t lookahead; /* how many keys to fetch at once */
	struct walk_position position;

	/* The row that walk_next() found, and its key's cell. They last until the walk pauses. */
	cell_t row, cell;
	struct store *store;

	struct activation *act;
	perch_term table;
	enum table_right right;
	bool reverse;
	bool key_borrowed; /* from a cell */
	size_t fetched, taken;
	cell_t cells[WALK_BATCH];
	struct actor_resource resource;
	struct perch_heap heap; /* for the key */
	perch_term heap_buffer[16];
};

/* @flags are of enum perch_table_scan_flags. Unless it fails, walk_end() must follow. */
int walk_begin(struct walk *walk, struct activation *act, perch_term table, enum table_right right,
	       unsigned int flags);
void walk_end(struct walk *walk);

/* It may yield. Returns 0, -ENOENT at the end, -ESRCH, -EACCES or -ENOMEM. */
int walk_next(struct walk *walk);

/* For a caller that will yield, or that has changed the present key. Returns 0 or -ENOMEM. */
int walk_pause(struct walk *walk);

/* The age of the row last found. */
static inline uint64_t walk_age(const struct walk *walk)
{
	return walk->position.age - 1;
}

/* Has the row last found looked up again, as it now is. */
static inline int walk_retry(struct walk *walk)
{
	walk->position.age--;
	return walk_pause(walk);
}

#endif
