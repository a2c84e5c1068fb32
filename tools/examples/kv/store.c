/*
 * The items, in a public table. Every change is a compare-and-swap of a row, so connections need
 * no lock, and whoever wins knows exactly how many bytes it has added.
 */
#include <time.h>

#include "kv.h"

/* What a row costs beside its key and value. */
#define ROW_BYTES 192
#define EVICTION_SAMPLE 5

int64_t store_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME_COARSE, &now);
	return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

int store_create(struct perch_actor *self, struct store *store, int64_t limit)
{
	const struct perch_table_options *shared = PERCH_TABLE_OPTIONS(.access = PERCH_TABLE_PUBLIC,
								       .name = PERCH_ATOM("kv"));

	store->limit = limit;
	if (perch_table_new(self, shared, &store->items) ||
	    perch_table_new(self, shared, &store->counters))
		return -ENOMEM;
	return perch_table_insert(self, store->counters,
				  perch_format(self, "[{bytes, 0}, {evictions, 0}]"));
}

static int64_t count(struct perch_actor *self, const struct store *store, perch_term name,
		     int64_t change)
{
	perch_term total = PERCH_SMALL(0);

	perch_table_update_counter(self, store->counters, name, PERCH_SMALL(change), PERCH_NONE,
				   &total);
	return perch_small_value(total);
}

int64_t store_counter(struct perch_actor *self, const struct store *store, perch_term name)
{
	return count(self, store, name, 0);
}

static int64_t bytes_of(perch_term row)
{
	return row ? (int64_t)(ROW_BYTES + perch_binary_size(perch_tuple_at(row, 0)) +
			       perch_binary_size(perch_tuple_at(row, 1))) :
		     0;
}

int store_remove(struct perch_actor *self, const struct store *store, const struct item *item)
{
	int err = perch_table_delete_object(self, store->items, item->row);

	if (!err)
		count(self, store, PERCH_ATOM("bytes"), -bytes_of(item->row));
	return err == -ENOENT ? -ESTALE : err;
}

int store_find(struct perch_actor *self, const struct store *store, perch_term key,
	       struct item *item)
{
	perch_term row;
	int err = key ? perch_table_get(self, store->items, key, &row) : -ENOMEM;

	*item = (struct item){ .row = err ? PERCH_NONE : row, .key = key };
	if (err)
		return err;
	perch_match(row, "{_, ~t, ~i, ~i, ~i, ~i}", &item->value, &item->flags, &item->expires,
		    &item->cas, &item->used);
	if (item->expires > store_now())
		return 0;
	if (!store_remove(self, store, item))
		item->row = PERCH_NONE;
	return -ENOENT;
}

/*
 * Keys lie in the order of their hashes, so those after @key are a random sample. Expired ones go,
 * or else the one that was used longest ago. Returns false if no other key is left.
 */
static bool evict(struct perch_actor *self, const struct store *store, perch_term key)
{
	struct item oldest = { .used = INT64_MAX }, item;
	perch_term next = key;

	for (int i = 0; i < EVICTION_SAMPLE; i++) {
		if (perch_table_next(self, store->items, next, &next) &&
		    perch_table_first(self, store->items, &next))
			return false;
		if (perch_equal(next, key))
			continue;
		switch (store_find(self, store, next, &item)) {
		case 0:
			oldest = item.used < oldest.used ? item : oldest;
			break;
		case -ENOENT:
			return true;
		default:
			return false;
		}
	}
	if (oldest.row && !store_remove(self, store, &oldest))
		count(self, store, PERCH_ATOM("evictions"), 1);
	return oldest.row;
}

int store_swap(struct perch_actor *self, const struct store *store, const struct item *item)
{
	perch_term row = perch_format(self, "{~t, ~t, ~i, ~i, ~i, ~i}", item->key, item->value,
				      item->flags, item->expires, item->cas, store_now());
	int64_t growth = bytes_of(row) - bytes_of(item->row), total;
	int err = -ENOMEM;

	if (row && bytes_of(row) <= store->limit)
		err = item->row ? perch_table_compare_swap(self, store->items, item->row, row) :
				  perch_table_insert_new(self, store->items, row);
	if (err)
		return err == -EEXIST || err == -ENOENT ? -ESTALE : err;
	total = growth ? count(self, store, PERCH_ATOM("bytes"), growth) : 0;
	while (total > store->limit && evict(self, store, item->key))
		total = store_counter(self, store, PERCH_ATOM("bytes"));
	return 0;
}

static int flush_row(struct perch_actor *self, perch_term row, void *store)
{
	perch_term taken;
	int err = perch_table_take(self, ((struct store *)store)->items, perch_tuple_at(row, 0),
				   &taken);

	if (err)
		return err;
	count(self, store, PERCH_ATOM("bytes"), -bytes_of(perch_head(taken)));
	return perch_collect(self);
}

int store_flush(struct perch_actor *self, const struct store *store)
{
	return perch_table_fold(self, store->items, 0, flush_row, (void *)store);
}
