/* The tables that exist. Finding one by its reference or its name writes nothing. */
#ifndef TABLE_CATALOG_H
#define TABLE_CATALOG_H

#include "actor/activation.h"
#include "table/store.h"

#define TABLE_MAX (1u << 20)
#define TABLE_KEY_INDEX_MAX ((1u << 24) - 1)

/* It is freed through thread progress. */
struct table {
	perch_term id; /* a reference, whose low bits are its place in the catalog */
	struct store *_Atomic store;
	_Atomic perch_term owner;
	enum perch_table_access access;
	unsigned int flags;

	/* Under catalog_lock(). */
	perch_term name;
	perch_term heir;
	cell_t heir_data; /* the row {Data}, or 0 */
	struct claim *deed;
	struct bonds fixers;
} __cacheline_aligned;

/* Only the pages that are used ever take memory. Stores pair with the loads in catalog_find(). */
extern struct table *_Atomic catalog_by_id[TABLE_MAX], *_Atomic catalog_by_name[TERM_ATOM_LIMIT];

enum table_right {
	TABLE_DESCRIBE,
	TABLE_READ,
	TABLE_WRITE,
	TABLE_OWN,
};

static inline struct table *catalog_find(perch_term handle)
{
	struct table *table;

	if (perch_tag_of(handle) == PERCH_TAG_ATOM)
		return load_acquire(&catalog_by_name[term_payload(handle) % TERM_ATOM_LIMIT]);
	table = load_acquire(&catalog_by_id[term_payload(handle) % TABLE_MAX]);
	return likely(table && table->id == handle) ? table : NULL;
}

static inline bool table_allows(const struct table *table, perch_term pid, enum table_right right)
{
	if (likely(table->access == PERCH_TABLE_PUBLIC && right < TABLE_OWN))
		return true;
	return right == TABLE_DESCRIBE || load_relaxed(&table->owner) == pid ||
	       (right == TABLE_READ && table->access == PERCH_TABLE_PROTECTED);
}

/* The table lasts until the caller yields. Returns 0, -ESRCH or -EACCES. */
static inline int table_find(const struct activation *act, perch_term handle,
			     enum table_right right, struct table **table)
{
	*table = catalog_find(handle);
	if (unlikely(!*table))
		return -ESRCH;
	return likely(table_allows(*table, act->handle.pid, right)) ? 0 : -EACCES;
}

/* The same for its store. */
static inline int table_open(const struct activation *act, perch_term handle,
			     enum table_right right, struct store **store)
{
	struct table *table;
	int err = table_find(act, handle, right, &table);

	/* Pairs with the release in table_set_store(). */
	if (likely(!err))
		*store = load_acquire(&table->store);
	return err;
}

/* Leaves the runtime, and only then touches the caller's variable, which may be NULL. */
static inline int table_return(struct activation *act, int err, uint64_t *to, uint64_t value)
{
	actor_leave(act);
	if (likely(!err && to))
		*to = value;
	return err;
}

/* It guards every change to the catalog, to a table's description and to claims on it. */
void catalog_lock(void);
void catalog_unlock(void);

/* These three need the lock. Adding gives the table its id; 0, -EEXIST or -EAGAIN. */
int catalog_add(struct table *table);
int catalog_rename(struct table *table, perch_term name);
/* Frees the table and its store, once nobody can be using them. */
void catalog_remove(struct sched *sched, struct table *table);

/* Gives the table @store, and retires the one that it had. Needs the lock. */
void table_set_store(struct sched *sched, struct table *table, struct store *store);

/* One past the highest place in use since the runtime started. */
unsigned int catalog_end(void);

/* Frees the permanent tables, once the schedulers have stopped and before they are destroyed. */
void catalog_close(void);

#endif
