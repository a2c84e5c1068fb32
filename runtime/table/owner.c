/*
 * Who holds a table. An actor's claim on one is a resource, which only that actor's scheduler may
 * attach or detach, so others do both by a signal. Signals go out once the catalog is unlocked,
 * because one for this scheduler takes effect on the spot.
 */
#include "table/owner.h"

#include "actor/exit.h"
#include "actor/post.h"
#include "os/options.h"

/* The deed of a table, or a fixation. Under catalog_lock(), but for @resource. */
struct claim {
	struct actor_resource resource;
	struct list_head node; /* in a list to detach */
	struct table *table; /* NULL once it is void */
	perch_term holder;
	uint64_t depth; /* of a fixation */
	bool attached;
	bool recalled; /* a signal is on its way to detach it, and frees it */
};

/* What is left to do after unlocking. */
struct errands {
	struct list_head recalls;
	struct claim *deed; /* to attach */
	perch_term owner; /* its holder */
	perch_term table, giver, data; /* for the new owner's message, if there is @data */
};

static void release_claim(struct sched *sched, struct actor *actor, struct actor_resource *resource,
			  perch_term reason);

static struct claim *claim_new(perch_term holder)
{
	struct claim *claim = mem_alloc(sizeof(*claim));

	if (claim)
		*claim = (struct claim){ .resource.release = release_claim, .holder = holder };
	return claim;
}

size_t table_deed_bytes(struct actor_resource *resource)
{
	struct claim *claim = container_of(resource, struct claim, resource);
	uint64_t rows, bytes = 0;

	if (resource->release != release_claim)
		return 0;
	catalog_lock();
	if (claim->table && claim->table->deed == claim)
		store_totals(load_acquire(&claim->table->store), &rows, &bytes);
	catalog_unlock();
	return bytes;
}

static struct claim *claim_in(const struct signal *signal)
{
	return signal_unpack_pointer(signal->term);
}

static void post_claim(struct sched *sched, struct claim *claim, perch_term to,
		       signal_action *action)
{
	struct envelope envelope = { .from = PERCH_NIL, .to = to, .tag = PERCH_NIL };

	envelope.action = action;
	signal_notify(sched, SIGNAL_ACTION, &envelope, signal_pack_pointer(claim));
}

static void attach(struct sched *sched, struct actor *actor, struct signal *signal)
{
	struct claim *claim = claim_in(signal);
	bool attached;

	catalog_lock();
	attached = claim->table && actor && !actor_add_resource(actor, &claim->resource);
	claim->attached = attached;
	catalog_unlock();
	if (!attached)
		release_claim(sched, actor, &claim->resource, PERCH_UNDEFINED);
}

/* If the holder is ending, this and release_claim() come in either order; the later one frees. */
static void detach(struct sched *sched __maybe_unused, struct actor *actor, struct signal *signal)
{
	struct claim *claim = claim_in(signal);
	bool last;

	catalog_lock();
	if (actor)
		actor_remove_resource(&claim->resource);
	last = actor || !claim->attached;
	claim->recalled = false;
	catalog_unlock();
	if (last)
		mem_free(claim);
}

static void begin(struct errands *errands)
{
	*errands = (struct errands){ .recalls = LIST_HEAD_INIT(errands->recalls) };
	catalog_lock();
}

static void finish(struct sched *sched, struct errands *errands)
{
	const perch_term message[] = { PERCH_HEADER(PERCH_KIND_TUPLE, 4),
				       PERCH_ATOM("ETS-TRANSFER"), errands->table, errands->giver,
				       errands->data };
	struct claim *claim, *next;

	catalog_unlock();
	list_for_each_entry_safe(claim, next, &errands->recalls, node)
		post_claim(sched, claim, claim->holder, detach);
	if (errands->deed)
		post_claim(sched, errands->deed, errands->owner, attach);
	if (errands->data)
		actor_notify(sched, errands->owner, (uintptr_t)message);
}

static void make_void(struct errands *errands, struct claim *claim)
{
	if (!claim)
		return;
	claim->table = NULL;
	claim->recalled = claim->attached;
	if (claim->recalled)
		list_add(&claim->node, &errands->recalls);
}

static void unfix_all(struct sched *sched, struct errands *errands, struct table *table)
{
	struct signal *fixers = bonds_take_all(&table->fixers);

	for (const struct signal *fixer = fixers; fixer; fixer = fixer->next)
		make_void(errands, claim_in(fixer));
	signal_free_list(sched, fixers);
}

static void unfix(struct sched *sched, struct errands *errands, struct table *table,
		  struct claim *fixation)
{
	/* The last takes the buckets with it. */
	if (table->fixers.count == 1) {
		unfix_all(sched, errands, table);
		return;
	}
	signal_free(sched, bonds_take(&table->fixers, BOND_FIXER, fixation->holder));
	make_void(errands, fixation);
}

