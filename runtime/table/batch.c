/* Placing, committing and settling the intents of a batch. */
#include "table/batch.h"

#include "os/clock.h"

#define UNBROKEN_WORK 512
#define STEP_COST 4
#define SPINNING_ATTEMPTS 8
#define SPINS 32
#define YIELDING_ATTEMPTS 16

static enum lock_class lock_class_of(const struct store *store)
{
	return store_is_ordered(store) ? LOCK_TABLE_TREE : LOCK_TABLE_HASH;
}

/* In the end it sleeps, or a waiter of high priority would keep the batch from running. */
void batch_await(struct activation *act, const struct store *store, unsigned int *attempts)
{
	enum lock_class class = lock_class_of(store);
	uint64_t start = clock_now_ns();

	if (++*attempts <= SPINNING_ATTEMPTS) {
		for (int spin = 0; spin < SPINS; spin++)
			cpu_relax();
	} else if (*attempts <= YIELDING_ATTEMPTS || fiber_reserve(&act->fiber)) {
		sched_cut_round(activation_sched(act));
		activation_yield(act);
	} else {
		activation_set_timeout(act, 1);
		activation_wait(act, ACTOR_WAITING, "table");
	}
	lock_count_try(class);
	lock_count_wait(class, clock_now_ns() - start);
}

void batch_hold_store(struct batch *batch)
{
	if (!batch->holds_store)
		atomic_fetch_add_explicit(&batch->store->refs, 1, memory_order_relaxed);
	batch->holds_store = true;
}

void batch_charge(struct batch *batch, int reductions)
{
	if (batch->work < UNBROKEN_WORK) {
		batch->work += reductions;
		activation_sched(batch->act)->budget -= reductions;
		return;
	}
	batch_hold_store(batch);
	actor_charge(batch->act, reductions);
}

static void intent_free(void *block)
{
	struct intent *intent = block;

	cell_put(intent->witness);
	mem_free(intent);
}

static void settle_one(struct sched *sched, struct batch *batch)
{
	bool committed = load_relaxed(&batch->state) == BATCH_COMMITTED;
	struct intent *intent = batch->intents;
	struct store *store = batch->store;

	batch->intents = intent->next;
	/* Nobody else replaces an intent, so this cannot fail. */
	store->ops->swap(sched, store, intent->cell.key, (uintptr_t)intent,
			 committed ? intent->after : intent->before);
	if (committed)
		store_account(sched, store, intent->before, intent->after);
	else
		cell_put(intent->after);
	progress_defer(&sched->progress, intent, intent_free);
}

static void batch_free(struct sched *sched, struct batch *batch)
{
	if (batch->holds_store)
		store_retire(sched, batch->store);
	progress_defer(&sched->progress, batch, mem_free);
}

static bool settle_some(struct sched *sched, struct chore *chore)
{
	struct batch *batch = container_of(chore, struct batch, chore);

	for (int i = 0; i < CHORE_STEP / STEP_COST && batch->intents; i++)
		settle_one(sched, batch);
	if (batch->intents)
		return false;
	batch_free(sched, batch);
	return true;
}

static void conclude(struct batch *batch, bool commit)
{
	if (load_relaxed(&batch->state) == BATCH_OPEN)
		store_release(&batch->state, commit ? BATCH_COMMITTED : BATCH_ABORTED);
}

/* The actor has ended in a yield, so the batch holds its store. */
static void abandon(struct sched *sched, struct actor *actor __maybe_unused,
		    struct actor_resource *resource, perch_term reason __maybe_unused)
{
	struct batch *batch = container_of(resource, struct batch, resource);

	conclude(batch, false);
	batch->chore.step = settle_some;
	chore_start(sched, &batch->chore);
}

