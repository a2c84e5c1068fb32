/* What the table tests share, beside the running runtime. */
#ifndef TESTS_TABLE_FIXTURE_H
#define TESTS_TABLE_FIXTURE_H

#include "actor/fixture.h"

#define TYPE_COUNT 4

/* The term that @text stands for, on the heap of the actor named me. */
#define TERM(text) parse_term(me, text)

static inline perch_term public_table(struct perch_actor *self, enum perch_table_type type)
{
	perch_term table = PERCH_NONE;

	perch_table_new(self, PERCH_TABLE_OPTIONS(.type = type, .access = PERCH_TABLE_PUBLIC),
			&table);
	return table;
}

/* All zeroes, but for the size, if there is no such table. */
static inline struct perch_table_info info_of(struct perch_actor *self, perch_term table)
{
	struct perch_table_info info = { .size = sizeof(info) };

	perch_table_info(self, table, &info);
	return info;
}

static inline perch_term rows_of(struct perch_actor *self, perch_term table, perch_term key)
{
	perch_term rows = PERCH_NONE;

	perch_table_lookup(self, table, key, &rows);
	return rows;
}

static inline perch_term all_rows(struct perch_actor *self, perch_term table)
{
	perch_term rows = PERCH_NONE;

	perch_table_match_object(self, table, PERCH_ATOM("_"), &rows);
	return rows;
}

static inline perch_term pair(struct perch_actor *self, int64_t key, int64_t value)
{
	return perch_tuple(self, PERCH_SMALL(key), PERCH_SMALL(value));
}

/* The rows {Key, @value} for @count keys from @first up. */
static inline perch_term pairs(struct perch_actor *self, int64_t first, int64_t count,
			       int64_t value)
{
	perch_term list = PERCH_NIL;

	while (count--) {
		list = perch_cons(self, pair(self, first + count, value), list);
		perch_yield(self);
	}
	return list;
}

static inline int64_t int_at(perch_term tuple, size_t index)
{
	return perch_small_value(perch_tuple_at(tuple, index));
}

/* Starts a monitored actor on a scheduler, and gives {Pid, Ref}. */
static inline perch_term start_on(struct perch_actor *self, unsigned int scheduler,
				  const struct perch_behaviour *behaviour, perch_term argument)
{
	perch_term started = PERCH_NONE;

	perch_spawn_with(self, behaviour, argument,
			 PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_BOUND | PERCH_SPAWN_MONITOR,
					     .scheduler = scheduler),
			 &started);
	return started;
}

/* The exit reason of an actor from start_on(). */
static inline perch_term join(struct perch_actor *self, perch_term started)
{
	return await_down(self, perch_tuple_at(started, 1));
}

#endif
