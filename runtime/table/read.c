/* Reading one key. */
#include "table/read.h"

#include "table/batch.h"

/* A bag of up to this size is copied without a break, and so without counting a reference. */
#define UNBROKEN_BYTES (64 << 10)

/* Keeps a cell across yields. */
struct pin {
	struct actor_resource resource;
	cell_t cell;
};

static inline __attribute__((always_inline)) int find(struct activation *act, perch_term table,
						      perch_term key, struct store **store,
						      cell_t *cell)
{
	int err = table_open(act, table, TABLE_READ, store);

	if (unlikely(err || !key))
		return err ?: -EINVAL;
	*cell = cell_visible((*store)->ops->find(*store, key));
	return *cell ? 0 : -ENOENT;
}

static inline int copy_out(struct activation *act, cell_t row, size_t index, perch_term *copy)
{
	struct row_view view;
	perch_term element;

	if (index == WHOLE_ROW) {
		activation_sched(act)->budget -= row_cost(row);
		*copy = row_copy(&act->handle.heap, row);
		return likely(*copy) ? 0 : -ENOMEM;
	}
	element = perch_tuple_at(row_term(row, &view), index);
	if (!element)
		return -ERANGE;
	activation_sched(act)->budget -= perch_is_immediate(element) ? 1 : row_cost(row);
	*copy = perch_copy(&act->handle, element);
	return *copy ? 0 : -ENOMEM;
}

static int copy_all(struct activation *act, cell_t cell, size_t index, bool pinned,
		    perch_term *list)
{
	struct result_list results;
	int err = 0;
	cell_t row;

	result_list_init(&results);
	for (uint64_t age = 0; !err && (row = bag_row_from(cell, &age)); age++) {
		perch_term copy;

		err = copy_out(act, row, index, &copy);
		if (!err)
			err = result_list_add(&results, &act->handle.heap, copy);
		if (pinned)
			actor_charge(act, 1);
	}
	*list = results.list;
	return err;
}

static void unpin(struct sched *sched __maybe_unused, struct actor *actor __maybe_unused,
		  struct actor_resource *resource, perch_term reason __maybe_unused)
{
	cell_put(container_of(resource, struct pin, resource)->cell);
}

int table_list_rows(struct activation *act, cell_t cell, size_t index, perch_term *list)
{
	struct pin pin = { .resource.release = unpin, .cell = cell };
	int err;

	if (!cell_is(cell, CELL_BAG) || bag_bytes(cell) <= UNBROKEN_BYTES)
		return copy_all(act, cell, index, false, list);
	if (actor_add_resource(act->actor, &pin.resource))
		return -ENOMEM;
	err = copy_all(act, cell_get(cell), index, true, list);
	actor_remove_resource(&pin.resource);
	cell_put(cell);
	return err;
}

int perch_table_get(struct perch_actor *self, perch_term table, perch_term key, perch_term *row)
{
	struct activation *act = actor_enter(self);
	perch_term copy = PERCH_NONE;
	struct store *store;
	uint64_t age = 0;
	cell_t cell;
	int err = find(act, table, key, &store, &cell);

	if (!err)
		err = copy_out(act, bag_row_from(cell, &age), WHOLE_ROW, &copy);
	return table_return(act, err, row, copy);
}

int perch_table_lookup(struct perch_actor *self, perch_term table, perch_term key, perch_term *rows)
{
	struct activation *act = actor_enter(self);
	perch_term list = PERCH_NIL;
	struct store *store;
	cell_t cell;
	int err = find(act, table, key, &store, &cell);

	if (err == -ENOENT) {
		err = 0;
	} else if (likely(!err && !store_is_bag(store))) {
		copy_out(act, cell, WHOLE_ROW, &list);
		list = perch_cons(self, list, PERCH_NIL);
		err = likely(list) ? 0 : -ENOMEM;
	} else if (!err) {
		err = table_list_rows(act, cell, WHOLE_ROW, &list);
	}
	return table_return(act, err, rows, list);
}

int perch_table_lookup_element(struct perch_actor *self, perch_term table, perch_term key,
			       size_t index, perch_term *element)
{
	struct activation *act = actor_enter(self);
	perch_term copy = PERCH_NONE;
	struct store *store;
	cell_t cell;
	int err = find(act, table, key, &store, &cell);

	if (!err && index == WHOLE_ROW)
		err = -ERANGE;
	else if (!err && store_is_bag(store))
		err = table_list_rows(act, cell, index, &copy);
	else if (!err)
		err = copy_out(act, cell, index, &copy);
	return table_return(act, err, element, copy);
}

int perch_table_member(struct perch_actor *self, perch_term table, perch_term key)
{
	struct activation *act = actor_enter(self);
	struct store *store;
	cell_t cell;

	return actor_return(act, find(act, table, key, &store, &cell));
}
