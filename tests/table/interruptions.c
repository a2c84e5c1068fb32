/* Long operations that yield, actors that end inside them, and memory that runs out. */
#include <sched.h>

#include "table/fixture.h"

#define ROWS SCALED(30000)

RUNTIME_FIXTURE(breaks, .schedulers = 2);

enum operation {
	INSERT_LIST,
	DELETE_DUPLICATES,
	TAKE_BAG,
	LOOKUP_BAG,
	SELECT,
	SELECT_DELETE,
	OPERATION_COUNT,
};

/* Both actors are on one scheduler, so the watcher runs only when the worker yields. */
static _Atomic bool inside;

static void work(struct perch_actor *me, perch_term argument)
{
	perch_term table = perch_tuple_at(argument, 0), result;
	perch_term rows = pairs(me, 0, ROWS, 1), spec = TERM("[{'_', [], [true]}]");

	if (perch_tuple_size(argument) == 3)
		perch_receive(me, PERCH_INFINITY);
	atomic_store(&inside, true);
	switch (int_at(argument, 1)) {
	case INSERT_LIST:
		perch_table_insert(me, table, rows);
		break;
	case DELETE_DUPLICATES:
		perch_table_delete_object(me, table, pair(me, 0, 0));
		break;
	case TAKE_BAG:
		perch_table_take(me, table, PERCH_SMALL(0), &result);
		break;
	case LOOKUP_BAG:
		perch_table_lookup(me, table, PERCH_SMALL(0), &result);
		break;
	case SELECT:
		perch_table_select(me, table, spec, &result);
		break;
	default:
		perch_table_select_delete(me, table, spec, NULL);
	}
	atomic_store(&inside, false);
}

PERCH_BEHAVIOUR(worker, .run = work);

/* Takes {Table, Operation, Turns}, and kills a worker that many turns into the operation. */
static void interrupt(struct perch_actor *me, perch_term argument)
{
	perch_term started, table = perch_tuple_at(argument, 0);

	atomic_store(&inside, false);
	started = start_on(me, 0, &worker, perch_tuple(me, table, perch_tuple_at(argument, 1)));
	while (!atomic_load(&inside) && perch_alive(perch_tuple_at(started, 0)))
		perch_pass(me);
	REQUIRE(me, atomic_load(&inside));
	for (int64_t turns = int_at(argument, 2); turns && atomic_load(&inside); turns--)
		perch_pass(me);
	perch_send_exit(me, perch_tuple_at(started, 0), PERCH_ATOM("kill"));
	join(me, started);
}

PERCH_BEHAVIOUR(interrupter, .run = interrupt);

static perch_term kill_during(struct perch_actor *me, perch_term table, enum operation operation,
			      int turns)
{
	return join(me,
		    start_on(me, 0, &interrupter,
			     perch_tuple(me, table, PERCH_SMALL(operation), PERCH_SMALL(turns))));
}

static uint64_t count_of(struct perch_actor *me, perch_term table, const char *pattern)
{
	uint64_t count = UINT64_MAX;

	perch_table_select_count(me, table, perch_format(me, "[{~t, [], [true]}]", TERM(pattern)),
				 &count);
	return count;
}

TEST_F(breaks, a_killed_insertion_is_whole_or_nothing)
{
	struct perch_actor *me = self->me;

	for (int type = 0; type < TYPE_COUNT; type++) {
		uint64_t added = 0;

		for (int turns = 1; !added; turns *= 3) {
			perch_term table = public_table(me, type);

			ASSERT_EQ(0, perch_table_insert(me, table, pairs(me, 0, 100, 0)));
			ASSERT_EQ(PERCH_NORMAL, kill_during(me, table, INSERT_LIST, turns));
			added = count_of(me, table, "{'_', 1}");
			ASSERT_TRUE(added == 0 || added == ROWS);
			EXPECT_EQ(added && type < PERCH_TABLE_BAG ? 0 : 100,
				  count_of(me, table, "{'_', 0}"));
			ASSERT_EQ(0, perch_table_match_delete(me, table, TERM("'_'")));
			ASSERT_EQ(0, perch_table_insert_new(me, table, pairs(me, 0, 100, 2)));
			EXPECT_TRUE(EVENTUALLY(info_of(me, table).rows == 100));
			ASSERT_EQ(0, perch_table_drop(me, table));
		}
	}
}

TEST_F(breaks, long_operations_yield_and_may_be_killed)
{
	struct perch_actor *me = self->me;
	perch_term rows = PERCH_NIL, table = public_table(me, PERCH_TABLE_DUPLICATE_BAG);

	for (int i = 0; i < 20000; i++)
		rows = perch_cons(me, pair(me, 0, 0), rows);
	ASSERT_EQ(0, perch_table_insert(me, table, rows));
	for (int operation = DELETE_DUPLICATES; operation < OPERATION_COUNT; operation++) {
		EXPECT_TERM("normal", kill_during(me, table, operation, 1));
		if (operation != SELECT_DELETE)
			EXPECT_EQ(20000, count_of(me, table, "'_'"));
		EXPECT_EQ(count_of(me, table, "'_'"), info_of(me, table).rows);
	}
	EXPECT_EQ(0, perch_table_delete(me, table, PERCH_SMALL(0)));
}

