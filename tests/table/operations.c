/* What the comparison with ETS leaves out: error codes, additions, limits, and the cost of scans. */
#include "table/fixture.h"

#include "actor/activation.h"

RUNTIME_FIXTURE(tables, .schedulers = 2);

TEST_F(tables, errors_name_their_cause)
{
	struct perch_actor *me = self->me;
	perch_term set = public_table(me, PERCH_TABLE_SET), bag = public_table(me, PERCH_TABLE_BAG);
	perch_term key = TERM("k"), result;

	EXPECT_EQ(-ESRCH, perch_table_insert(me, TERM("nobody"), TERM("{k}")));
	EXPECT_EQ(-ESRCH, perch_table_member(me, perch_make_ref(me), key));
	EXPECT_EQ(-ESRCH, perch_table_member(me, PERCH_NONE, key));
	EXPECT_EQ(-EINVAL, perch_table_insert(me, set, PERCH_NONE));
	EXPECT_EQ(-EINVAL, perch_table_member(me, set, PERCH_NONE));
	EXPECT_EQ(-EINVAL, perch_table_insert(me, set, TERM("[{a}, {}]")));
	EXPECT_EQ(-EINVAL, perch_table_insert(me, set, TERM("[{a} | {b}]")));
	EXPECT_EQ(-EINVAL, perch_table_insert(me, set, TERM("[[{a}]]")));
	EXPECT_EQ(0, info_of(me, set).rows);
	EXPECT_EQ(-ENOENT, perch_table_get(me, set, key, &result));
	EXPECT_EQ(-ENOENT, perch_table_delete(me, set, key));
	ASSERT_EQ(0, perch_table_insert(me, set, TERM("{k, text, 1}")));
	EXPECT_EQ(-EEXIST, perch_table_insert_new(me, set, TERM("[{j}, {k}]")));
	EXPECT_EQ(-ERANGE, perch_table_lookup_element(me, set, key, 3, &result));
	EXPECT_EQ(-EDOM, perch_table_update_counter(me, set, key, TERM("1"), PERCH_NONE, NULL));
	EXPECT_EQ(-ERANGE, perch_table_update_element(me, set, key, TERM("{1, j}"), PERCH_NONE));
	EXPECT_EQ(-ENOTSUP, perch_table_update_counter(me, bag, key, TERM("1"), PERCH_NONE, NULL));
	EXPECT_EQ(-ENOTSUP, perch_table_range(me, set, key, key, 0, 0, &result));
	EXPECT_EQ(-EINVAL, perch_table_select(me, set, TERM("[{'_', [], ['$1']}]"), &result));
	EXPECT_EQ(-EINVAL, perch_table_select_more(me, TERM("{1, 2}"), &result, NULL));
	EXPECT_EQ(-EINVAL, perch_table_new(me, PERCH_TABLE_OPTIONS(.type = 4), NULL));
	EXPECT_EQ(-EINVAL,
		  perch_table_new(me, PERCH_TABLE_OPTIONS(.flags = PERCH_TABLE_NAMED), NULL));
	EXPECT_TERM("[{k,text,1}]", all_rows(me, set));
	ASSERT_EQ(0, perch_table_drop(me, set));
	EXPECT_NE(set, public_table(me, PERCH_TABLE_SET));
	EXPECT_EQ(-ESRCH, perch_table_member(me, set, key));
}

TEST_F(tables, compare_and_swap)
{
	struct perch_actor *me = self->me;

	for (int type = PERCH_TABLE_SET; type <= PERCH_TABLE_ORDERED_SET; type++) {
		perch_term table = public_table(me, type);

		EXPECT_EQ(-ENOENT,
			  perch_table_compare_swap(me, table, TERM("{k,1}"), TERM("{k,2}")));
		ASSERT_EQ(0, perch_table_update_element(me, table, TERM("k"), TERM("{2, 1}"),
							TERM("{x, 0}")));
		EXPECT_EQ(-ESTALE,
			  perch_table_compare_swap(me, table, TERM("{k,1.0}"), TERM("{k,2}")));
		EXPECT_EQ(-EINVAL,
			  perch_table_compare_swap(me, table, TERM("{k,1}"), TERM("{j,2}")));
		EXPECT_EQ(0, perch_table_compare_swap(me, table, TERM("{k,1}"), TERM("{k,2,3}")));
		EXPECT_TERM("[{k,2,3}]", all_rows(me, table));
	}
}

