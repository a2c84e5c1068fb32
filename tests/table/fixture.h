/* What the table tests share, beside the running runtime. */
#ifndef TESTS_TABLE_FIXTURE_H
#define TESTS_TABLE_FIXTURE_H

#include "actor/fixture.h"

#define TYPE_COUNT 4

/* The sanitizers make every operation many times slower. */
#define SCALED(count) (HAVE_ASAN || HAVE_TSAN ? (count) / 10 : (count))

/* PERCH_SEED in the environment makes other choices. */
static inline uint64_t test_seed(void)
{
	return strtoull(getenv("PERCH_SEED") ?: "1", NULL, 0) * 1000;
}

/* The term that @text stands for, on the heap of the actor named me. */
#define TERM(text) parsed(me, text)

static inline perch_term parsed(struct perch_actor *self, const char *text)
{
	perch_term term = PERCH_NONE;

	perch_parse(self, text, strlen(text), &term, NULL);
	return term;
}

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

/* Ends an actor with a reason that says what was not so. */
#define REQUIRE(self, condition)                                  \
	do {                                                      \
		if (!(condition))                                 \
			perch_exit(self, perch_atom(#condition)); \
	} while (0)

/* Whether @condition comes true in time. */
#define EVENTUALLY(self, condition)                                            \
	({                                                                     \
		uint64_t deadline = perch_now_ns() + PATIENCE_MS * 1000000ULL; \
		bool met;                                                      \
		while (!(met = (condition)) && perch_now_ns() < deadline)      \
			perch_sleep(self, 1);                                  \
		met;                                                           \
	})

#endif