static int place_intent(struct batch *batch, perch_term key, cell_t before, cell_t after)
{
	struct sched *sched = activation_sched(batch->act);
	struct intent *intent = allocator_alloc(sched->allocator, sizeof(*intent));
	struct store *store = batch->store;
	int err = -ENOMEM;

	if (intent) {
		*intent = (struct intent){ .cell.head.kind = CELL_INTENT,
					   .cell.key = store_key(store, before ?: after),
					   .batch = batch,
					   .before = before,
					   .after = after,
					   .witness = cell_get(before ?: after),
					   .next = batch->intents };
		err = store->ops->swap(sched, store, key, before, (uintptr_t)intent);
		if (!err) {
			batch->intents = intent;
			return 0;
		}
		intent_free(intent);
	}
	cell_put(after);
	return err;
}

static int change_first(struct batch *batch, perch_term key, cell_t before, change_fn *change,
			void *argument)
{
	cell_t after;
	int err;

	if (before && batch->only_new)
		return -EEXIST;
	err = change(batch->act, batch->store, before, argument, &after);
	if (err || !(before || after))
		return err;
	/* A cell that stays as it is must still be there when the batch commits. */
	return place_intent(batch, key, before, after == before ? cell_get(after) : after);
}

static int change_again(struct intent *intent, change_fn *change, void *argument)
{
	cell_t after;
	int err = change(intent->batch->act, intent->batch->store, intent->after, argument, &after);

	if (!err && after != intent->after) {
		cell_put(intent->after);
		intent->after = after;
	}
	return err;
}

static bool must_give_way(const struct batch *batch, const struct batch *other)
{
	if (load_relaxed(&other->state) != BATCH_OPEN)
		return false;
	return other->born != batch->born ? other->born < batch->born : other < batch;
}

int batch_change(struct batch *batch, perch_term key, change_fn *change, void *argument)
{
	unsigned int attempts = 0;
	int err = -EAGAIN;

	while (err == -EAGAIN) {
		struct intent *intent;
		cell_t cell;

		batch_charge(batch, STEP_COST);
		cell = batch->store->ops->find(batch->store, key);
		intent = (struct intent *)cell_head(cell);
		if (!cell_is(cell, CELL_INTENT)) {
			err = change_first(batch, key, cell, change, argument);
		} else if (intent->batch == batch) {
			err = change_again(intent, change, argument);
		} else if (must_give_way(batch, intent->batch)) {
			batch->obstacle = key;
			err = -EDEADLK;
		} else {
			batch_hold_store(batch);
			batch_await(batch->act, batch->store, &attempts);
		}
	}
	return err;
}

static struct batch *batch_new(struct activation *act, struct store *store, uint64_t born)
{
	struct batch *batch = mem_alloc(sizeof(*batch));

	if (!batch)
		return NULL;
	*batch = (struct batch){
		.born = born, .act = act, .store = store, .resource.release = abandon
	};
	if (!actor_add_resource(act->actor, &batch->resource))
		return batch;
	mem_free(batch);
	return NULL;
}

static void batch_end(struct batch *batch, bool commit)
{
	conclude(batch, commit);
	while (batch->intents) {
		batch_charge(batch, STEP_COST);
		settle_one(activation_sched(batch->act), batch);
	}
	store_write_ends();
	actor_remove_resource(&batch->resource);
	batch_free(activation_sched(batch->act), batch);
}

int batch_run(struct activation *act, perch_term table,
	      int (*body)(struct batch *batch, void *argument), void *argument)
{
	uint64_t born = clock_now_ns();
	perch_term obstacle = PERCH_NONE;
	unsigned int attempts = 0;

	for (;;) {
		struct batch *batch;
		struct store *store;
		int err = table_open(act, table, TABLE_WRITE, &store);

		if (err)
			return err;
		if (obstacle && cell_is(store->ops->find(store, obstacle), CELL_INTENT)) {
			batch_await(act, store, &attempts);
			continue;
		}
		batch = batch_new(act, store, born);
		if (!batch)
			return -ENOMEM;
		err = body(batch, argument);
		obstacle = batch->obstacle;
		batch_end(batch, !err);
		if (err != -EDEADLK)
			return err;
	}
}