static void own_and_wait(struct perch_actor *me, perch_term parent)
{
	perch_term table = public_table(me, PERCH_TABLE_ORDERED_SET);

	perch_table_insert(me, table, pairs(me, 0, ROWS, 0));
	perch_send(me, parent, table);
	perch_receive(me, PERCH_INFINITY);
}

PERCH_BEHAVIOUR(owner, .run = own_and_wait);

TEST_F(breaks, the_owner_ends_during_a_bulk_operation)
{
	static const enum operation operations[] = { INSERT_LIST, SELECT, SELECT_DELETE };
	struct perch_actor *me = self->me;

	for (size_t i = 0; i < ARRAY_SIZE(operations); i++) {
		perch_term holder = start_on(me, 1, &owner, perch_self(me));
		perch_term table = perch_receive(me, PATIENCE_MS);
		perch_term user =
			start_on(me, 0, &worker,
				 perch_tuple(me, table, PERCH_SMALL(operations[i]), PERCH_OK));

		atomic_store(&inside, false);
		perch_send(me, perch_tuple_at(user, 0), PERCH_OK);
		while (!atomic_load(&inside) && perch_alive(perch_tuple_at(user, 0)))
			sched_yield();
		perch_send(me, perch_tuple_at(holder, 0), PERCH_OK);
		EXPECT_TERM("normal", join(me, holder));
		EXPECT_TERM("normal", join(me, user));
		EXPECT_EQ(-ESRCH, perch_table_member(me, table, PERCH_SMALL(0)));
	}
}

static void insert_lists(struct perch_actor *me, perch_term argument)
{
	perch_term rows = pairs(me, 0, 2000, int_at(argument, 1));

	if (int_at(argument, 1) % 2)
		rows = perch_list_reverse(me, rows);
	if (int_at(argument, 1) == 2)
		perch_set_priority(me, PERCH_PRIORITY_HIGH);
	for (int i = 0; i < 5; i++, perch_sleep(me, 1))
		REQUIRE(me, !perch_table_insert(me, perch_tuple_at(argument, 0), rows));
}

PERCH_BEHAVIOUR(list_inserter, .run = insert_lists);

TEST_F(breaks, crossing_lists_neither_deadlock_nor_mix)
{
	struct perch_actor *me = self->me;
	perch_term table = public_table(me, PERCH_TABLE_SET), actors[4], row, rows;

	for (int i = 0; i < 4; i++)
		actors[i] = start_on(me, i / 2, &list_inserter,
				     perch_tuple(me, table, PERCH_SMALL(i)));
	for (int i = 0; i < 4; i++)
		EXPECT_TERM("normal", join(me, actors[i]));
	rows = all_rows(me, table);
	EXPECT_EQ(2000, perch_list_length(rows));
	perch_list_for_each(row, rows)
		ASSERT_EQ(int_at(perch_head(rows), 1), int_at(row, 1));
}

#define FRAGILE_STEPS 9

static int fragile_step(struct perch_actor *me, int step, perch_term table, perch_term rows,
			perch_term spec)
{
	perch_term result;

	switch (step) {
	case 0:
		return perch_table_insert(me, table, rows);
	case 1:
		return perch_table_insert(me, table, perch_head(rows));
	case 2:
		return perch_table_select_some(me, table, spec, 50, 0, &result, &result);
	case 3:
		return perch_table_delete_object(me, table, perch_head(rows));
	case 4:
		return perch_table_take(me, table, perch_tuple_at(perch_head(perch_tail(rows)), 0),
					&result);
	case 5:
		return perch_table_set_heir(me, table, perch_self(me), spec);
	case 6:
		return perch_table_fix(me, table, true);
	case 7:
		return perch_table_new(
			me, PERCH_TABLE_OPTIONS(.heir = perch_self(me), .heir_data = spec), NULL);
	default:
		return perch_table_clear(me, table);
	}
}

/* Enough keys to split a leaf and a segment, and enough rows under two of them to split a rope. */
static perch_term fragile_rows(struct perch_actor *me, enum perch_table_type type)
{
	perch_term rows = PERCH_NIL;

	for (int64_t n = type == PERCH_TABLE_SET ? 450 : 100; n--;)
		rows = perch_cons(me,
				  perch_format(me, "{{key, ~i}, ~i}",
					       n < 40 && type >= PERCH_TABLE_BAG ? n % 2 : n,
					       n % 36),
				  rows);
	return rows;
}

TEST_F(breaks, each_allocation_may_fail)
{
	struct perch_actor *me = self->me;

	for (int type = 0; type < TYPE_COUNT; type++) {
		perch_term table = public_table(me, type), rows = fragile_rows(me, type);
		perch_term spec = TERM("[{{'$1', '$2'}, [{'<', {'bsl', '$2', 4000}, a}], ['$$']}]");

		for (int step = 0; step < FRAGILE_STEPS; step++) {
			int err = -ENOMEM;

			for (unsigned long nth = 1; err; nth += 1 + nth / 40) {
				perch_term before = all_rows(me, table);

				mem_fail_nth(nth);
				err = fragile_step(me, step, table, rows, spec);
				mem_fail_nth(0);
				ASSERT_TRUE(!err || err == -ENOMEM);
				ASSERT_TRUE(!err || perch_equal(before, all_rows(me, table)));
				ASSERT_EQ((uint64_t)perch_list_length(all_rows(me, table)),
					  info_of(me, table).rows);
				perch_collect(me, &rows, &spec);
			}
		}
	}
}

TEST_HARNESS_MAIN
