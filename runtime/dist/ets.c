/* Erlang's ets module, over the tables that are both public and named. */
#include <perch/table.h>
#include <string.h>

#include "dist/connection.h"

#define MAX_ARITY 4
#define END_OF_TABLE PERCH_ATOM("$end_of_table")

/* One call. Arguments that were not given are PERCH_NONE. */
struct call {
	struct perch_actor *self;
	perch_term table, args[MAX_ARITY - 1];
	struct perch_table_info info;
	perch_term result; /* starts as true */
};

/* Each returns 0 with the result set, or an error that becomes badarg. */
typedef int ets_function(struct call *call);

/* Fills in the call's info, if other nodes may use that table. */
static bool is_open(struct call *call, perch_term table)
{
	call->info.size = sizeof(call->info);
	return !perch_table_info(call->self, table, &call->info) &&
	       call->info.access == PERCH_TABLE_PUBLIC && call->info.flags & PERCH_TABLE_NAMED;
}

/* Makes @instead the result if @error is @expected. */
static int unless(struct call *call, int error, int expected, perch_term instead)
{
	if (error != expected || !instead)
		return error;
	call->result = instead;
	return 0;
}

static int counted(struct call *call,
		   int (*function)(struct perch_actor *, perch_term, perch_term, uint64_t *))
{
	uint64_t count = 0;
	int error = function(call->self, call->table, call->args[0], &count);

	call->result = perch_uint(call->self, count);
	return error;
}

static int ets_insert(struct call *call)
{
	return perch_table_insert(call->self, call->table, call->args[0]);
}

static int ets_insert_new(struct call *call)
{
	return unless(call, perch_table_insert_new(call->self, call->table, call->args[0]), -EEXIST,
		      PERCH_FALSE);
}

static int ets_lookup(struct call *call)
{
	return perch_table_lookup(call->self, call->table, call->args[0], &call->result);
}

static int ets_lookup_element(struct call *call)
{
	uint64_t position;

	if (!perch_get_uint(call->args[1], &position) || !position)
		return -EINVAL;
	return unless(call,
		      perch_table_lookup_element(call->self, call->table, call->args[0],
						 position - 1, &call->result),
		      -ENOENT, call->args[2]);
}

static int ets_member(struct call *call)
{
	return unless(call, perch_table_member(call->self, call->table, call->args[0]), -ENOENT,
		      PERCH_FALSE);
}

static int ets_delete(struct call *call)
{
	if (!call->args[0])
		return perch_table_drop(call->self, call->table);
	return unless(call, perch_table_delete(call->self, call->table, call->args[0]), -ENOENT,
		      PERCH_TRUE);
}

static int ets_delete_object(struct call *call)
{
	return unless(call, perch_table_delete_object(call->self, call->table, call->args[0]),
		      -ENOENT, PERCH_TRUE);
}

static int ets_delete_all_objects(struct call *call)
{
	return perch_table_clear(call->self, call->table);
}

static int ets_take(struct call *call)
{
	return perch_table_take(call->self, call->table, call->args[0], &call->result);
}

static int ets_update_counter(struct call *call)
{
	return perch_table_update_counter(call->self, call->table, call->args[0], call->args[1],
					  call->args[2], &call->result);
}

static int ets_update_element(struct call *call)
{
	return unless(call,
		      perch_table_update_element(call->self, call->table, call->args[0],
						 call->args[1], call->args[2]),
		      -ENOENT, PERCH_FALSE);
}

static int ets_next(struct call *call)
{
	int error = call->args[0] ? perch_table_next(call->self, call->table, call->args[0],
						     &call->result) :
				    perch_table_first(call->self, call->table, &call->result);

	return unless(call, error, -ENOENT, END_OF_TABLE);
}

static int ets_prev(struct call *call)
{
	int error = call->args[0] ? perch_table_prev(call->self, call->table, call->args[0],
						     &call->result) :
				    perch_table_last(call->self, call->table, &call->result);

	return unless(call, error, -ENOENT, END_OF_TABLE);
}

static perch_term part(struct call *call, perch_term results, perch_term continuation)
{
	if (results == PERCH_NIL)
		return END_OF_TABLE;
	return perch_tuple(call->self, results, continuation ?: END_OF_TABLE);
}

static int select_with(struct call *call, perch_term spec, unsigned int flags)
{
	perch_term continuation = PERCH_NONE;
	uint64_t limit = 0;
	int error;

	if (call->args[1] && (!perch_get_uint(call->args[1], &limit) || !limit))
		return -EINVAL;
	error = perch_table_select_some(call->self, call->table, spec, limit, flags, &call->result,
					&continuation);
	if (!error && limit)
		call->result = part(call, call->result, continuation);
	return error;
}

/* Its one argument is a continuation, which the peer may have made up to name any table. */
static int ets_continue(struct call *call)
{
	perch_term results = PERCH_NIL, continuation = PERCH_NONE;
	perch_term table = perch_tuple_at(call->table, 0);
	int error = 0;

	if (call->table != END_OF_TABLE) {
		if (!perch_is_ref(table) || !is_open(call, table))
			return -EACCES;
		error = perch_table_select_more(call->self, call->table, &results, &continuation);
	}
	call->result = part(call, results, continuation);
	return error;
}

static int ets_select(struct call *call)
{
	return select_with(call, call->args[0], 0);
}

static int ets_select_reverse(struct call *call)
{
	return select_with(call, call->args[0], PERCH_TABLE_REVERSE);
}

static int select_pattern(struct call *call, perch_term pattern, perch_term body)
{
	return select_with(call, perch_format(call->self, "[{~t, [], [~t]}]", pattern, body), 0);
}

static int ets_match(struct call *call)
{
	return select_pattern(call, call->args[0], PERCH_ATOM("$$"));
}