static void destroy(struct sched *sched, struct errands *errands, struct table *table)
{
	unfix_all(sched, errands, table);
	make_void(errands, table->deed);
	catalog_remove(sched, table);
}

static void hand_over(struct errands *errands, struct table *table, struct claim *deed,
		      perch_term data)
{
	errands->deed = deed;
	errands->owner = deed->holder;
	errands->table = table->flags & PERCH_TABLE_NAMED ? table->name : table->id;
	errands->giver = load_relaxed(&table->owner);
	errands->data = data;
	deed->table = table;
	table->deed = deed;
	store_relaxed(&table->owner, deed->holder);
}

/* The heir takes over the very claim, so that inheriting needs no memory. */
static void release_claim(struct sched *sched, struct actor *actor __maybe_unused,
			  struct actor_resource *resource, perch_term reason __maybe_unused)
{
	struct claim *claim = container_of(resource, struct claim, resource);
	struct errands errands;
	struct table *table;
	bool lives_on;

	begin(&errands);
	table = claim->table;
	claim->attached = false;
	if (table && claim != table->deed) {
		unfix(sched, &errands, table, claim);
	} else if (table && table->heir != claim->holder && perch_alive(table->heir)) {
		claim->holder = table->heir;
		hand_over(&errands, table, claim,
			  table->heir_data ? cell_key(table->heir_data, 0) : PERCH_NONE);
	} else if (table) {
		destroy(sched, &errands, table);
	}
	lives_on = claim->table || claim->recalled;
	finish(sched, &errands);
	if (!lives_on)
		mem_free(claim);
}

int table_check_options(const struct perch_table_options *options)
{
	const unsigned int known = PERCH_TABLE_NAMED | PERCH_TABLE_PERMANENT | PERCH_TABLE_REPLACE;

	if (options->type > PERCH_TABLE_DUPLICATE_BAG || options->access > PERCH_TABLE_PRIVATE ||
	    options->flags & ~known || options->key_index > TABLE_KEY_INDEX_MAX)
		return -EINVAL;
	if (options->name && !perch_is_atom(options->name))
		return -EINVAL;
	if (options->heir &&
	    (!perch_is_local_pid(options->heir) || options->flags & PERCH_TABLE_PERMANENT))
		return -EINVAL;
	return 0;
}

static int describe(struct sched *sched, struct table *table,
		    const struct perch_table_options *options)
{
	table->flags = options->flags & (PERCH_TABLE_NAMED | PERCH_TABLE_PERMANENT);
	table->access = table->flags & PERCH_TABLE_PERMANENT ? PERCH_TABLE_PUBLIC : options->access;
	table->name = options->name ?: PERCH_UNDEFINED;
	if (!perch_alive(options->heir))
		return 0;
	table->heir = options->heir;
	return options->heir_data ? row_wrap(sched, options->heir_data, &table->heir_data) : 0;
}

static int enter(struct sched *sched, struct table *table, struct claim *deed, perch_term *id)
{
	struct errands errands;
	int err;

	begin(&errands);
	if (deed)
		hand_over(&errands, table, deed, PERCH_NONE);
	err = catalog_add(table);
	if (err)
		errands.deed = NULL;
	*id = table->id;
	finish(sched, &errands);
	return err;
}

int table_create(struct sched *sched, const struct perch_table_options *options,
		 struct store *store, perch_term owner, perch_term *id)
{
	bool owned = !(options->flags & PERCH_TABLE_PERMANENT);
	struct claim *deed = owned ? claim_new(owner) : NULL;
	struct table *table = mem_zalloc(sizeof(*table));
	int err = -ENOMEM;

	if (table && (deed || !owned)) {
		atomic_init(&table->store, store);
		err = describe(sched, table, options) ?: enter(sched, table, deed, id);
		if (!err)
			return 0;
		cell_put(table->heir_data);
	}
	mem_free(table);
	mem_free(deed);
	store_retire(sched, store);
	return err;
}

static int create(struct activation *act, const struct perch_table_options *options, perch_term *id)
{
	struct sched *sched = activation_sched(act);
	struct store *store;

	if (options->flags & PERCH_TABLE_REPLACE ||
	    (options->flags & PERCH_TABLE_NAMED && !options->name))
		return -EINVAL;
	/* With that, attaching the deed cannot fail. */
	if (!actor_extra(act->actor))
		return -ENOMEM;
	store = store_new(sched, options->type, options->key_index);
	return store ? table_create(sched, options, store, act->handle.pid, id) : -ENOMEM;
}

int perch_table_new(struct perch_actor *self, const struct perch_table_options *options,
		    perch_term *table)
{
	struct perch_table_options copy;
	struct activation *act;
	perch_term id = PERCH_NONE;
	int err = options_copy(&copy, sizeof(copy), options) ?: table_check_options(&copy);

	if (err)
		return err;
	act = actor_enter(self);
	err = create(act, &copy, &id);
	return table_return(act, err, table, id);
}

