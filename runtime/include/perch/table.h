/*
 * Shared tables of tuples, with the semantics of Erlang's ETS.
 *
 * A @table is the reference that perch_table_new() gave, or the name of a named table. Both are
 * immediates, so they may be stored in an actor's state. Rows are copied in and out; results last
 * as long as the handler. Elements are counted from 0, as in perch_tuple_at().
 *
 * Every operation on one key is atomic, and so are perch_table_insert() of a list and
 * perch_table_clear(). Whatever visits many keys lets other actors run meanwhile.
 *
 * Errors that any function may return, beside those that it lists:
 *	-ESRCH	no such table
 *	-EACCES	the table's access rights forbid it
 *	-EINVAL	a row that is no tuple or too short for the key, or another bad argument
 *	-ENOTSUP	not for this type of table
 *	-E2BIG	a term past its limit
 *	-ENOMEM	no memory; no row has been changed, except by a select_delete or select_replace
 */
#ifndef PERCH_TABLE_H
#define PERCH_TABLE_H

#include <perch/actor.h>

enum perch_table_type {
	PERCH_TABLE_SET, /* one row a key; keys match as by perch_equal() */
	PERCH_TABLE_ORDERED_SET, /* one row a key, sorted; keys match as by perch_compare() */
	PERCH_TABLE_BAG, /* many different rows a key, in the order of their insertion */
	PERCH_TABLE_DUPLICATE_BAG, /* likewise, but they may be equal */
};

enum perch_table_access {
	PERCH_TABLE_PROTECTED, /* all read, the owner writes */
	PERCH_TABLE_PUBLIC,
	PERCH_TABLE_PRIVATE,
};

enum perch_table_flags {
	PERCH_TABLE_NAMED = 1 << 0, /* its name finds it */
	PERCH_TABLE_PERMANENT = 1 << 1, /* the runtime owns it, not the caller; it is public */
	PERCH_TABLE_REPLACE = 1 << 2, /* see perch_table_load() */
};

/**
 * struct perch_table_options - What table to make. Zero is the default of every field.
 * @size: sizeof(struct perch_table_options)
 * @type: see enum perch_table_type
 * @access: see enum perch_table_access
 * @flags: of enum perch_table_flags
 * @key_index: which element of a row is its key
 * @name: an atom; only a label without PERCH_TABLE_NAMED
 * @heir: see perch_table_set_heir()
 * @heir_data: likewise
 */
struct perch_table_options {
	size_t size;
	enum perch_table_type type;
	enum perch_table_access access;
	unsigned int flags;
	unsigned int key_index;
	perch_term name;
	perch_term heir;
	perch_term heir_data;
};

/* A pointer to options: PERCH_TABLE_OPTIONS(.access = PERCH_TABLE_PUBLIC). */
#define PERCH_TABLE_OPTIONS(...) \
	(&(struct perch_table_options){ .size = sizeof(struct perch_table_options), __VA_ARGS__ })

/**
 * perch_table_new() - Make a table, which lasts until it is dropped or its owner ends.
 * @self: the running actor, which becomes the owner
 * @options: or NULL
 * @table: receives its reference; may be NULL
 *
 * Return: 0, -EEXIST if the name is taken, or -EAGAIN at the limit of tables.
 */
PERCH_API int perch_table_new(struct perch_actor *self, const struct perch_table_options *options,
			      perch_term *table);

/**
 * perch_table_drop() - Delete a table.
 * @self: the running actor, which must be allowed to write
 * @table: the table
 */
PERCH_API int perch_table_drop(struct perch_actor *self, perch_term table);

/**
 * perch_table_whereis() - The reference of a named table, or PERCH_NONE.
 * @self: the running actor
 * @name: an atom
 */
PERCH_API perch_term perch_table_whereis(struct perch_actor *self, perch_term name);

/**
 * perch_table_rename() - Change a table's name.
 * @self: the running actor, which must be allowed to write
 * @table: the table
 * @name: an atom
 *
 * Return: 0, or -EEXIST if the table is named and the name is taken.
 */
PERCH_API int perch_table_rename(struct perch_actor *self, perch_term table, perch_term name);

/**
 * perch_table_give_away() - Make another actor the owner.
 * @self: the running actor, which must be the owner
 * @table: the table
 * @pid: another live local actor; it gets {'ETS-TRANSFER', Table, OldOwner, Data}
 * @data: for that message
 */
PERCH_API int perch_table_give_away(struct perch_actor *self, perch_term table, perch_term pid,
				    perch_term data);

/**
 * perch_table_set_heir() - Name the actor that gets the table when its owner ends.
 * @self: the running actor, which must be the owner
 * @table: the table
 * @pid: a local pid, or PERCH_NONE for no heir
 * @data: for the message of perch_table_give_away(), or PERCH_NONE to send none
 */
