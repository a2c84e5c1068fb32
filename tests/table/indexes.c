/* The back ends: their order, their memory, and scans while they grow and shrink. */
#include "table/fixture.h"

#include "table/prefix.h"
#include "term/random.h"

#define ROWS SCALED(100000)
#define STABLE_KEYS 2000

RUNTIME_FIXTURE(indexes, .schedulers = 3);

TEST(prefixes_sort_as_their_keys)
{
	struct term_random random = { .state = test_seed() * 1000, .kinds = RANDOM_ALL };
	struct perch_heap *heap = perch_heap_new();

	for (int round = 0; round < SCALED(100); round++) {
		perch_term keys[120];

		for (size_t i = 0; i < ARRAY_SIZE(keys); i += 3) {
			int64_t number = (int64_t)random_word(&random) >> random_below(&random, 64);

			keys[i] = random_term(&random, heap, 5);
			keys[i + 1] = perch_int(heap, number);
			keys[i + 2] = perch_float(heap, (double)number / (1 + round % 3));
		}
		for (size_t i = 0; i < ARRAY_SIZE(keys) * ARRAY_SIZE(keys); i++) {
			perch_term a = keys[i / ARRAY_SIZE(keys)], b = keys[i % ARRAY_SIZE(keys)];
			uint64_t of_a = prefix_of(a), of_b = prefix_of_any(b);
			int order = perch_compare(a, b);

			if (of_a != of_b || of_a & PREFIX_EXACT)
				ASSERT_EQ(order, (of_a > of_b) - (of_a < of_b))
			TH_LOG("%s against %s", PERCH_SHOW(a), PERCH_SHOW(b));
		}
		perch_heap_reset(heap);
	}
	perch_heap_free(heap);
}

/* Rising, falling, scattered, and with a beginning too long for any prefix. */
static perch_term nth_key(struct perch_actor *me, int pattern, int64_t n)
{
	if (pattern == 3)
		return perch_format(me, "{<<\"the same beginning\">>, ~i}", n * 7919 % ROWS);
	return PERCH_SMALL(pattern == 0 ? n : pattern == 1 ? -n : n * 7919 % ROWS << 32);
}

static void fill_and_drain(struct perch_actor *me, perch_term argument)
{
	int pattern = (int)int_at(argument, 1);
	perch_term table = public_table(me, int_at(argument, 0));
	uint64_t empty = info_of(me, table).bytes, full;

	for (int64_t n = 0; n < ROWS; n++, perch_collect(me))
		REQUIRE(me, !perch_table_insert_new(me, table,
						    perch_tuple(me, nth_key(me, pattern, n))));
	full = info_of(me, table).bytes;
	REQUIRE(me, info_of(me, table).rows == ROWS);
	REQUIRE(me, pattern == 3 || full < empty + ROWS * (pattern == 2 ? 36 : 30));
	for (int64_t n = 0; n < ROWS; n++, perch_collect(me))
		REQUIRE(me, !perch_table_delete(me, table, nth_key(me, pattern, n)));
	REQUIRE(me, !info_of(me, table).rows && all_rows(me, table) == PERCH_NIL);
	REQUIRE(me, info_of(me, table).bytes < empty + full / 8);
}

PERCH_BEHAVIOUR(filler, .run = fill_and_drain);

TEST_F(indexes, memory_follows_the_rows_in_any_order_of_keys)
{
	for (int type = PERCH_TABLE_SET; type <= PERCH_TABLE_ORDERED_SET; type++)
		for (int pattern = 0; pattern < 4; pattern++)
			EXPECT_TERM("normal",
				    join(self->me, start_on(self->me, 0, &filler,
							    pair(self->me, type, pattern))));
}

/* Were any of this quadratic, it would not end in time. */
static void crowd_one_key(struct perch_actor *me, perch_term type)
{
	perch_term table = public_table(me, perch_small_value(type)), row, rows;
	int64_t expected = 1, count = ROWS / 2;

	for (int64_t n = 0; n < count; n++, perch_collect(me))
		REQUIRE(me, !perch_table_insert(me, table, pair(me, 0, n)));
	for (int64_t n = 0; n < count; n++, perch_collect(me))
		REQUIRE(me, !perch_table_insert(me, table, pair(me, 0, -1)));
	REQUIRE(me, !perch_table_delete_object(me, table, pair(me, 0, -1)));
	for (int64_t n = count - 2; n >= 0; n -= 2, perch_collect(me))
		REQUIRE(me, !perch_table_delete_object(me, table, pair(me, 0, n)));
	REQUIRE(me, info_of(me, table).rows == (uint64_t)count / 2);
	REQUIRE(me, !perch_table_take(me, table, PERCH_SMALL(0), &rows));
	perch_list_for_each(row, rows) {
		REQUIRE(me, int_at(row, 1) == expected);
		expected += 2;
	}
	REQUIRE(me, expected == count + 1 && !info_of(me, table).rows);
}

PERCH_BEHAVIOUR(crowder, .run = crowd_one_key);

