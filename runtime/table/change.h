/* Changing one key: read its cell, make another, and swap them if nobody came between. */
#ifndef TABLE_CHANGE_H
#define TABLE_CHANGE_H

#include "table/batch.h"

/* What a write costs beyond the call, without the copying of its row. */
#define CHANGE_COST 2

/*
 * Changes @key or, with @in_row, the key of that tuple. It is inlined so that @change is. A change
 * that changes nothing takes no lock.
 */
static inline __attribute__((always_inline)) int table_change(struct activation *act,
							      perch_term table, perch_term key,
							      bool in_row, change_fn *change,
							      void *argument)
{
	for (unsigned int attempts = 0;; actor_charge(act, CHANGE_COST)) {
		struct sched *sched = activation_sched(act);
		struct store *store;
		cell_t before, after;
		perch_term its_key;
		int err = table_open(act, table, TABLE_WRITE, &store);

		if (unlikely(err))
			return err;
		its_key = in_row ? store_key_in(store, key) : key;
		if (unlikely(!its_key))
			return -EINVAL;
		before = store->ops->find(store, its_key);
		if (unlikely(cell_is(before, CELL_INTENT))) {
			batch_await(act, store, &attempts);
			continue;
		}
		err = change(act, store, before, argument, &after);
		if (err || after == before)
			return err;
		sched->budget -= CHANGE_COST;
		err = store_replace(sched, store, its_key, before, after);
		if (likely(err != -EAGAIN))
			return err;
	}
}

#endif
