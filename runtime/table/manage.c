/* Operations on a table as a whole that concern no owner: naming, describing and clearing. */
#include <string.h>

#include "os/options.h"
#include "table/catalog.h"

perch_term perch_table_whereis(struct perch_actor *self, perch_term name)
{
	struct activation *act = actor_enter(self);
	struct table *table = perch_is_atom(name) ? catalog_find(name) : NULL;
	perch_term id = table ? table->id : PERCH_NONE;

	actor_leave(act);
	return id;
}

int perch_table_rename(struct perch_actor *self, perch_term handle, perch_term name)
{
	struct activation *act = actor_enter(self);
	struct table *table;
	int err;

	catalog_lock();
	err = table_find(act, handle, TABLE_WRITE, &table);
	if (!err)
		err = perch_is_atom(name) ? catalog_rename(table, name) : -EINVAL;
	catalog_unlock();
	return actor_return(act, err);
}

int perch_table_all(struct perch_actor *self, perch_term *tables)
{
	struct activation *act = actor_enter(self);
	perch_term list = PERCH_NIL;

	for (unsigned int place = catalog_end(); place-- && list;) {
		struct table *table = load_acquire(&catalog_by_id[place]);

		if (table)
			list = perch_cons(self, table->id, list);
		actor_charge(act, 1);
	}
	return table_return(act, list ? 0 : -ENOMEM, tables, list);
}

static void describe(struct table *table, struct perch_table_info *info)
{
	const struct store *store = load_relaxed(&table->store);

	info->type = store->type;
	info->access = table->access;
	info->flags = table->flags;
	info->key_index = store->rules.key_index;
	info->name = table->name;
	info->id = table->id;
	info->owner = load_relaxed(&table->owner);
	info->heir = table->heir;
	info->fixations = table->fixers.count;
	store_totals(store, &info->rows, &info->bytes);
}

int perch_table_info(struct perch_actor *self, perch_term handle, struct perch_table_info *info)
{
	struct perch_table_info known = { .size = info->size };
	struct activation *act;
	struct table *table;
	int err;

	if (known.size < sizeof(known.size) || known.size > OPTIONS_MAX_SIZE)
		return -EINVAL;
	act = actor_enter(self);
	catalog_lock();
	err = table_find(act, handle, TABLE_DESCRIBE, &table);
	if (!err)
		describe(table, &known);
	catalog_unlock();
	actor_leave(act);
	if (!err) {
		memset(info, 0, known.size);
		memcpy(info, &known, min(known.size, sizeof(known)));
	}
	return err;
}

static int clear(struct sched *sched, struct table *table)
{
	const struct store *old = load_relaxed(&table->store);
	struct store *store = store_new(sched, old->type, old->rules.key_index);

	if (!store)
		return -ENOMEM;
	table_set_store(sched, table, store);
	return 0;
}

int perch_table_clear(struct perch_actor *self, perch_term handle)
{
	struct activation *act = actor_enter(self);
	struct table *table;
	int err;

	catalog_lock();
	err = table_find(act, handle, TABLE_WRITE, &table);
	if (!err)
		err = clear(activation_sched(act), table);
	catalog_unlock();
	return actor_return(act, err);
}
