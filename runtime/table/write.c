/* Inserting and removing rows. */
#include "table/change.h"
#include "table/read.h"

/* From a change that turns out to be too long to make in one step. */
#define NEEDS_BATCH (-EINPROGRESS)

struct insertion {
	perch_term rows;
	bool only_new;
};

struct removal {
	perch_term subject; /* a key or a row */
	cell_t removed;
	perch_term rows;
};

static int add_row(struct activation *act, const struct store *store, cell_t before, void *tuple,
		   cell_t *after)
{
	return store_with_row(activation_sched(act), store, before, *(perch_term *)tuple, after);
}

static int add_first_row(struct activation *act, const struct store *store, cell_t before,
			 void *tuple, cell_t *after)
{
	return before ? -EEXIST : add_row(act, store, before, tuple, after);
}

static int insert_list(struct batch *batch, void *argument)
{
	const struct insertion *insertion = argument;
	perch_term rest, row;

	for (rest = insertion->rows; perch_is_cons(rest); rest = perch_tail(rest)) {
		if (!store_key_in(batch->store, perch_head(rest)))
			return -EINVAL;
		batch_charge(batch, 1);
	}
	if (rest != PERCH_NIL)
		return -EINVAL;
	batch->only_new = insertion->only_new;
	perch_list_for_each(row, insertion->rows) {
		int err = batch_change(batch, store_key_in(batch->store, row), add_row, &row);

		if (err)
			return err;
	}
	return 0;
}

static inline __attribute__((always_inline)) int insert(struct perch_actor *self, perch_term table,
							perch_term rows, bool only_new)
{
	struct activation *act = actor_enter(self);

	if (perch_tail(rows) == PERCH_NIL && !perch_is_list(perch_head(rows)))
		rows = perch_head(rows);
	if (unlikely(perch_is_list(rows)))
		return actor_return(act, batch_run(act, table, insert_list,
						   &(struct insertion){ rows, only_new }));
	return actor_return(act, table_change(act, table, rows, true,
					      only_new ? add_first_row : add_row, &rows));
}

int perch_table_insert(struct perch_actor *self, perch_term table, perch_term rows)
{
	return insert(self, table, rows, false);
}

int perch_table_insert_new(struct perch_actor *self, perch_term table, perch_term rows)
{
	return insert(self, table, rows, true);
}

static int remove_key(struct activation *act __maybe_unused,
		      const struct store *store __maybe_unused, cell_t before, void *argument,
		      cell_t *after)
{
	((struct removal *)argument)->removed = before;
	*after = 0;
	return before ? 0 : -ENOENT;
}

int perch_table_delete(struct perch_actor *self, perch_term table, perch_term key)
{
	struct activation *act = actor_enter(self);
	struct removal removal;

	return actor_return(act, table_change(act, table, key, false, remove_key, &removal));
}

/* Rows are copied before they go, so that none is lost for want of memory. */
static int take_row(struct activation *act, const struct store *store __maybe_unused, cell_t before,
		    void *argument, cell_t *after)
{
	struct removal *removal = argument;

	if (cell_is(before, CELL_BAG))
		return NEEDS_BATCH;
	*after = 0;
	return table_list_rows(act, before, WHOLE_ROW, &removal->rows);
}

static int take_bag(struct batch *batch, void *argument)
{
	struct removal *removal = argument;
	int err = batch_change(batch, removal->subject, remove_key, removal);

	if (err && err != -ENOENT)
		return err;
	batch_hold_store(batch);
	return table_list_rows(batch->act, removal->removed, WHOLE_ROW, &removal->rows);
}

int perch_table_take(struct perch_actor *self, perch_term table, perch_term key, perch_term *rows)
{
	struct activation *act = actor_enter(self);
	struct removal removal = { .subject = key };
	int err = table_change(act, table, key, false, take_row, &removal);

	if (err == NEEDS_BATCH)
		err = batch_run(act, table, take_bag, &removal);
	return table_return(act, err, rows, removal.rows);
}

static int remove_oldest(struct activation *act, const struct store *store, cell_t before,
			 void *tuple, cell_t *after)
{
	uint64_t age;

	if (!bag_find(&store->rules, before, *(perch_term *)tuple, &age))
		return -ENOENT;
	activation_sched(act)->budget -= store_is_bag(store) ? BAG_CHANGE_COST : 0;
	return bag_remove(&store->rules, before, age, after);
}

static int remove_only(struct activation *act, const struct store *store, cell_t before,
		       void *tuple, cell_t *after)
{
	int err = remove_oldest(act, store, before, tuple, after);
	uint64_t age;

	if (err || store->type != PERCH_TABLE_DUPLICATE_BAG ||
	    !bag_find(&store->rules, *after, *(perch_term *)tuple, &age))
		return err;
	cell_put(*after);
	return NEEDS_BATCH;
}

static int remove_duplicates(struct batch *batch, void *tuple)
{
	perch_term key = store_key_in(batch->store, *(perch_term *)tuple);
	int err = key ? batch_change(batch, key, remove_oldest, tuple) : -EINVAL;

	if (err)
		return err;
	while (!err)
		err = batch_change(batch, key, remove_oldest, tuple);
	return err == -ENOENT ? 0 : err;
}

int perch_table_delete_object(struct perch_actor *self, perch_term table, perch_term row)
{
	struct activation *act = actor_enter(self);
	int err = table_change(act, table, row, true, remove_only, &row);

	if (err == NEEDS_BATCH)
		err = batch_run(act, table, remove_duplicates, &row);
	return actor_return(act, err);
}