static int ets_match_object(struct call *call)
{
	return select_pattern(call, call->args[0] ?: PERCH_ATOM("_"), PERCH_ATOM("$_"));
}

static int ets_match_delete(struct call *call)
{
	return perch_table_match_delete(call->self, call->table, call->args[0]);
}

static int ets_select_count(struct call *call)
{
	return counted(call, perch_table_select_count);
}

static int ets_select_delete(struct call *call)
{
	return counted(call, perch_table_select_delete);
}

static int ets_select_replace(struct call *call)
{
	return counted(call, perch_table_select_replace);
}

static int ets_rename(struct call *call)
{
	call->result = call->args[0];
	return perch_table_rename(call->self, call->table, call->args[0]);
}

static int ets_whereis(struct call *call)
{
	call->result = is_open(call, call->table) ? call->info.id : PERCH_UNDEFINED;
	return perch_is_atom(call->table) ? 0 : -EINVAL;
}

static int ets_all(struct call *call)
{
	perch_term tables = PERCH_NIL, table;
	int error = perch_table_all(call->self, &tables);

	call->result = PERCH_NIL;
	perch_list_for_each(table, tables)
		if (is_open(call, table))
			call->result = perch_cons(call->self, call->info.name, call->result);
	return error;
}

static int ets_info(struct call *call)
{
	static const char *const types[] = { "set", "ordered_set", "bag", "duplicate_bag" };
	const struct perch_table_info *info = &call->info;
	perch_term item;

	call->result = PERCH_UNDEFINED;
	if (!is_open(call, call->table))
		return perch_is_atom(call->table) || perch_is_ref(call->table) ? 0 : -EINVAL;
	call->result = perch_format(call->self,
				    "[{id, ~t}, {memory, ~u}, {owner, ~t}, {heir, ~t}, {name, ~t},"
				    " {size, ~u}, {node, ~t}, {named_table, true}, {type, ~t},"
				    " {keypos, ~u}, {protection, public}, {compressed, false}]",
				    info->id, info->bytes / sizeof(perch_term),
				    info->owner ?: PERCH_UNDEFINED,
				    info->heir ?: PERCH_ATOM("none"), info->name, info->rows,
				    perch_node(), perch_atom_literal(types[info->type]),
				    info->key_index + 1);
	perch_list_for_each(item, call->result) {
		if (perch_tuple_at(item, 0) == call->args[0]) {
			call->result = perch_tuple_at(item, 1);
			return 0;
		}
	}
	return call->args[0] ? -EINVAL : 0;
}

static const struct ets_export {
	const char *name;
	unsigned int least, most; /* arguments */
	ets_function *function;
	bool needs_no_table;
} exports[] = {
	{ "all", 0, 0, ets_all, true },
	{ "delete", 1, 2, ets_delete, false },
	{ "delete_all_objects", 1, 1, ets_delete_all_objects, false },
	{ "delete_object", 2, 2, ets_delete_object, false },
	{ "first", 1, 1, ets_next, false },
	{ "info", 1, 2, ets_info, true },
	{ "insert", 2, 2, ets_insert, false },
	{ "insert_new", 2, 2, ets_insert_new, false },
	{ "last", 1, 1, ets_prev, false },
	{ "lookup", 2, 2, ets_lookup, false },
	{ "lookup_element", 3, 4, ets_lookup_element, false },
	{ "match", 1, 1, ets_continue, true },
	{ "match", 2, 3, ets_match, false },
	{ "match_delete", 2, 2, ets_match_delete, false },
	{ "match_object", 1, 1, ets_continue, true },
	{ "match_object", 2, 3, ets_match_object, false },
	{ "member", 2, 2, ets_member, false },
	{ "next", 2, 2, ets_next, false },
	{ "prev", 2, 2, ets_prev, false },
	{ "rename", 2, 2, ets_rename, false },
	{ "select", 1, 1, ets_continue, true },
	{ "select", 2, 3, ets_select, false },
	{ "select_count", 2, 2, ets_select_count, false },
	{ "select_delete", 2, 2, ets_select_delete, false },
	{ "select_replace", 2, 2, ets_select_replace, false },
	{ "select_reverse", 1, 1, ets_continue, true },
	{ "select_reverse", 2, 3, ets_select_reverse, false },
	{ "tab2list", 1, 1, ets_match_object, false },
	{ "take", 2, 2, ets_take, false },
	{ "update_counter", 3, 4, ets_update_counter, false },
	{ "update_element", 3, 4, ets_update_element, false },
	{ "whereis", 1, 1, ets_whereis, true },
};

static const struct ets_export *find_export(perch_term function, ssize_t arity)
{
	size_t size;
	const char *name = perch_atom_name(function, &size);

	for (const struct ets_export *each = exports; name && each < exports + ARRAY_SIZE(exports);
	     each++)
		if (arity >= each->least && arity <= each->most && !strcmp(each->name, name) &&
		    strlen(name) == size)
			return each;
	return NULL;
}

int dist_ets_apply(struct perch_actor *self, perch_term function, perch_term arguments,
		   perch_term *result)
{
	const struct ets_export *export = find_export(function, perch_list_length(arguments));
	struct call call = { .self = self, .table = perch_head(arguments), .result = PERCH_TRUE };
	perch_term *next = call.args, argument;
	int error;

	if (!export)
		return -ENOSYS;
	perch_list_for_each(argument, perch_tail(arguments))
		*next++ = argument;
	if (!export->needs_no_table) {
		if (!is_open(&call, call.table))
			return -EACCES;
		/* The name might pass to a table that is not public. */
		call.table = call.info.id;
	}
	error = export->function(&call);
	*result = call.result;
	return error ?: call.result ? 0 : -ENOMEM;
}