PERCH_API int perch_table_set_heir(struct perch_actor *self, perch_term table, perch_term pid,
				   perch_term data);

/**
 * perch_table_all() - List the references of all tables.
 * @self: the running actor
 * @tables: receives the list
 */
PERCH_API int perch_table_all(struct perch_actor *self, perch_term *tables);

/**
 * struct perch_table_info - What perch_table_info() tells.
 * @size: the caller sets it to sizeof(struct perch_table_info)
 * @type: as in struct perch_table_options
 * @access: likewise
 * @flags: likewise
 * @key_index: likewise
 * @name: likewise; ``undefined`` if it was given none
 * @id: its reference
 * @owner: a pid, or PERCH_NONE for a permanent table
 * @heir: a pid, or PERCH_NONE
 * @rows: how many; exact while nobody writes
 * @bytes: the memory of the rows and their index, without shared binaries
 * @fixations: how many actors have it fixed
 */
struct perch_table_info {
	size_t size;
	enum perch_table_type type;
	enum perch_table_access access;
	unsigned int flags;
	unsigned int key_index;
	perch_term name;
	perch_term id;
	perch_term owner;
	perch_term heir;
	uint64_t rows;
	uint64_t bytes;
	uint64_t fixations;
};

/**
 * perch_table_info() - Describe a table, whatever its access rights.
 * @self: the running actor
 * @table: the table
 * @info: receives the description
 */
PERCH_API int perch_table_info(struct perch_actor *self, perch_term table,
			       struct perch_table_info *info);

/**
 * perch_table_insert() - Add a row or, all at once, a list of rows.
 * @self: the running actor
 * @table: the table
 * @rows: a tuple or a list of tuples; in a set, each replaces the row with its key
 */
PERCH_API int perch_table_insert(struct perch_actor *self, perch_term table, perch_term rows);

/**
 * perch_table_insert_new() - perch_table_insert(), unless one of the keys is there.
 * @self: the running actor
 * @table: the table
 * @rows: a tuple or a list of tuples
 *
 * Return: 0 or -EEXIST.
 */
PERCH_API int perch_table_insert_new(struct perch_actor *self, perch_term table, perch_term rows);

/**
 * perch_table_get() - Find the row with a key; in a bag, the oldest.
 * @self: the running actor
 * @table: the table
 * @key: the key
 * @row: receives the row
 *
 * Return: 0 or -ENOENT.
 */
PERCH_API int perch_table_get(struct perch_actor *self, perch_term table, perch_term key,
			      perch_term *row);

/**
 * perch_table_lookup() - List the rows with a key.
 * @self: the running actor
 * @table: the table
 * @key: the key
 * @rows: receives the list, which may be empty
 */
PERCH_API int perch_table_lookup(struct perch_actor *self, perch_term table, perch_term key,
				 perch_term *rows);

/**
 * perch_table_lookup_element() - Copy one element of the row with a key.
 * @self: the running actor
 * @table: the table
 * @key: the key
 * @index: which element
 * @element: receives it; from a bag, a list with that element of each row
 *
 * Return: 0, -ENOENT, or -ERANGE if a row is too short.
 */
PERCH_API int perch_table_lookup_element(struct perch_actor *self, perch_term table, perch_term key,
					 size_t index, perch_term *element);

/**
 * perch_table_member() - Test for a key.
 * @self: the running actor
 * @table: the table
 * @key: the key
 *
 * Return: 0 or -ENOENT.
 */
PERCH_API int perch_table_member(struct perch_actor *self, perch_term table, perch_term key);

/**
 * perch_table_delete() - Remove the rows with a key.
 * @self: the running actor
 * @table: the table
 * @key: the key
 *
 * Return: 0, or -ENOENT if there were none.
 */
PERCH_API int perch_table_delete(struct perch_actor *self, perch_term table, perch_term key);

/**
 * perch_table_delete_object() - Remove the rows that equal one.
 * @self: the running actor
 * @table: the table
 * @row: compared as by perch_equal()
 *
 * Return: 0, or -ENOENT if there were none.
 */
PERCH_API int perch_table_delete_object(struct perch_actor *self, perch_term table, perch_term row);

/**
 * perch_table_take() - Remove the rows with a key, and list them.
 * @self: the running actor
 * @table: the table
 * @key: the key
 * @rows: receives the list, which may be empty
 */
PERCH_API int perch_table_take(struct perch_actor *self, perch_term table, perch_term key,
			       perch_term *rows);

/**
 * perch_table_clear() - Remove all rows at once, as ets:delete_all_objects/1 does.
 * @self: the running actor
 * @table: the table
 */
PERCH_API int perch_table_clear(struct perch_actor *self, perch_term table);

