/* Shared tables. A write that fails must leave the rows as they were. */
#include <limits.h>
#include <perch/table.h>

#include "starve/scenario.h"

/* Enough for an index to grow, and for a bag to get its second one. */
#define ROWS 150

static uint64_t row_count(struct perch_actor *self, perch_term table)
{
	struct perch_table_info info = { .size = sizeof(info) };

	SURE(!perch_table_info(self, table, &info));
	return info.rows;
}

#define WRITE(added, call)                                                    \
	do {                                                                  \
		uint64_t before = row_count(self, table);                     \
		int err = (call);                                             \
		SURE(row_count(self, table) == before + (err ? 0 : (added))); \
		TRY(err);                                                     \
	} while (0)

static perch_term row_of(struct perch_actor *self, int key, int value)
{
	char text[32];

	snprintf(text, sizeof(text), "{%d, %d}", key, value);
	return T(text);
}

static void change_rows(struct perch_actor *self, enum perch_table_type type)
{
	bool bag = type >= PERCH_TABLE_BAG;
	perch_term table, result;

	TRY(perch_table_new(self, PERCH_TABLE_OPTIONS(.type = type), &table));
	for (int i = 0; i < ROWS; i++)
		WRITE(1, perch_table_insert(self, table, row_of(self, bag ? i % 2 : i, i)));
	WRITE(3, perch_table_insert(self, table, T("[{a, 1}, {[b], 2}, {c, 3}]")));
	WRITE(2, perch_table_insert_new(self, table, T("[{d, 1}, {e, [2]}]")));
	WRITE(bag, perch_table_insert(self, table,
				      NEED(perch_format(self, "{c, ~t}", big_binary(self, 500)))));
	TRY(perch_table_get(self, table, PERCH_ATOM("c"), &result));
	TRY(perch_table_lookup(self, table, PERCH_SMALL(1), &result));
	SURE(perch_list_length(result) == (bag ? ROWS / 2 : 1));
	TRY(perch_table_lookup_element(self, table, PERCH_ATOM("e"), 1, &result));
	SAME(result, bag ? "[[2]]" : "[2]");
	WRITE(-1, perch_table_take(self, table, T("[b]"), &result));
	SAME(result, "[{[b],2}]");
	if (!bag) {
		WRITE(1, perch_table_update_counter(self, table, PERCH_OK, T("[{2, 1}, {2, 1}]"),
						    T("{ok, 1152921504606846975}"), &result));
		SAME(result, "[1152921504606846976,1152921504606846977]");
		WRITE(0,
		      perch_table_update_element(self, table, PERCH_OK, T("{2, [x]}"), PERCH_NONE));
		WRITE(0, perch_table_compare_swap(self, table, T("{ok, [x]}"), T("{ok, y}")));
	}
	for (int i = 0; i < ROWS; i++)
		WRITE(-1, perch_table_delete_object(self, table, row_of(self, bag ? i % 2 : i, i)));
	WRITE(-1, perch_table_delete(self, table, PERCH_ATOM("a")));
	WRITE(-before, perch_table_clear(self, table));
	TRY(perch_table_drop(self, table));
}

static void play_rows(struct perch_actor *self)
{
	for (enum perch_table_type type = 0; type <= PERCH_TABLE_DUPLICATE_BAG; type++)
		change_rows(self, type);
}

const struct scenario table_rows = { .play = play_rows };

static int count_row(struct perch_actor *self, perch_term row, void *count)
{
	++*(uint64_t *)count;
	return 0;
}

/* Four times this is more than a match specification evaluates without allocating. */
#define KEYS "'$1', '$1', '$1', '$1', '$1', '$1', '$1', '$1', '$1', '$1', "

