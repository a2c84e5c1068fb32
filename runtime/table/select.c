/* Match and select: a walk, a match specification, and something to do with each result. */
#include "table/read.h"
#include "table/spec.h"

struct query {
	perch_term table, source;
	enum table_right right;
	unsigned int flags;
	uint64_t limit; /* 0 for none */
	struct walk_position from;
	/* Deals with a row that has matched, and counts it if it should. */
	int (*take)(struct query *query, struct walk *walk, perch_term result);

	uint64_t count;
	unsigned int attempts; /* at the present row */
	struct result_list results;
	perch_term continuation;
};

static int collect(struct query *query, struct walk *walk, perch_term result)
{
	struct perch_heap *heap = &walk->act->handle.heap;
	bool whole = cell_is_block(walk->row) && result == (uintptr_t)cell_as_row(walk->row)->flat;
	perch_term copy = whole ? row_copy(heap, walk->row) : perch_copy(heap, result);

	if (!copy && term_flat_size(result) == -E2BIG)
		return -E2BIG;
	query->count++;
	return result_list_add(&query->results, heap, copy);
}

static int count_true(struct query *query, struct walk *walk __maybe_unused, perch_term result)
{
	query->count += result == PERCH_TRUE;
	return 0;
}

/* If the key has changed since the walk read it, the row is judged again. */
static int commit(struct query *query, struct walk *walk, cell_t after)
{
	struct store *store = walk->store;
	struct sched *sched = activation_sched(walk->act);
	perch_term key = store_key(store, walk->cell);
	int err = 0;

	if (after != walk->cell)
		err = store_replace(sched, store, key, walk->cell, after);
	if (err) {
		bool blocked = cell_is(store->ops->find(store, key), CELL_INTENT);

		err = walk_retry(walk);
		if (!err && blocked)
			batch_await(walk->act, store, &query->attempts);
		return err;
	}
	query->count++;
	query->attempts = 0;
	sched->budget -= store_is_bag(store) ? BAG_CHANGE_COST : 2;
	walk->cell = after;
	return 0;
}

static int delete_true(struct query *query, struct walk *walk, perch_term result)
{
	cell_t after;

	if (result != PERCH_TRUE)
		return 0;
	return bag_remove(&walk->store->rules, walk->cell, walk_age(walk), &after) ?:
		       commit(query, walk, after);
}

static int replace(struct query *query, struct walk *walk, perch_term result)
{
	cell_t after;

	return row_new(activation_sched(walk->act), result, &after) ?: commit(query, walk, after);
}

static int scan(struct query *query, struct spec *spec, struct walk *walk)
{
	int err = 0;

	while (!err && (!query->limit || query->count < query->limit)) {
		struct row_view view;
		perch_term result;

		err = walk_next(walk);
		if (err)
			break;
		activation_sched(walk->act)->budget -= row_cost(walk->row) - 1;
		err = spec_run(spec, row_term(walk->row, &view), &result);
		if (!err && result)
			err = query->take(query, walk, result);
	}
	return err;
}

static int make_continuation(struct query *query, struct walk *walk)
{
	struct perch_heap *heap = &walk->act->handle.heap;

	query->continuation = perch_tuple(heap, walk->table, query->source,
					  perch_uint(heap, query->limit), PERCH_SMALL(query->flags),
					  perch_copy(heap, walk->position.key),
					  perch_uint(heap, walk->position.age),
					  perch_uint(heap, walk->position.end));
	return query->continuation ? 0 : -ENOMEM;
}

static bool read_continuation(struct query *query, perch_term from)
{
	uint64_t flags;

	query->table = perch_tuple_at(from, 0);
	query->source = perch_tuple_at(from, 1);
	query->from.key = perch_tuple_at(from, 4);
	if (perch_tuple_size(from) != 7 || !perch_get_uint(perch_tuple_at(from, 3), &flags))
		return false;
	query->flags = min(flags, (uint64_t)UINT32_MAX);
	return perch_get_uint(perch_tuple_at(from, 2), &query->limit) &&
	       perch_get_uint(perch_tuple_at(from, 5), &query->from.age) &&
	       perch_get_uint(perch_tuple_at(from, 6), &query->from.end);
}