/**
 * perch_table_update_counter() - Add to integers in a row of a set or an ordered set.
 * @self: the running actor
 * @table: the table
 * @key: the key
 * @update: as in ETS, with positions counted from 1: Increment (of the element after the key),
 *	{Position, Increment}, {Position, Increment, Threshold, SetValue}, or a list of such tuples
 * @initial: the row to start from if the key is absent, or PERCH_NONE
 * @result: receives the new value or, for a list, a list of them; may be NULL
 *
 * Return: 0, -ENOENT, -ERANGE for the position of the key or of no element, or -EDOM for an
 * element that is no integer.
 */
PERCH_API int perch_table_update_counter(struct perch_actor *self, perch_term table, perch_term key,
					 perch_term update, perch_term initial, perch_term *result);

/**
 * perch_table_update_element() - Replace elements in a row of a set or an ordered set.
 * @self: the running actor
 * @table: the table
 * @key: the key
 * @update: as in ETS, with positions counted from 1: {Position, Value}, or a list of such
 * @initial: the row to start from if the key is absent, or PERCH_NONE
 *
 * Return: 0, -ENOENT, or -ERANGE for the position of the key or of no element.
 */
PERCH_API int perch_table_update_element(struct perch_actor *self, perch_term table, perch_term key,
					 perch_term update, perch_term initial);

/**
 * perch_table_compare_swap() - Replace a row of a set or an ordered set, if it has not changed.
 * @self: the running actor
 * @table: the table
 * @expected: the row as it was read; compared as by perch_equal()
 * @row: its replacement, with the same key
 *
 * Return: 0, -ENOENT, or -ESTALE if the key has another row.
 */
PERCH_API int perch_table_compare_swap(struct perch_actor *self, perch_term table,
				       perch_term expected, perch_term row);

/**
 * perch_table_first() - Find the first key. Only an ordered set's order has a meaning.
 * @self: the running actor
 * @table: the table
 * @key: receives the key
 *
 * A walk meets each key that is there throughout exactly once, whatever is written meanwhile.
 *
 * Return: 0, or -ENOENT where ETS gives '$end_of_table'.
 */
PERCH_API int perch_table_first(struct perch_actor *self, perch_term table, perch_term *key);

/**
 * perch_table_next() - Find the key after another.
 * @self: the running actor
 * @table: the table
 * @after: a key, which need not be there
 * @key: receives the key
 *
 * Return: 0 or -ENOENT.
 */
PERCH_API int perch_table_next(struct perch_actor *self, perch_term table, perch_term after,
			       perch_term *key);

/**
 * perch_table_last() - Find the last key of an ordered set; in other types, the first.
 * @self: the running actor
 * @table: the table
 * @key: receives the key
 *
 * Return: 0 or -ENOENT.
 */
PERCH_API int perch_table_last(struct perch_actor *self, perch_term table, perch_term *key);

/**
 * perch_table_prev() - Find the key before another in an ordered set; in other types, the next.
 * @self: the running actor
 * @table: the table
 * @before: a key, which need not be there
 * @key: receives the key
 *
 * Return: 0 or -ENOENT.
 */
PERCH_API int perch_table_prev(struct perch_actor *self, perch_term table, perch_term before,
			       perch_term *key);

/**
 * perch_table_fix() - Fix or release a table, as ets:safe_fixtable/2 does.
 * @self: the running actor; its fixations nest, and end with it
 * @table: the table
 * @fixed: whether to add a fixation or to take one away
 *
 * Every traversal is safe without this, so a fixation is only counted, and costs nothing.
 */
PERCH_API int perch_table_fix(struct perch_actor *self, perch_term table, bool fixed);

enum perch_table_scan_flags {
	PERCH_TABLE_REVERSE = 1 << 0, /* walk an ordered set from its last key down */
};

/* Returns 0 to go on. It runs as a part of the handler: it may write to the table, and collect. */
typedef int perch_table_visitor(struct perch_actor *self, perch_term row, void *context);

/**
 * perch_table_fold() - Call a function for every row.
 * @self: the running actor
 * @table: the table
 * @flags: of enum perch_table_scan_flags
 * @visit: the function
 * @context: handed to it
 *
 * Return: 0, or the first other value that @visit returned.
 */
PERCH_API int perch_table_fold(struct perch_actor *self, perch_term table, unsigned int flags,
			       perch_table_visitor *visit, void *context);

/**
 * perch_table_range() - List the rows of an ordered set between two keys.
 * @self: the running actor
 * @table: the table
 * @from: the lowest key to include, or PERCH_NONE
 * @below: the lowest key above those to include, or PERCH_NONE
 * @limit: the most rows to give, or 0 for all
 * @flags: of enum perch_table_scan_flags
 * @rows: receives the list
 */
PERCH_API int perch_table_range(struct perch_actor *self, perch_term table, perch_term from,
				perch_term below, size_t limit, unsigned int flags,
				perch_term *rows);

