/* Versions of a bag. Adding, finding and removing a row take time logarithmic in their number. */
#include "table/bag.h"

#define UNINDEXED_ROWS ROPE_FANOUT

static bool bury(struct sched *sched __maybe_unused, struct chore *chore)
{
	struct bag *bag = container_of(chore, struct bag, burial);

	if (!rope_sweep(&bag->by_age, CHORE_STEP))
		return false;
	mem_free(bag);
	return true;
}

void bag_free(struct bag *bag)
{
	struct rope *dead = NULL;

	rope_drop(bag->by_age, &dead);
	rope_drop(bag->by_value, &dead);
	bag->by_age = dead;
	bag->burial.step = bury;
	chore_start(NULL, &bag->burial);
}

static struct rope_key value_key(const struct bag_rules *rules, cell_t row, uint64_t age)
{
	struct row_view view;

	return (struct rope_key){ perch_hash(row_term(row, &view), rules->seed), age };
}

bool bag_find(const struct bag_rules *rules, cell_t cell, perch_term tuple, uint64_t *age)
{
	const struct bag *bag = cell_as_bag(cell);
	const struct rope_entry *entry;
	struct rope_key key = { 0 };

	*age = 0;
	if (!cell_is(cell, CELL_BAG))
		return cell && row_equals(cell, tuple);
	if (bag->by_value)
		key.hash = perch_hash(tuple, rules->seed);
	while ((entry = rope_seek(bag->by_value ?: bag->by_age, key)) &&
	       entry->key.hash == key.hash) {
		*age = entry->key.age;
		if (row_equals(entry->row, tuple))
			return true;
		key.age = *age + 1;
	}
	return false;
}

static struct bag *successor_of(const struct bag *old)
{
	struct bag *bag = mem_alloc(sizeof(*bag));

	if (bag)
		*bag = (struct bag){ .cell.head = { .refs = 1, .kind = CELL_BAG },
				     .rows = old->rows,
				     .row_bytes = old->row_bytes,
				     .next_age = old->next_age };
	return bag;
}

static int finish(const struct bag_rules *rules, struct bag *bag, int err, cell_t *result)
{
	uint64_t age = 0;

	if (err) {
		bag_free(bag);
		return err;
	}
	*result = (uintptr_t)bag;
	bag->cell.key = cell_key(bag_row_from(*result, &age), rules->key_index);
	return 0;
}

static int index_all(const struct bag_rules *rules, struct bag *bag)
{
	cell_t row;

	for (uint64_t age = 0; (row = bag_row_from((uintptr_t)bag, &age)); age++) {
		struct rope *grown;

		if (rope_insert(bag->by_value, value_key(rules, row, age), row, &grown))
			return -ENOMEM;
		rope_put(bag->by_value);
		bag->by_value = grown;
	}
	return 0;
}

static int append(const struct bag_rules *rules, const struct bag *old, cell_t row, cell_t *result)
{
	struct bag *bag = successor_of(old);
	uint64_t age = old->next_age;
	int err;

	if (!bag)
		return -ENOMEM;
	bag->rows++;
	bag->next_age++;
	bag->row_bytes += row_bytes(row);
	err = rope_insert(old->by_age, (struct rope_key){ 0, age }, row, &bag->by_age);
	if (!err && old->by_value)
		err = rope_insert(old->by_value, value_key(rules, row, age), row, &bag->by_value);
	else if (!err && bag->rows > UNINDEXED_ROWS)
		err = index_all(rules, bag);
	return finish(rules, bag, err, result);
}

int bag_add(const struct bag_rules *rules, cell_t cell, cell_t row, cell_t *result)
{
	static const struct bag empty;
	int err;

	if (!cell) {
		*result = cell_get(row);
		return 0;
	}
	if (cell_is(cell, CELL_BAG))
		return append(rules, cell_as_bag(cell), row, result);
	err = append(rules, &empty, cell, &cell);
	if (err)
		return err;
	err = append(rules, cell_as_bag(cell), row, result);
	cell_put(cell);
	return err;
}

int bag_remove(const struct bag_rules *rules, cell_t cell, uint64_t age, cell_t *result)
{
	const struct bag *old = cell_as_bag(cell);
	cell_t row = bag_row_from(cell, &age);
	struct bag *bag;
	int err;

	if (bag_rows(cell) == 1) {
		*result = 0;
		return 0;
	}
	bag = successor_of(old);
	if (!bag)
		return -ENOMEM;
	bag->rows--;
	bag->row_bytes -= row_bytes(row);
	err = rope_remove(old->by_age, (struct rope_key){ 0, age }, &bag->by_age);
	if (!err && old->by_value)
		err = rope_remove(old->by_value, value_key(rules, row, age), &bag->by_value);
	return finish(rules, bag, err, result);
}
