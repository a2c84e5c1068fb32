/*
 * The rows under one key of a bag. They are numbered by age, and a key's only row, as long as it
 * has had no other, is a plain cell of age 0. Every function takes any cell but an intent.
 */
#ifndef TABLE_BAG_H
#define TABLE_BAG_H

#include "table/chore.h"
#include "table/rope.h"

/* In reductions. */
#define BAG_CHANGE_COST 32

struct bag {
	struct keyed_cell cell; /* the key lies in the oldest row */
	struct rope *by_age;
	struct rope *by_value; /* NULL while looking at every row is as quick */
	union {
		struct {
			uint64_t rows, row_bytes, next_age;
		};
		struct chore burial;
	};
};

/* What bag functions need to know about their table. */
struct bag_rules {
	uint64_t seed;
	unsigned int key_index;
};

static inline const struct bag *cell_as_bag(cell_t cell)
{
	return (const struct bag *)cell_head(cell);
}

static inline uint64_t bag_rows(cell_t cell)
{
	return cell_is(cell, CELL_BAG) ? cell_as_bag(cell)->rows : cell != 0;
}

static inline uint64_t bag_bytes(cell_t cell)
{
	const struct bag *bag = cell_as_bag(cell);

	if (!cell_is(cell, CELL_BAG))
		return cell ? row_bytes(cell) : 0;
	return sizeof(*bag) + bag->row_bytes +
	       bag->rows * sizeof(struct rope_entry) * (bag->by_value ? 2 : 1);
}

/* An age above that of every row. */
static inline uint64_t bag_end(cell_t cell)
{
	return cell_is(cell, CELL_BAG) ? cell_as_bag(cell)->next_age : 1;
}

/* The oldest row of at least *@age, or 0. Sets *@age to that row's. */
static inline cell_t bag_row_from(cell_t cell, uint64_t *age)
{
	const struct rope_entry *entry;

	if (likely(!cell_is(cell, CELL_BAG)))
		return *age ? 0 : cell;
	entry = rope_seek(cell_as_bag(cell)->by_age, (struct rope_key){ 0, *age });
	if (!entry)
		return 0;
	*age = entry->key.age;
	return entry->row;
}

/* Whether a row equals @tuple. If so, sets *@age to that of the oldest. */
bool bag_find(const struct bag_rules *rules, cell_t cell, perch_term tuple, uint64_t *age);

/* Both leave their arguments alone, give a new reference in *@result, and return 0 or -ENOMEM. */
int bag_add(const struct bag_rules *rules, cell_t cell, cell_t row, cell_t *result);
/* There must be a row of that age. */
int bag_remove(const struct bag_rules *rules, cell_t cell, uint64_t age, cell_t *result);

void bag_free(struct bag *bag);

#endif