static int run_compiled(struct query *query, struct spec *spec)
{
	struct walk walk;
	int err = walk_begin(&walk, spec->act, query->table, query->right, query->flags);

	if (err)
		return err;
	walk.position = query->from;
	if (query->take == replace && store_is_bag(walk.store))
		err = -ENOTSUP;
	else if (query->take == replace && !spec_keeps_key(spec, walk.store->rules.key_index))
		err = -EINVAL;
	else
		err = spec_confine(spec, &walk) ?: scan(query, spec, &walk);
	if (!err)
		err = make_continuation(query, &walk);
	walk_end(&walk);
	return err == -ENOENT ? 0 : err;
}

static int run(struct perch_actor *self, struct query *query)
{
	struct activation *act = actor_enter(self);
	struct spec spec;
	int err = spec_compile(&spec, act, query->source);

	result_list_init(&query->results);
	if (!err) {
		err = run_compiled(query, &spec);
		spec_free(&spec);
	}
	return actor_return(act, err);
}

static int run_for_results(struct perch_actor *self, struct query *query, perch_term *results,
			   perch_term *continuation)
{
	int err;

	query->right = TABLE_READ;
	query->take = collect;
	err = run(self, query);
	if (err)
		return err;
	*results = query->results.list;
	if (continuation)
		*continuation = query->continuation;
	return 0;
}

static int run_for_count(struct perch_actor *self, struct query *query, uint64_t *count)
{
	int err = run(self, query);

	if (!err && count)
		*count = query->count;
	return err;
}

int perch_table_select_some(struct perch_actor *self, perch_term table, perch_term spec,
			    size_t limit, unsigned int flags, perch_term *results,
			    perch_term *continuation)
{
	struct query query = { table, spec, .flags = flags, .limit = limit };

	return run_for_results(self, &query, results, continuation);
}

int perch_table_select_more(struct perch_actor *self, perch_term from, perch_term *results,
			    perch_term *continuation)
{
	struct query query = { 0 };

	if (!read_continuation(&query, from))
		return -EINVAL;
	return run_for_results(self, &query, results, continuation);
}

int perch_table_select(struct perch_actor *self, perch_term table, perch_term spec,
		       perch_term *results)
{
	return perch_table_select_some(self, table, spec, 0, 0, results, NULL);
}

int perch_table_select_count(struct perch_actor *self, perch_term table, perch_term spec,
			     uint64_t *count)
{
	return run_for_count(self, &(struct query){ table, spec, TABLE_READ, .take = count_true },
			     count);
}

int perch_table_select_delete(struct perch_actor *self, perch_term table, perch_term spec,
			      uint64_t *count)
{
	return run_for_count(self, &(struct query){ table, spec, TABLE_WRITE, .take = delete_true },
			     count);
}

int perch_table_select_replace(struct perch_actor *self, perch_term table, perch_term spec,
			       uint64_t *count)
{
	return run_for_count(self, &(struct query){ table, spec, TABLE_WRITE, .take = replace },
			     count);
}

/* The specification [{Pattern, [], [Result]}], on no heap. */
struct simple_spec {
	perch_term list[2], clause[4], body[2];
};

static perch_term spec_of(struct simple_spec *spec, perch_term pattern, perch_term result)
{
	*spec = (struct simple_spec){
		.list = { (uintptr_t)spec->clause, PERCH_NIL },
		.clause = { PERCH_HEADER(PERCH_KIND_TUPLE, 3), pattern, PERCH_NIL,
			    (uintptr_t)spec->body + PERCH_TAG_CONS },
		.body = { result, PERCH_NIL },
	};
	return (uintptr_t)spec->list + PERCH_TAG_CONS;
}

int perch_table_match(struct perch_actor *self, perch_term table, perch_term pattern,
		      perch_term *results)
{
	struct simple_spec spec;

	return perch_table_select(self, table, spec_of(&spec, pattern, PERCH_ATOM("$$")), results);
}

int perch_table_match_object(struct perch_actor *self, perch_term table, perch_term pattern,
			     perch_term *rows)
{
	struct simple_spec spec;

	return perch_table_select(self, table, spec_of(&spec, pattern, PERCH_ATOM("$_")), rows);
}

int perch_table_match_delete(struct perch_actor *self, perch_term table, perch_term pattern)
{
	struct simple_spec spec;

	return perch_table_select_delete(self, table, spec_of(&spec, pattern, PERCH_TRUE), NULL);
}
