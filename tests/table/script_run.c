/* Running a step on a Perch table, and wording the outcome as ETS does. */
#include "table/script.h"

#define BADARG PERCH_ATOM("badarg")
#define END PERCH_ATOM("$end_of_table")

struct step {
	struct perch_actor *self;
	perch_term table, name, a, b, c;
	bool ordered;
};

#define IS(step, text) ((step)->name == PERCH_ATOM(text))

/* @absent is the outcome of -ENOENT or -EEXIST. */
static perch_term outcome(int err, perch_term success, perch_term absent)
{
	if (err == -ENOENT || err == -EEXIST)
		return absent;
	if (err == -EINVAL || err == -ERANGE || err == -EDOM)
		return BADARG;
	return err ? PERCH_SMALL(err) : success;
}

static perch_term listing(const struct step *step, int err, perch_term list)
{
	if (!err && !step->ordered)
		list = perch_tuple(step->self, PERCH_ATOM("unordered"), list);
	return outcome(err, list, BADARG);
}

static perch_term run_write(const struct step *s)
{
	perch_term result = PERCH_NONE;
	int err;

	if (IS(s, "insert"))
		return outcome(perch_table_insert(s->self, s->table, s->a), PERCH_TRUE, BADARG);
	if (IS(s, "insert_new"))
		return outcome(perch_table_insert_new(s->self, s->table, s->a), PERCH_TRUE,
			       PERCH_FALSE);
	if (IS(s, "update_element"))
		return outcome(perch_table_update_element(s->self, s->table, s->a, s->b, s->c),
			       PERCH_TRUE, PERCH_FALSE);
	if (IS(s, "update_counter")) {
		err = perch_table_update_counter(s->self, s->table, s->a, s->b, s->c, &result);
		return outcome(err, result, BADARG);
	}
	if (IS(s, "delete"))
		err = perch_table_delete(s->self, s->table, s->a);
	else if (IS(s, "delete_object"))
		err = perch_table_delete_object(s->self, s->table, s->a);
	else if (IS(s, "delete_all_objects"))
		err = perch_table_clear(s->self, s->table);
	else if (IS(s, "match_delete"))
		err = perch_table_match_delete(s->self, s->table, s->a);
	else
		return PERCH_NONE;
	return outcome(err, PERCH_TRUE, PERCH_TRUE);
}

static perch_term run_read(const struct step *s)
{
	perch_term result = PERCH_NONE;
	int err;

	if (IS(s, "member"))
		return outcome(perch_table_member(s->self, s->table, s->a), PERCH_TRUE,
			       PERCH_FALSE);
	if (IS(s, "lookup_element")) {
		err = perch_table_lookup_element(s->self, s->table, s->a,
						 perch_small_value(s->b) - 1, &result);
		return outcome(err, result, BADARG);
	}
	if (IS(s, "lookup"))
		err = perch_table_lookup(s->self, s->table, s->a, &result);
	else if (IS(s, "take"))
		err = perch_table_take(s->self, s->table, s->a, &result);
	else if (IS(s, "first"))
		err = perch_table_first(s->self, s->table, &result);
	else if (IS(s, "last"))
		err = perch_table_last(s->self, s->table, &result);
	else if (IS(s, "next"))
		err = perch_table_next(s->self, s->table, s->a, &result);
	else if (IS(s, "prev"))
		err = perch_table_prev(s->self, s->table, s->a, &result);
	else
		return PERCH_NONE;
	return outcome(err, result, END);
}

static perch_term run_count(const struct step *s)
{
	struct perch_table_info info = { .size = sizeof(info) };
	int err;

	if (IS(s, "size"))
		err = perch_table_info(s->self, s->table, &info);
	else if (IS(s, "select_count"))
		err = perch_table_select_count(s->self, s->table, s->a, &info.rows);
	else if (IS(s, "select_delete"))
		err = perch_table_select_delete(s->self, s->table, s->a, &info.rows);
	else if (IS(s, "select_replace"))
		err = perch_table_select_replace(s->self, s->table, s->a, &info.rows);
	else
		return PERCH_NONE;
	return outcome(err, PERCH_SMALL(info.rows), BADARG);
}

static int push(struct perch_actor *self, perch_term term, void *list)
{
	*(perch_term *)list = perch_cons(self, term, *(perch_term *)list);
	return 0;
}

static int list_keys(const struct step *s, perch_term *keys)
{
	perch_term key;
	int err = perch_table_first(s->self, s->table, &key);

	for (; !err; err = perch_table_next(s->self, s->table, key, &key))
		push(s->self, key, keys);
	*keys = perch_list_reverse(s->self, *keys);
	return err == -ENOENT ? 0 : err;
}

static int list_in_parts(const struct step *s, perch_term *results)
{
	perch_term part, more, result;
	int err = perch_table_select_some(s->self, s->table, s->a, perch_small_value(s->b),
					  perch_small_value(s->c), &part, &more);

	while (!err) {
		perch_list_for_each(result, part)
			push(s->self, result, results);
		if (!more)
			break;
		if (perch_list_length(part) != perch_small_value(s->b))
			return -EPROTO;
		err = perch_table_select_more(s->self, more, &part, &more);
	}
	*results = perch_list_reverse(s->self, *results);
	return err;
}

static perch_term run_scan(const struct step *s)
{
	perch_term list = PERCH_NIL;
	int err;

	if (IS(s, "keys"))
		err = list_keys(s, &list);
	else if (IS(s, "parts"))
		err = list_in_parts(s, &list);
	else if (IS(s, "match"))
		err = perch_table_match(s->self, s->table, s->a, &list);
	else if (IS(s, "match_object"))
		err = perch_table_match_object(s->self, s->table, s->a, &list);
	else if (IS(s, "select"))
		err = perch_table_select(s->self, s->table, s->a, &list);
	else
		err = perch_table_fold(s->self, s->table, IS(s, "foldr") ? PERCH_TABLE_REVERSE : 0,
				       push, &list);
	return listing(s, err, list);
}

perch_term script_run(struct perch_actor *self, perch_term table, perch_term term)
{
	struct perch_table_info info = { .size = sizeof(info) };
	perch_term arguments = perch_tuple_at(term, 1);
	struct step step = { self,
			     table,
			     perch_tuple_at(term, 0),
			     perch_head(arguments),
			     perch_head(perch_tail(arguments)),
			     perch_head(perch_tail(perch_tail(arguments))),
			     !perch_table_info(self, table, &info) &&
				     info.type == PERCH_TABLE_ORDERED_SET };

	return run_write(&step) ?: run_read(&step) ?: run_count(&step) ?: run_scan(&step);
}
