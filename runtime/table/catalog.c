/* Adding tables to the catalog, and taking them out. */
#include "table/catalog.h"

/* No other reference has this bit. */
#define ID_MARK (UINT64_C(1) << 60)

struct table *_Atomic catalog_by_id[TABLE_MAX], *_Atomic catalog_by_name[TERM_ATOM_LIMIT];

static struct {
	struct mutex lock;
	uint64_t serial;
	_Atomic unsigned int end;
	unsigned int vacancy_count;
	uint32_t vacancies[TABLE_MAX];
} catalog;

void catalog_lock(void)
{
	mutex_lock(&catalog.lock, LOCK_TABLE_META);
}

void catalog_unlock(void)
{
	mutex_unlock(&catalog.lock, LOCK_TABLE_META);
	store_write_ends();
}

unsigned int catalog_end(void)
{
	return load_relaxed(&catalog.end);
}

static void set_named(const struct table *table, perch_term name, struct table *value)
{
	if (table->flags & PERCH_TABLE_NAMED)
		store_release(&catalog_by_name[term_payload(name)], value);
}

static bool is_taken(const struct table *table, perch_term name)
{
	return table->flags & PERCH_TABLE_NAMED && catalog_find(name);
}

int catalog_add(struct table *table)
{
	unsigned int place = catalog_end();

	if (is_taken(table, table->name))
		return -EEXIST;
	if (catalog.vacancy_count)
		place = catalog.vacancies[--catalog.vacancy_count];
	else if (place < TABLE_MAX)
		store_relaxed(&catalog.end, place + 1);
	else
		return -EAGAIN;
	table->id = term_ref(ID_MARK | ++catalog.serial * TABLE_MAX | place);
	store_release(&catalog_by_id[place], table);
	set_named(table, table->name, table);
	return 0;
}

int catalog_rename(struct table *table, perch_term name)
{
	if (is_taken(table, name))
		return -EEXIST;
	set_named(table, name, table);
	set_named(table, table->name, NULL);
	table->name = name;
	return 0;
}

void table_set_store(struct sched *sched, struct table *table, struct store *store)
{
	struct store *old = load_relaxed(&table->store);

	/* Whoever still uses the old one began before this, and counts as having come first. */
	store_release(&table->store, store);
	store_retire(sched, old);
}

void catalog_remove(struct sched *sched, struct table *table)
{
	unsigned int place = term_payload(table->id) % TABLE_MAX;

	set_named(table, table->name, NULL);
	store_release(&catalog_by_id[place], NULL);
	catalog.vacancies[catalog.vacancy_count++] = place;
	cell_retire(sched, table->heir_data);
	store_retire(sched, load_relaxed(&table->store));
	progress_defer(&sched->progress, table, mem_free);
}

void catalog_close(void)
{
	catalog_lock();
	for (unsigned int place = 0; place < catalog_end(); place++) {
		struct table *table = load_relaxed(&catalog_by_id[place]);

		if (table)
			catalog_remove(sched_by_id(0), table);
	}
	catalog.vacancy_count = 0;
	store_relaxed(&catalog.end, 0);
	catalog_unlock();
}