TEST_F(tables, ranges)
{
	struct perch_actor *me = self->me;
	perch_term table = public_table(me, PERCH_TABLE_ORDERED_SET), rows;

	ASSERT_EQ(0, perch_table_insert(me, table, pairs(me, 0, 1000, 0)));
	ASSERT_EQ(0, perch_table_range(me, table, TERM("29.5"), TERM("32"), 0, 0, &rows));
	EXPECT_TERM("[{30,0},{31,0}]", rows);
	ASSERT_EQ(0, perch_table_range(me, table, TERM("998"), PERCH_NONE, 0, 0, &rows));
	EXPECT_TERM("[{998,0},{999,0}]", rows);
	ASSERT_EQ(0, perch_table_range(me, table, TERM("9"), TERM("3"), 0, 0, &rows));
	EXPECT_TERM("[]", rows);
	for (int64_t below = 2; below <= 1000; below++) {
		ASSERT_EQ(0, perch_table_range(me, table, PERCH_NONE, PERCH_SMALL(below), 2,
					       PERCH_TABLE_REVERSE, &rows));
		ASSERT_TRUE(perch_equal(rows, perch_list_reverse(me, pairs(me, below - 2, 2, 0))));
	}
	ASSERT_EQ(0, perch_table_range(me, table, TERM("100"), TERM("900.0"), 0,
				       PERCH_TABLE_REVERSE, &rows));
	EXPECT_TRUE(perch_equal(pairs(me, 100, 800, 0), perch_list_reverse(me, rows)));
}

TEST_F(tables, large_binaries_are_shared_and_released)
{
	struct perch_actor *me = self->me;
	static const char bytes[1000] = "shared";
	perch_term binary = perch_binary(me, bytes, sizeof(bytes)), row;

	for (int type = 0; type < TYPE_COUNT; type++) {
		perch_term table = public_table(me, type);

		for (int i = 0; i < 100; i++)
			ASSERT_EQ(0,
				  perch_table_insert(
					  me, table,
					  perch_tuple(me, perch_binary_part(me, binary, 0, 900 + i),
						      TERM("1.5"), binary)));
		ASSERT_EQ(0, perch_table_get(me, table, perch_binary(me, bytes, 950), &row));
		ASSERT_EQ(0, perch_table_clear(me, table));
		EXPECT_EQ(perch_binary_data(binary), perch_binary_data(perch_tuple_at(row, 2)));
	}
}

/* The scheduler's own measure of work, which unlike time does not depend on the machine. */
static int64_t work_done(struct perch_actor *self)
{
	struct activation *act = actor_enter(self);
	struct sched *sched = activation_sched(act);
	int64_t work = (int64_t)load_relaxed(&sched->stats.reductions) + sched->granted -
		       sched->budget;

	actor_leave(act);
	return work;
}