static void query(struct perch_actor *self, enum perch_table_type type)
{
	perch_term table, result, more;
	uint64_t count = 0;

	TRY(perch_table_new(self, PERCH_TABLE_OPTIONS(.type = type), &table));
	TRY(perch_table_insert(self, table,
			       T("[{{k, 1}, [a]}, {{k, 2}, 2.5}, {{k, 3}, #{m => 1}}]")));
	TRY(perch_table_fold(self, table, 0, count_row, &count));
	SURE(count == 3);
	TRY(perch_table_first(self, table, &result));
	TRY(perch_table_next(self, table, result, &result));
	TRY(perch_table_match(self, table, T("{{k, '$1'}, ['$2']}"), &result));
	SAME(result, "[[1,a]]");
	TRY(perch_table_match_object(self, table, T("{{k, 2}, '_'}"), &result));
	SAME(result, "[{{k,2},2.5}]");
	TRY(perch_table_select(self, table,
			       T("[{{'_', '$1'}, [{'>', {'*', '$1', 2}, 4}, {is_float, '$1'}],"
				 "  [{{['$$'], #{v => {'+', '$1', 1}}, {'bsl', 1, 70}}}]}]"),
			       &result));
	SAME(result, "[{[[2.5]],#{v => 3.5},1180591620717411303424}]");
	TRY(perch_table_select(self, table,
			       T("[{{'$1', '_'}, [], [[" KEYS KEYS KEYS KEYS "end]]}]"), &result));
	SURE(perch_list_length(result) == 3 && perch_list_length(perch_head(result)) == 41);
	TRY(perch_table_select_some(self, table, T("[{'_', [], ['$_']}]"), 2, 0, &result, &more));
	SURE(perch_list_length(result) == 2 && more);
	TRY(perch_table_select_more(self, more, &result, &more));
	SURE(perch_list_length(result) == 1);
	if (type == PERCH_TABLE_ORDERED_SET) {
		TRY(perch_table_range(self, table, T("{k, 2}"), T("{k, 3}"), 0, 0, &result));
		SAME(result, "[{{k,2},2.5}]");
	}
	if (type != PERCH_TABLE_BAG) {
		TRY(perch_table_select_replace(self, table,
					       T("[{{'$1', ['_']}, [], [{{'$1', b}}]}]"), &count));
		SURE(count == 1);
	}
	TRY(perch_table_match_delete(self, table, T("{'_', 2.5}")));
	TRY(perch_table_select_delete(self, table, T("[{'_', [], [true]}]"), &count));
	SURE(count == 2 && !row_count(self, table));
}

static void play_queries(struct perch_actor *self)
{
	for (enum perch_table_type type = 0; type <= PERCH_TABLE_BAG; type++)
		query(self, type);
}

const struct scenario table_queries = { .play = play_queries };

static void save_and_load(struct perch_actor *self, perch_term table)
{
	char path[PATH_MAX];
	perch_term loaded;

	snprintf(path, sizeof(path), "%s/saved", scenario_folder);
	TRY(perch_table_insert(self, table, T("[{a, [1]}, {b, 2}]")));
	TRY(perch_table_insert(self, table, perch_tuple(self, PERCH_OK, big_binary(self, 300000))));
	TRY(perch_table_save(self, table, path, NULL));
	TRY(perch_table_load(self, path, PERCH_TABLE_OPTIONS(.name = PERCH_ATOM("copy")), &loaded,
			     NULL));
	SURE(row_count(self, loaded) == 3);
	TRY(perch_table_delete(self, table, PERCH_OK));
	WRITE(1, perch_table_load(self, path, PERCH_TABLE_OPTIONS(.flags = PERCH_TABLE_REPLACE),
				  NULL, NULL));
}

static void play_owners(struct perch_actor *self)
{
	perch_term other = SPAWN(&echo, PERCH_NIL, PERCH_SPAWN_BOUND, .scheduler = 1), table, all;

	TRY(perch_table_new(self,
			    PERCH_TABLE_OPTIONS(.name = PERCH_ATOM("first"), .heir = other,
						.heir_data = T("[will]"),
						.flags = PERCH_TABLE_NAMED),
			    &table));
	TRY(perch_table_rename(self, table, PERCH_ATOM("second")));
	TRY(perch_table_fix(self, table, true));
	save_and_load(self, table);
	TRY(perch_table_all(self, &all));
	SURE(perch_list_length(all) == 2);

	perch_trap_exit(self, true);
	TRY(perch_table_set_heir(self, table, perch_self(self), T("[back]")));
	TRY(perch_table_give_away(self, table, other, T("[gift]")));
	NEED(perch_call(self, other, T("{exit, done}"), FOREVER, NULL) == -ESRCH);
	SAME(perch_tuple_at(NEED(perch_receive_match(self, FOREVER, "{'ETS-TRANSFER', _, _, _}")),
			    3),
	     "[back]");
}

const struct scenario table_owners = { .play = play_owners };