int perch_table_drop(struct perch_actor *self, perch_term handle)
{
	struct activation *act = actor_enter(self);
	struct errands errands;
	struct table *table;
	int err;

	begin(&errands);
	err = table_find(act, handle, TABLE_WRITE, &table);
	if (!err)
		destroy(activation_sched(act), &errands, table);
	finish(activation_sched(act), &errands);
	return actor_return(act, err);
}

void table_detain(struct perch_actor *self, perch_term handle)
{
	struct activation *act = actor_enter(self);
	struct errands errands;
	struct table *table;

	begin(&errands);
	if (!table_find(act, handle, TABLE_DESCRIBE, &table)) {
		make_void(&errands, table->deed);
		table->deed = NULL;
	}
	finish(activation_sched(act), &errands);
	actor_leave(act);
}

void table_end_detention(struct perch_actor *self, perch_term handle)
{
	struct activation *act = actor_enter(self);
	struct errands errands;
	struct table *table;

	begin(&errands);
	if (!table_find(act, handle, TABLE_DESCRIBE, &table) && !table->deed &&
	    !(table->flags & PERCH_TABLE_PERMANENT))
		destroy(activation_sched(act), &errands, table);
	finish(activation_sched(act), &errands);
	actor_leave(act);
}

static int give_away(struct activation *act, perch_term handle, perch_term pid, perch_term data)
{
	ssize_t words = term_flat_size(data);
	struct errands errands;
	struct table *table;
	struct claim *deed;
	int err;

	if (words < 0)
		return (int)words;
	if (pid == act->handle.pid || !perch_alive(pid))
		return -EINVAL;
	deed = claim_new(pid);
	if (!deed)
		return -ENOMEM;
	begin(&errands);
	err = table_find(act, handle, TABLE_OWN, &table);
	if (!err) {
		make_void(&errands, table->deed);
		hand_over(&errands, table, deed, data);
	}
	finish(activation_sched(act), &errands);
	if (err)
		mem_free(deed);
	return err;
}

int perch_table_give_away(struct perch_actor *self, perch_term table, perch_term pid,
			  perch_term data)
{
	struct activation *act = actor_enter(self);

	return actor_return(act, give_away(act, table, pid, data));
}

int perch_table_set_heir(struct perch_actor *self, perch_term handle, perch_term pid,
			 perch_term data)
{
	struct activation *act = actor_enter(self);
	int err = pid && !perch_is_local_pid(pid) ? -EINVAL : 0;
	struct table *table;
	cell_t row = 0;

	if (!err && pid && data)
		err = row_wrap(activation_sched(act), data, &row);
	catalog_lock();
	err = err ?: table_find(act, handle, TABLE_OWN, &table);
	if (!err) {
		cell_retire(activation_sched(act), table->heir_data);
		table->heir = perch_alive(pid) ? pid : PERCH_NONE;
		table->heir_data = row;
	}
	catalog_unlock();
	if (err)
		cell_put(row);
	return actor_return(act, err);
}

static struct claim *fixation_by(struct table *table, perch_term pid)
{
	const struct signal *fixer = bonds_find(&table->fixers, BOND_FIXER, pid);

	return fixer ? claim_in(fixer) : NULL;
}

static struct claim *add_fixation(struct sched *sched, struct actor *actor, struct table *table)
{
	struct envelope envelope = { .from = actor->pid, .to = PERCH_NIL, .tag = PERCH_NIL };
	struct claim *claim = actor_extra(actor) ? claim_new(actor->pid) : NULL;
	struct signal *fixer;

	if (!claim ||
	    signal_new(sched, BOND_FIXER, &envelope, signal_pack_pointer(claim), &fixer)) {
		mem_free(claim);
		return NULL;
	}
	actor_add_resource(actor, &claim->resource);
	claim->table = table;
	claim->attached = true;
	bonds_add(&table->fixers, fixer);
	return claim;
}

static int fix(struct sched *sched, struct actor *actor, struct table *table)
{
	struct claim *claim = fixation_by(table, actor->pid) ?: add_fixation(sched, actor, table);

	if (!claim)
		return -ENOMEM;
	claim->depth++;
	return 0;
}

int perch_table_fix(struct perch_actor *self, perch_term handle, bool fixed)
{
	struct activation *act = actor_enter(self);
	struct errands errands;
	struct table *table;
	int err;

	begin(&errands);
	err = table_find(act, handle, TABLE_READ, &table);
	if (!err && fixed) {
		err = fix(activation_sched(act), act->actor, table);
	} else if (!err) {
		struct claim *claim = fixation_by(table, self->pid);

		if (claim && !--claim->depth)
			unfix(activation_sched(act), &errands, table, claim);
	}
	finish(activation_sched(act), &errands);
	return actor_return(act, err);
}