/**
 * perch_table_match() - List, for each row that fits a pattern, what its variables stand for.
 * @self: the running actor
 * @table: the table
 * @pattern: a term in which '_' fits anything, and '$0', '$1' and so on are variables
 * @results: receives a list of lists
 */
PERCH_API int perch_table_match(struct perch_actor *self, perch_term table, perch_term pattern,
				perch_term *results);

/**
 * perch_table_match_object() - List the rows that fit a pattern.
 * @self: the running actor
 * @table: the table
 * @pattern: as for perch_table_match()
 * @rows: receives the list
 */
PERCH_API int perch_table_match_object(struct perch_actor *self, perch_term table,
				       perch_term pattern, perch_term *rows);

/**
 * perch_table_match_delete() - Remove the rows that fit a pattern.
 * @self: the running actor
 * @table: the table
 * @pattern: as for perch_table_match()
 */
PERCH_API int perch_table_match_delete(struct perch_actor *self, perch_term table,
				       perch_term pattern);

/**
 * perch_table_select() - List what a match specification makes of the rows.
 * @self: the running actor
 * @table: the table
 * @spec: as in ETS: [{Pattern, [Guard, ...], [Result]}, ...]
 * @results: receives the list
 */
PERCH_API int perch_table_select(struct perch_actor *self, perch_term table, perch_term spec,
				 perch_term *results);

/**
 * perch_table_select_some() - perch_table_select(), a part at a time.
 * @self: the running actor
 * @table: the table
 * @spec: the match specification; [{Pattern, [], ['$$']}] matches, and '$_' gives the rows
 * @limit: the most results in a part, or 0 for all
 * @flags: of enum perch_table_scan_flags
 * @results: receives the list, which is short of @limit only at the end
 * @continuation: receives a term for perch_table_select_more(), or PERCH_NONE at the end. It holds
 *	nothing, and may be kept, sent or dropped. May be NULL.
 */
PERCH_API int perch_table_select_some(struct perch_actor *self, perch_term table, perch_term spec,
				      size_t limit, unsigned int flags, perch_term *results,
				      perch_term *continuation);

/**
 * perch_table_select_more() - Go on from perch_table_select_some().
 * @self: the running actor
 * @from: the continuation
 * @results: receives the list
 * @continuation: receives the next continuation, or PERCH_NONE at the end
 */
PERCH_API int perch_table_select_more(struct perch_actor *self, perch_term from,
				      perch_term *results, perch_term *continuation);

/**
 * perch_table_select_count() - Count the rows for which a match specification gives ``true``.
 * @self: the running actor
 * @table: the table
 * @spec: the match specification
 * @count: receives the number
 */
PERCH_API int perch_table_select_count(struct perch_actor *self, perch_term table, perch_term spec,
				       uint64_t *count);

/**
 * perch_table_select_delete() - Remove those rows, each atomically.
 * @self: the running actor
 * @table: the table
 * @spec: the match specification
 * @count: receives how many; may be NULL
 */
PERCH_API int perch_table_select_delete(struct perch_actor *self, perch_term table, perch_term spec,
					uint64_t *count);

/**
 * perch_table_select_replace() - Replace rows by what a match specification makes of them.
 * @self: the running actor
 * @table: a set or an ordered set
 * @spec: the match specification, which must plainly keep the key
 * @count: receives how many; may be NULL
 */
PERCH_API int perch_table_select_replace(struct perch_actor *self, perch_term table,
					 perch_term spec, uint64_t *count);

/**
 * perch_table_save() - Write a table to a file, which is replaced only once that is complete.
 * @self: the running actor; it waits, and its scheduler does not
 * @table: the table; others may write to it meanwhile
 * @path: the file
 * @rows: receives how many were saved; may be NULL
 *
 * Return: 0, or the error of a system call.
 */
PERCH_API int perch_table_save(struct perch_actor *self, perch_term table, const char *path,
			       uint64_t *rows);

/**
 * perch_table_load() - Make a table from a file. Nobody sees it until all of it has been checked.
 * @self: the running actor; it waits, and its scheduler does not
 * @path: the file
 * @options: or NULL. Its flags add to those saved, its name, if any, replaces the one saved, and
 *	its heir counts; the file gives the type, access and key. With PERCH_TABLE_REPLACE, a table
 *	that has the name already stays, and has all its rows replaced at once.
 * @table: receives its reference; may be NULL
 * @why: on failure, receives the cause in words, which last for ever; may be NULL
 *
 * Return: 0, -EBADMSG for a file that is cut or damaged, -EPROTONOSUPPORT for a later version,
 * -EEXIST if the name is taken (or, with PERCH_TABLE_REPLACE, by a table of another type or key),
 * or the error of a system call.
 */
PERCH_API int perch_table_load(struct perch_actor *self, const char *path,
			       const struct perch_table_options *options, perch_term *table,
			       const char **why);

#endif
