/*
 * Batches: changes that take many steps, and may yield, but take effect at once.
 *
 * A batch puts an intent under each of its keys, which holds the cell before and the cell after.
 * One store commits them all; then they are settled, each giving way to the cell that won. Readers
 * look through an intent and never wait. A writer waits until its key is settled, and of two
 * batches that meet, the younger gives up and starts again, so they cannot deadlock.
 */
#ifndef TABLE_BATCH_H
#define TABLE_BATCH_H

#include "actor/exit.h"
#include "table/catalog.h"

enum batch_state {
	BATCH_OPEN,
	BATCH_COMMITTED,
	BATCH_ABORTED,
};

struct batch {
	_Atomic unsigned int state; /* enum batch_state */
	uint64_t born;
	/* The rest is its actor's or, if that ends, a chore's. */
	struct activation *act;
	struct store *store;
	bool holds_store;
	bool only_new; /* a key that has a row fails it with -EEXIST */
	unsigned int work;
	struct intent *intents;
	perch_term obstacle; /* the key at which it gave up */
	struct actor_resource resource;
	struct chore chore;
};

struct intent {
	struct keyed_cell cell;
	struct batch *batch;
	cell_t before, after;
	cell_t witness; /* holds the key */
	struct intent *next;
};

/* What readers see in a cell that an index gave. */
static inline cell_t cell_visible(cell_t cell)
{
	const struct intent *intent = (const struct intent *)cell_head(cell);

	if (likely(!cell_is(cell, CELL_INTENT)))
		return cell;
	/* Pairs with the store in conclude(). */
	return load_acquire(&intent->batch->state) == BATCH_COMMITTED ? intent->after :
									intent->before;
}

/*
 * Decides what a key's cell becomes: a new reference in *@after, or @before itself without one. It
 * must not yield, and may be called again.
 */
typedef int change_fn(struct activation *act, const struct store *store, cell_t before,
		      void *argument, cell_t *after);

/* Runs @body, which makes its changes through @batch, and commits them if it returns 0. */
int batch_run(struct activation *act, perch_term table,
	      int (*body)(struct batch *batch, void *argument), void *argument);

/* May yield. @key must outlast the batch, and the body must return any error. */
int batch_change(struct batch *batch, perch_term key, change_fn *change, void *argument);

/* Counts work. A small batch never yields, since it would keep others waiting for a whole turn. */
void batch_charge(struct batch *batch, int reductions);

/* For a body that is about to yield by other means. */
void batch_hold_store(struct batch *batch);

/* Waits a little for a batch to pass, and longer as *@attempts, which starts at 0, rises. */
void batch_await(struct activation *act, const struct store *store, unsigned int *attempts);

#endif
