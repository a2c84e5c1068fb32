/* Changing a row of a set or an ordered set by what it holds. */
#include <string.h>

#include "table/change.h"
#include "table/read.h"

#define DRAFT_WORDS 32

/* The top level of a row, being edited. Its elements still lie in the old row. */
struct draft {
	struct perch_heap *heap;
	size_t key_index, arity;
	perch_term *words;
	perch_term buffer[DRAFT_WORDS];
};

struct update {
	perch_term key, steps, initial;
	/* Makes one step, and gives its result. */
	int (*apply)(struct draft *draft, perch_term step, perch_term *result);
	perch_term result;
	bool lists_results;
};

static int draft_init(struct draft *draft, perch_term tuple)
{
	draft->arity = perch_tuple_size(tuple);
	if (draft->arity <= draft->key_index)
		return -EINVAL;
	draft->words = draft->arity < DRAFT_WORDS ? draft->buffer :
						    perch_heap_alloc(draft->heap, draft->arity + 1);
	if (!draft->words)
		return -ENOMEM;
	term_copy_object(draft->words, tuple);
	return 0;
}

static int draft_element(struct draft *draft, perch_term position, perch_term **element)
{
	int64_t at = perch_small_value(position);

	if (!perch_is_int(position))
		return -EINVAL;
	if (!perch_is_small(position) || at < 1 || (size_t)at > draft->arity ||
	    (size_t)at == draft->key_index + 1)
		return -ERANGE;
	*element = &draft->words[at];
	return 0;
}

static int set_element(struct draft *draft, perch_term step, perch_term *result)
{
	perch_term *element;
	int err = perch_tuple_size(step) == 2 ?
			  draft_element(draft, perch_tuple_at(step, 0), &element) :
			  -EINVAL;

	if (!err)
		*element = *result = perch_tuple_at(step, 1);
	return err;
}

static bool is_counter_step(perch_term step)
{
	size_t arity = perch_tuple_size(step);

	for (size_t i = 0; i < arity; i++)
		if (!perch_is_int(perch_tuple_at(step, i)))
			return false;
	return arity == 2 || arity == 4;
}

static int add_to_element(struct draft *draft, perch_term step, perch_term *result)
{
	perch_term increment = perch_tuple_at(step, 1), threshold = perch_tuple_at(step, 2);
	perch_term *element, sum;
	int err = is_counter_step(step) ? draft_element(draft, perch_tuple_at(step, 0), &element) :
					  -EINVAL;

	if (err)
		return err;
	if (!perch_is_int(*element))
		return -EDOM;
	sum = perch_add(draft->heap, *element, increment);
	if (!sum)
		return -ENOMEM;
	if (threshold &&
	    term_compare(sum, threshold) == (term_compare(increment, PERCH_SMALL(0)) < 0 ? -1 : 1))
		sum = perch_tuple_at(step, 3);
	*element = *result = sum;
	return 0;
}

static int apply_list(struct draft *draft, struct update *update)
{
	struct result_list results;
	perch_term rest, result;
	int err = 0;

	result_list_init(&results);
	for (rest = update->steps; !err && perch_is_cons(rest); rest = perch_tail(rest)) {
		err = update->apply(draft, perch_head(rest), &result);
		if (!err && update->lists_results)
			err = result_list_add(&results, draft->heap, result);
	}
	update->result = results.list;
	return err ?: rest == PERCH_NIL ? 0 : -EINVAL;
}

static int apply_steps(struct draft *draft, struct update *update)
{
	/* As long as the longest step. */
	const perch_term after_key[5] = { PERCH_HEADER(PERCH_KIND_TUPLE, 2),
					  PERCH_SMALL(draft->key_index + 2), update->steps };

	if (perch_is_list(update->steps))
		return apply_list(draft, update);
	if (update->apply == add_to_element && perch_is_int(update->steps))
		return add_to_element(draft, (uintptr_t)after_key, &update->result);
	return update->apply(draft, update->steps, &update->result);
}

static int update_row(struct activation *act, const struct store *store, cell_t before,
		      void *argument, cell_t *after)
{
	struct update *update = argument;
	struct row_view view;
	struct draft draft;
	int err;

	if (store_is_bag(store))
		return -ENOTSUP;
	if (update->initial && !perch_is_tuple(update->initial))
		return -EINVAL;
	if (!before && !update->initial)
		return -ENOENT;
	draft.heap = &act->handle.heap;
	draft.key_index = store->rules.key_index;
	err = draft_init(&draft, before ? row_term(before, &view) : update->initial);
	if (err)
		return err;
	if (!before)
		draft.words[draft.key_index + 1] = update->key;
	err = apply_steps(&draft, update);
	return err ?: row_new(activation_sched(act), (uintptr_t)draft.words, after);
}

static int run_update(struct perch_actor *self, perch_term table, struct update *update,
		      perch_term *result)
{
	struct activation *act = actor_enter(self);
	int err = table_change(act, table, update->key, false, update_row, update);

	return table_return(act, err, result, update->result);
}

int perch_table_update_counter(struct perch_actor *self, perch_term table, perch_term key,
			       perch_term update, perch_term initial, perch_term *result)
{
	struct update counting = { key, update, initial, add_to_element, .lists_results = result };

	return run_update(self, table, &counting, result);
}

int perch_table_update_element(struct perch_actor *self, perch_term table, perch_term key,
			       perch_term update, perch_term initial)
{
	struct update setting = { key, update, initial, .apply = set_element };

	return run_update(self, table, &setting, NULL);
}

struct exchange {
	perch_term expected, row;
};

static int exchange_row(struct activation *act, const struct store *store, cell_t before,
			void *argument, cell_t *after)
{
	const struct exchange *exchange = argument;

	if (store_is_bag(store))
		return -ENOTSUP;
	if (store_compare(store, store_key_in(store, exchange->expected),
			  store_key_in(store, exchange->row)))
		return -EINVAL;
	if (!before)
		return -ENOENT;
	if (!row_equals(before, exchange->expected))
		return -ESTALE;
	return row_new(activation_sched(act), exchange->row, after);
}

int perch_table_compare_swap(struct perch_actor *self, perch_term table, perch_term expected,
			     perch_term row)
{
	struct activation *act = actor_enter(self);

	return actor_return(act, table_change(act, table, row, true, exchange_row,
					      &(struct exchange){ expected, row }));
}
