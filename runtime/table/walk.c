/* Walks: fetching cells from an index, range by range, and finding the place again after a yield. */
#include "table/walk.h"

#include "term/heap.h"

#define FETCH_COST 4

static void release(struct sched *sched __maybe_unused, struct actor *actor __maybe_unused,
		    struct actor_resource *resource, perch_term reason __maybe_unused)
{
	heap_reset(&container_of(resource, struct walk, resource)->heap);
}

int walk_begin(struct walk *walk, struct activation *act, perch_term handle, enum table_right right,
	       unsigned int flags)
{
	static const struct key_range everything = { .low = BOUND_LOWEST, .high = BOUND_HIGHEST };
	struct table *table;
	int err = table_find(act, handle, right, &table);

	if (err || flags & ~PERCH_TABLE_REVERSE)
		return err ?: -EINVAL;
	*walk = (struct walk){ .ranges = &everything,
			       .range_count = 1,
			       .lookahead = WALK_BATCH,
			       .store = load_acquire(&table->store),
			       .act = act,
			       .table = table->id,
			       .right = right,
			       .resource.release = release };
	walk->reverse = flags & PERCH_TABLE_REVERSE && store_is_ordered(walk->store);
	heap_init(&walk->heap, &heap_default_ops, walk->heap_buffer, ARRAY_SIZE(walk->heap_buffer));
	return actor_add_resource(act->actor, &walk->resource);
}

void walk_end(struct walk *walk)
{
	actor_remove_resource(&walk->resource);
	heap_reset(&walk->heap);
}

int walk_pause(struct walk *walk)
{
	walk->store = NULL;
	walk->cell = 0;
	walk->fetched = 0;
	walk->taken = 0;
	if (!walk->key_borrowed)
		return 0;
	walk->key_borrowed = false;
	heap_reset(&walk->heap);
	walk->position.key = perch_copy(&walk->heap, walk->position.key);
	return walk->position.key ? 0 : -ENOMEM;
}

/* Positive if the walk meets @a after @b. */
static int order_of(const struct walk *walk, perch_term a, perch_term b)
{
	return walk->reverse ? store_compare(walk->store, b, a) : store_compare(walk->store, a, b);
}

static bool is_beyond(const struct walk *walk, const struct key_range *range, cell_t cell)
{
	perch_term far = walk->reverse ? range->low : range->high;

	if (far == BOUND_LOWEST || far == BOUND_HIGHEST)
		return false;
	return order_of(walk, store_key(walk->store, cell), far) >=
	       (walk->reverse || !range->excludes_high);
}

/* Fetches from the first range, and drops that once it has nothing more. */
static void fetch(struct walk *walk)
{
	const struct key_range *range = walk->ranges;
	const struct store *store = walk->store;
	perch_term near = walk->reverse ? range->high : range->low, last = walk->position.key;
	struct scan_from from = { .key = last, .reverse = walk->reverse };
	bool fresh = !last || order_of(walk, near, last) > 0;
	size_t count;

	if (fresh) {
		from.key = near;
		from.inclusive = !(walk->reverse && range->excludes_high);
	}
	if (range->single) {
		walk->cells[0] = fresh ? store->ops->find(store, near) : 0;
		count = walk->cells[0] != 0;
	} else {
		count = store->ops->scan(store, from, walk->cells, walk->lookahead);
		while (count && is_beyond(walk, range, walk->cells[count - 1]))
			count--;
	}
	if (range->single || !count) {
		walk->ranges++;
		walk->range_count--;
	}
	walk->fetched = count;
	walk->taken = 0;
	activation_sched(walk->act)->budget -= FETCH_COST;
}

static void take_cell(struct walk *walk)
{
	cell_t cell = walk->cells[walk->taken++];

	walk->cell = cell_visible(cell);
	walk->position = (struct walk_position){ store_key(walk->store, cell), 0,
						 bag_end(walk->cell) };
	walk->key_borrowed = true;
}

static bool take_row(struct walk *walk)
{
	struct walk_position *position = &walk->position;

	if (position->age >= position->end)
		return false;
	if (!walk->cell)
		walk->cell = cell_visible(walk->store->ops->find(walk->store, position->key));
	walk->row = bag_row_from(walk->cell, &position->age);
	if (walk->row && position->age++ < position->end)
		return true;
	position->age = position->end;
	return false;
}

int walk_next(struct walk *walk)
{
	for (;;) {
		int err = 0;

		if (--activation_sched(walk->act)->budget <= 0) {
			err = walk_pause(walk);
			activation_yield(walk->act);
		}
		if (!err && !walk->store)
			err = table_open(walk->act, walk->table, walk->right, &walk->store);
		if (err || take_row(walk))
			return err;
		if (walk->taken == walk->fetched && walk->range_count)
			fetch(walk);
		if (walk->taken < walk->fetched) {
			take_cell(walk);
			if (take_row(walk))
				return 0;
		} else if (!walk->range_count) {
			return -ENOENT;
		}
	}
}
