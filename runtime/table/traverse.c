/* Traversals that need no match specification: first and next, fold, and ranges. */
#include "table/read.h"
#include "table/walk.h"

static int step(struct perch_actor *self, perch_term table, perch_term from, unsigned int flags,
		perch_term *key)
{
	struct activation *act = actor_enter(self);
	perch_term copy = PERCH_NONE;
	struct walk walk;
	int err = walk_begin(&walk, act, table, TABLE_READ, flags);

	if (err)
		return actor_return(act, err);
	walk.position.key = from;
	walk.lookahead = 1;
	err = walk_next(&walk);
	if (!err) {
		copy = perch_copy(self, store_key(walk.store, walk.row));
		err = copy ? 0 : -ENOMEM;
	}
	walk_end(&walk);
	return table_return(act, err, key, copy);
}

int perch_table_first(struct perch_actor *self, perch_term table, perch_term *key)
{
	return step(self, table, PERCH_NONE, 0, key);
}

int perch_table_next(struct perch_actor *self, perch_term table, perch_term after, perch_term *key)
{
	return after ? step(self, table, after, 0, key) : -EINVAL;
}

int perch_table_last(struct perch_actor *self, perch_term table, perch_term *key)
{
	return step(self, table, PERCH_NONE, PERCH_TABLE_REVERSE, key);
}

int perch_table_prev(struct perch_actor *self, perch_term table, perch_term before, perch_term *key)
{
	return before ? step(self, table, before, PERCH_TABLE_REVERSE, key) : -EINVAL;
}

static int fold(struct walk *walk, perch_table_visitor *visit, void *context)
{
	struct perch_actor *self = &walk->act->handle;
	int err;

	/* The visitor may remove the very next key. */
	walk->lookahead = 1;
	while (!(err = walk_next(walk))) {
		perch_term row = row_copy(&self->heap, walk->row);

		if (!row || walk_pause(walk))
			return -ENOMEM;
		actor_leave(walk->act);
		err = visit(self, row, context);
		actor_enter(self);
		if (err)
			return err;
	}
	return err == -ENOENT ? 0 : err;
}

int perch_table_fold(struct perch_actor *self, perch_term table, unsigned int flags,
		     perch_table_visitor *visit, void *context)
{
	struct activation *act = actor_enter(self);
	struct walk walk;
	int err = visit ? walk_begin(&walk, act, table, TABLE_READ, flags) : -EINVAL;

	if (err)
		return actor_return(act, err);
	err = fold(&walk, visit, context);
	walk_end(&walk);
	return actor_return(act, err);
}

static int list_rows(struct walk *walk, size_t limit, struct result_list *results)
{
	struct perch_heap *heap = &walk->act->handle.heap;
	int err = store_is_ordered(walk->store) ? 0 : -ENOTSUP;

	walk->lookahead = min(limit, (size_t)WALK_BATCH);
	while (!err && limit-- && !(err = walk_next(walk))) {
		activation_sched(walk->act)->budget -= row_cost(walk->row);
		err = result_list_add(results, heap, row_copy(heap, walk->row));
	}
	return err == -ENOENT ? 0 : err;
}

int perch_table_range(struct perch_actor *self, perch_term table, perch_term from, perch_term below,
		      size_t limit, unsigned int flags, perch_term *rows)
{
	const struct key_range range = { from, below ?: BOUND_HIGHEST, .excludes_high = true };
	struct activation *act = actor_enter(self);
	struct result_list results;
	struct walk walk;
	int err = walk_begin(&walk, act, table, TABLE_READ, flags);

	if (err)
		return actor_return(act, err);
	walk.ranges = &range;
	result_list_init(&results);
	err = list_rows(&walk, limit ?: SIZE_MAX, &results);
	walk_end(&walk);
	return table_return(act, err, rows, results.list);
}
