/* Random scripts must give the same results here as on real ETS tables. */
#include "table/fixture.h"
#include "table/script.h"
#include "term/oracle.h"

#define STEPS 2500
#define COMPLAINTS_MAX 10

RUNTIME_FIXTURE(ets, .schedulers = 1);

static const char *const type_names[] = { "set", "ordered_set", "bag", "duplicate_bag" };

static int by_exact_order(const void *a, const void *b)
{
	return perch_compare_exact(*(const perch_term *)a, *(const perch_term *)b);
}

static perch_term sorted(struct perch_actor *me, perch_term list)
{
	ssize_t count = perch_list_length(list), at = 0;
	perch_term *terms = calloc(max(count, (ssize_t)1), sizeof(*terms)), term;

	perch_list_for_each(term, list)
		terms[at++] = term;
	qsort(terms, at, sizeof(*terms), by_exact_order);
	list = count < 0 ? list : perch_list_from(me, terms, count, PERCH_NIL);
	free(terms);
	return list;
}

static bool agree(struct perch_actor *me, perch_term ours, perch_term theirs)
{
	perch_term list;

	if (perch_match(ours, "{unordered, ~t}", &list))
		return perch_equal(sorted(me, list), sorted(me, theirs));
	return perch_equal(ours, theirs);
}

/* Runs {Options, Steps}, and returns how many results differ from @expected. */
static int count_differences(struct __test_metadata *_metadata, struct perch_actor *me,
			     const struct perch_table_options *options, perch_term steps,
			     perch_term expected)
{
	perch_term table, step;
	int differences = 0;

	ASSERT_EQ(perch_list_length(steps), perch_list_length(expected));
	ASSERT_EQ(0, perch_table_new(me, options, &table));
	perch_list_for_each(step, steps) {
		perch_term ours = script_run(me, table, step), theirs = perch_head(expected);

		expected = perch_tail(expected);
		if (agree(me, ours, theirs))
			continue;
		TH_LOG("%s: %s", type_names[options->type], PERCH_SHOW(step));
		TH_LOG("  Perch: %s", PERCH_SHOW(ours));
		TH_LOG("  ETS:   %s", PERCH_SHOW(theirs));
		if (++differences == COMPLAINTS_MAX)
			break;
	}
	return differences;
}

static void compare(struct __test_metadata *_metadata, struct perch_actor *me, perch_term scripts)
{
	perch_term results = oracle_ask(&me->heap, PERCH_SOURCE_DIR "/tests/table/ets.escript",
					scripts),
		   script;

	if (results == PERCH_UNDEFINED)
		SKIP(return, "escript is not installed");
	ASSERT_NE(PERCH_NONE, results);
	perch_list_for_each(script, scripts) {
		struct perch_table_options options = { .size = sizeof(options) };
		perch_term type, steps;
		int64_t position;

		ASSERT_TRUE(
			perch_match(script, "{[~a, {keypos, ~i}], ~t}", &type, &position, &steps));
		while (type != perch_atom(type_names[options.type]))
			options.type++;
		options.key_index = position - 1;
		EXPECT_EQ(0,
			  count_differences(_metadata, me, &options, steps, perch_head(results)));
		results = perch_tail(results);
	}
}

static perch_term make_script(struct script *script, perch_term (*make_step)(struct script *),
			      perch_term first, int count)
{
	perch_term steps = first;

	script_begin(script);
	while (count--)
		steps = perch_cons(script->heap, make_step(script), steps);
	return perch_format(script->heap, "{[~a, {keypos, ~u}], ~t}",
			    perch_atom(type_names[script->type]), script->key_index + 1,
			    perch_list_reverse(script->heap, steps));
}

/* Few keys make large bags, and many make deep indexes. */
TEST_F(ets, operations)
{
	static const size_t key_counts[] = { 4, 40, SCRIPT_KEYS_MAX };
	perch_term scripts = PERCH_NIL;

	for (unsigned int i = 0; i < TYPE_COUNT * ARRAY_SIZE(key_counts) * 2; i++) {
		struct script script = { .random.state = test_seed() * 1000 + i,
					 .heap = &self->me->heap,
					 .type = i % TYPE_COUNT,
					 .key_index = i / TYPE_COUNT % 2,
					 .key_count = key_counts[i / TYPE_COUNT / 2] };

		scripts = perch_cons(self->me,
				     make_script(&script, script_step, PERCH_NIL, SCALED(STEPS)),
				     scripts);
	}
	compare(_metadata, self->me, scripts);
}

TEST_F(ets, functions)
{
	struct perch_actor *me = self->me;
	struct script script = { .random.state = test_seed() * 1000, .heap = &me->heap };

	compare(_metadata, me,
		perch_list(me, make_script(&script, script_calculation, TERM("[{insert, [{a}]}]"),
					   SCALED(8 * STEPS))));
}

TEST_F(ets, corners)
{
	struct perch_actor *me = self->me;
	perch_term steps = TERM(
		"[{insert, [[{1, #{a => 1, b => 2}}, {2.0, #{}}, {#{1 => 1}, x}, {#{1.0 => 1}, y},"
		"            {3, <<1, 2, 3, 4>>}, {4, {r, 1}}, {'$1', '_'}]]},"
		" {match, [{'$2', #{a => '$1'}}]}, {match, [{'$1', #{}}]}, {match, [{'_', #{'$1' => 1}}]},"
		" {lookup, [1.0]}, {match_object, [{1.0, '_'}]}, {match_object, [{2, '_'}]},"
		" {lookup, [#{1 => 1}]}, {lookup, ['$1']}, {match, [{'$01', '_'}]}, {match, ['$7']},"
		" {select, [[{{'$1', '$2'}, [], [#{'$1' => {{'$2'}}, k => ['$1' | '$$']}]}]]},"
		" {select, [[{{'_', '$1'}, [{is_record, '$1', r, 2}], [1, '$1']}]]},"
		" {select, [[{{3, '$1'}, [], [[{binary_part, '$1', 1, 2}, {binary_part, '$1', {4, -3}},"
		"                              {binary_part, '$1', 3, 2}]]}]]},"
		" {select, [[{'_', [{'and', true, true, true}, {'or', false}], [x]}]]},"
		" {select, [[{'_', [{'orelse', false, false, true}], [{'andalso', true}]}]]},"
		" {select, [[{'_', [{'==', {node}, {node, {self}}}], [{is_pid, {self}}]}]]},"
		" {select, [[]]}, {select, [[{'_', [], []}]]}, {select, [[{'_', x, [1]}]]},"
		" {select, [[{'_', [], [{nothing, 1}]}]]}, {select, [[{'_', [], [{}]}]]},"
		" {select, [[{'_', [], [{abs}]}]]}, {select, [[{'_', [], [1]} | x]]}, {size, []}]");
	perch_term scripts = PERCH_NIL;

	ASSERT_NE(PERCH_NONE, steps);
	for (int type = 0; type < TYPE_COUNT; type++)
		scripts = perch_cons(me,
				     perch_format(me, "{[~a, {keypos, 1}], ~t}",
						  perch_atom(type_names[type]), steps),
				     scripts);
	compare(_metadata, me, scripts);
}

TEST_HARNESS_MAIN
