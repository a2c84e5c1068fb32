/*
 * Match specifications: a line that is a tuple is a row, and any other is a specification. Keeping
 * to the keys that can match, or going in parts, must find what one walk over the whole table finds.
 * A tuple as long as a continuation is tried as one.
 */
#include <perch/table.h>

#include "fuzz/script.h"

/* Each specification reads the whole table, so both are bounded. */
#define LINES_MAX 2048
#define SPECS_MAX 16
#define CONTINUATION_SIZE 7

/* With a last clause that takes no row, but might have any key. */
static perch_term unconfined(struct perch_heap *heap, perch_term spec)
{
	perch_term longer = perch_format(heap, "[{'_', [false], [none]}]"), clause;

	perch_list_for_each(clause, perch_list_reverse(heap, spec))
		longer = perch_cons(heap, clause, longer);
	return longer;
}

/* A map from each element to how often it is there. */
static perch_term tally(struct perch_heap *heap, perch_term list)
{
	perch_term counts = perch_format(heap, "#{}"), element;

	perch_list_for_each(element, list) {
		perch_term count = perch_map_get(counts, element) ?: PERCH_SMALL(0);

		counts = perch_map_put(heap, counts, element,
				       perch_add(heap, count, PERCH_SMALL(1)));
	}
	return counts;
}

static perch_term select_in_parts(struct perch_actor *self, perch_term table, perch_term spec,
				  unsigned int flags)
{
	perch_term all = PERCH_NIL, part, rest, result;

	CHECK(!perch_table_select_some(self, table, spec, 2, flags, &part, &rest));
	for (;;) {
		perch_list_for_each(result, part)
			all = perch_cons(self, result, all);
		if (!rest)
			return all;
		CHECK(!perch_table_select_more(self, rest, &part, &rest));
	}
}

static void try_continuation(struct perch_actor *self, perch_term table, perch_term tuple)
{
	perch_term parts[CONTINUATION_SIZE] = { table }, results, rest;

	for (size_t i = 1; i < CONTINUATION_SIZE; i++)
		parts[i] = perch_tuple_at(tuple, i);
	CHECK(perch_table_select_more(self, perch_tuple_from(self, parts, CONTINUATION_SIZE),
				      &results, &rest) != -ENOMEM);
}

static void check_keys(struct perch_actor *self, perch_term table)
{
	perch_term rows, row;

	CHECK(!perch_table_match_object(self, table, PERCH_ATOM("_"), &rows));
	perch_list_for_each(row, rows)
		CHECK(!perch_table_member(self, table, perch_tuple_at(row, 0)));
}

static void check_spec(struct perch_actor *self, struct perch_heap *heap, perch_term table,
		       perch_term spec)
{
	perch_term results, all;
	uint64_t count;
	int err = perch_table_select(self, table, spec, &results);

	if (err) {
		CHECK(err == -EINVAL || err == -E2BIG);
		return;
	}
	results = tally(heap, results);
	CHECK(!perch_table_select(self, table, unconfined(heap, spec), &all));
	CHECK(perch_equal(results, tally(heap, all)));
	for (unsigned int flags = 0; flags <= PERCH_TABLE_REVERSE; flags += PERCH_TABLE_REVERSE)
		CHECK(perch_equal(results, tally(heap, select_in_parts(self, table, spec, flags))));
	CHECK(!perch_table_select_count(self, table, spec, &count));
	CHECK(PERCH_SMALL(count) == (perch_map_get(results, PERCH_TRUE) ?: PERCH_SMALL(0)));
	/* A replacement that changed a key would leave a row where no lookup finds it. */
	if (!perch_table_select_replace(self, table, spec, &count))
		check_keys(self, table);
}

static void run(struct perch_heap *heap, struct fuzz_bytes input)
{
	struct perch_actor *self = fuzz_attach();
	perch_term tables[PERCH_TABLE_DUPLICATE_BAG + 1], term;
	size_t lines = 0, specs = 0;

	for (size_t type = 0; type < ARRAY_SIZE(tables); type++)
		CHECK(!perch_table_new(self, PERCH_TABLE_OPTIONS(.type = type), &tables[type]));
	while (lines++ < LINES_MAX && specs < SPECS_MAX && (term = script_next(heap, &input))) {
		for (size_t type = 0; type < ARRAY_SIZE(tables); type++) {
			if (perch_tuple_size(term) == CONTINUATION_SIZE)
				try_continuation(self, tables[type], term);
			else if (perch_tuple_size(term))
				CHECK(!perch_table_insert(self, tables[type], term));
			else
				check_spec(self, heap, tables[type], term);
		}
		specs += !perch_tuple_size(term) || perch_tuple_size(term) == CONTINUATION_SIZE;
	}
	fuzz_detach(self);
}

const struct fuzz_target fuzz_target = { "match_spec", FUZZ_SCRIPT, run };