static void select_by_key(struct perch_actor *me, perch_term type)
{
	static const char *const specs[] = {
		"[{{{7, 3}, '_'}, [], [true]}, {{{9, 9}, '_'}, [], [true]}]",
		"[{{{7, '_'}, '_'}, [], [true]}, {{{150, '$1'}, '_'}, [{'<', '$1', 5}], [true]}]",
		"[{{[7, 3 | '_'], '_'}, [], [true]}]",
	};
	static const uint64_t counts[] = { 2, 105, 1 };
	bool ordered = type == PERCH_SMALL(PERCH_TABLE_ORDERED_SET);
	perch_term table = public_table(me, perch_small_value(type));
	uint64_t count;
	int64_t before;

	for (int64_t i = 0; i < 20000; i++) {
		perch_term list = perch_list(me, PERCH_SMALL(i / 100), PERCH_SMALL(i % 100));

		perch_table_insert(me, table,
				   perch_tuple(me, pair(me, i / 100, i % 100), PERCH_OK));
		perch_table_insert(me, table, perch_tuple(me, list, PERCH_OK));
	}
	for (size_t i = 0; i < (ordered ? ARRAY_SIZE(specs) : 1); i++) {
		before = work_done(me);
		REQUIRE(me, !perch_table_select_count(me, table, TERM(specs[i]), &count));
		REQUIRE(me, count == counts[i] && work_done(me) - before < 2000);
	}
	before = work_done(me);
	perch_table_select_count(me, table, TERM("[{{{'_', 3}, '_'}, [], [true]}]"), &count);
	REQUIRE(me, count == 200 && work_done(me) - before > 40000);
}

PERCH_BEHAVIOUR(key_selector, .run = select_by_key);

TEST_F(tables, a_bound_key_or_prefix_avoids_the_scan)
{
	for (int type = 0; type < TYPE_COUNT; type++)
		EXPECT_TERM("normal", join(self->me, start_on(self->me, 0, &key_selector,
							      PERCH_SMALL(type))));
}

TEST_F(tables, specifications_have_limits)
{
	struct perch_actor *me = self->me;
	perch_term table = public_table(me, PERCH_TABLE_SET), deep = TERM("'_'"), vast = deep, rows;

	for (int i = 0; i < 100000; i++)
		deep = perch_tuple(me, deep);
	for (int i = 0; i < 60; i++)
		vast = perch_tuple(me, vast, vast);
	EXPECT_EQ(-E2BIG, perch_table_match(me, table, deep, &rows));
	EXPECT_EQ(-E2BIG, perch_table_match(me, table, vast, &rows));
	EXPECT_EQ(-E2BIG, perch_table_insert(me, table, perch_tuple(me, PERCH_OK, vast)));
	ASSERT_EQ(0, perch_table_insert(me, table, perch_tuple(me, deep)));
	EXPECT_EQ(0, perch_table_member(me, table, deep));
	EXPECT_EQ(-E2BIG,
		  perch_table_select(me, table, TERM("[{'_', [], [{'bsl', 1, 5000}]}]"), &rows));
}

static int remove_next_key(struct perch_actor *self, perch_term row, void *table)
{
	perch_table_delete(self, *(perch_term *)table, PERCH_SMALL(int_at(row, 0) + 1));
	return int_at(row, 0) % 2 ? -EPROTO : int_at(row, 0) == 500 ? 77 : perch_collect(self);
}

static int add_to_same_key(struct perch_actor *self, perch_term row, void *table)
{
	return perch_table_insert(self, *(perch_term *)table, row);
}

TEST_F(tables, a_fold_may_write_collect_and_stop)
{
	struct perch_actor *me = self->me;
	perch_term table = public_table(me, PERCH_TABLE_ORDERED_SET);

	ASSERT_EQ(0, perch_table_insert(me, table, pairs(me, 0, 1000, 0)));
	EXPECT_EQ(77, perch_table_fold(me, table, 0, remove_next_key, &table));
	EXPECT_EQ(749, info_of(me, table).rows);

	table = public_table(me, PERCH_TABLE_DUPLICATE_BAG);
	ASSERT_EQ(0, perch_table_insert(me, table, TERM("[{a, 1}, {a, 2}, {b}]")));
	EXPECT_EQ(0, perch_table_fold(me, table, 0, add_to_same_key, &table));
	EXPECT_TERM("[{a,1},{a,2},{a,1},{a,2}]", rows_of(me, table, TERM("a")));
}

TEST_HARNESS_MAIN