TEST_F(indexes, many_rows_under_one_key)
{
	for (int type = PERCH_TABLE_BAG; type < TYPE_COUNT; type++)
		EXPECT_TERM("normal",
			    join(self->me, start_on(self->me, 0, &crowder, PERCH_SMALL(type))));
}

static uint64_t lock_tries(void)
{
	uint64_t tries = 0;

	for (int class = LOCK_TABLE_META; class <= LOCK_TABLE_TREE; class ++)
		for (int scheduler = LOCK_NO_SCHEDULER; scheduler < LOCK_MAX_SCHEDULERS;
		     scheduler++)
			tries += lock_stats_read(class, scheduler).tries;
	return tries;
}

TEST_F(indexes, only_writers_take_locks)
{
	struct perch_actor *me = self->me;

	for (int type = 0; type < TYPE_COUNT; type++) {
		perch_term table = public_table(me, type);
		uint64_t before = lock_tries();

		ASSERT_EQ(0, perch_table_insert(me, table, pairs(me, 0, 1000, 0)));
		EXPECT_GE(lock_tries(), before + 1000);
		before = lock_tries();
		for (int64_t key = 0; key < 2000; key++)
			ASSERT_EQ(key < 1000,
				  perch_list_length(rows_of(me, table, PERCH_SMALL(key))));
		EXPECT_EQ(1000, perch_list_length(all_rows(me, table)));
		EXPECT_EQ(before, lock_tries());
	}
}

static _Atomic bool finished;
static _Atomic unsigned int waves;

/* Adds and removes many keys between the stable ones, which are the multiples of 16. */
static void make_waves(struct perch_actor *me, perch_term argument)
{
	perch_term table = perch_tuple_at(argument, 0);

	for (bool rising = true; !atomic_load(&finished); rising = !rising) {
		for (int64_t n = 0; n < 8 * STABLE_KEYS; n++, perch_collect(me)) {
			int64_t key = n * 7919 % (8 * STABLE_KEYS) * 2 + int_at(argument, 1);

			if (key % 16 && rising)
				REQUIRE(me, !perch_table_insert_new(me, table, pair(me, key, 0)));
			else if (key % 16)
				REQUIRE(me, !perch_table_delete(me, table, PERCH_SMALL(key)));
		}
		atomic_fetch_add_explicit(&waves, 1, memory_order_relaxed);
	}
}

PERCH_BEHAVIOUR(wave_maker, .run = make_waves);

static int note_row(struct perch_actor *me __maybe_unused, perch_term row, void *visits)
{
	if (int_at(row, 0) % 16 == 0)
		((int *)visits)[int_at(row, 0) / 16]++;
	return 0;
}

static void traverse_every_way(struct perch_actor *me, perch_term table, int *visits)
{
	perch_term key, rows, row, more;
	int err;

	for (err = perch_table_last(me, table, &key); !err;
	     err = perch_table_prev(me, table, key, &key))
		note_row(me, perch_tuple(me, key), visits);
	REQUIRE(me, err == -ENOENT && !perch_table_fold(me, table, 0, note_row, visits));
	err = perch_table_select_some(me, table, TERM("[{'_', [], ['$_']}]"), 100, 0, &rows, &more);
	for (; !err; err = more ? perch_table_select_more(me, more, &rows, &more) : -ENOENT)
		perch_list_for_each(row, rows)
			note_row(me, row, visits);
}

static void traverse(struct perch_actor *me, perch_term table)
{
	while (load_relaxed(&waves) < (HAVE_TSAN ? 3 : 12)) {
		int visits[STABLE_KEYS] = { 0 };

		traverse_every_way(me, table, visits);
		for (int64_t i = 0; i < STABLE_KEYS; i++)
			REQUIRE(me, visits[i] == 3 &&
					    !perch_table_member(me, table, PERCH_SMALL(16 * i)));
		perch_collect(me);
	}
}

PERCH_BEHAVIOUR(traverser, .run = traverse);

TEST_F(indexes, traversals_meet_each_stable_key_once)
{
	struct perch_actor *me = self->me;

	for (int type = PERCH_TABLE_SET; type <= PERCH_TABLE_ORDERED_SET; type++) {
		perch_term table = public_table(me, type), writers[2];

		for (int64_t i = 0; i < STABLE_KEYS; i++)
			ASSERT_EQ(0, perch_table_insert(me, table, pair(me, 16 * i, 0)));
		atomic_store(&finished, false);
		atomic_store(&waves, 0);
		for (int i = 0; i < 2; i++)
			writers[i] = start_on(me, i, &wave_maker,
					      perch_tuple(me, table, PERCH_SMALL(i)));
		EXPECT_TERM("normal", join(me, start_on(me, 2, &traverser, table)));
		atomic_store(&finished, true);
		for (int i = 0; i < 2; i++)
			EXPECT_TERM("normal", join(me, writers[i]));
		EXPECT_EQ((uint64_t)perch_list_length(all_rows(me, table)),
			  info_of(me, table).rows);
	}
}

TEST_HARNESS_MAIN
