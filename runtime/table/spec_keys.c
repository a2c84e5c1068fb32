/* What a match specification implies about keys. */
#include <stdlib.h>

#include "table/spec.h"

static struct op key_pattern(const struct op *head, size_t key_index)
{
	if (head->kind == OP_TUPLE && key_index < head->count)
		return head->children[key_index];
	if (head->kind == OP_CONSTANT && key_index < perch_tuple_size(head->term))
		return (struct op){ OP_CONSTANT, .term = perch_tuple_at(head->term, key_index) };
	return (struct op){ .kind = OP_ANY };
}

/*
 * A bound of the terms that fit @op: its constant beginning, and @extreme from there on. That is no
 * term, so the constructors would refuse it.
 */
static int make_bound(struct spec *spec, const struct op *op, perch_term extreme, perch_term *bound)
{
	bool list = op->kind == OP_LIST, open = false;
	perch_term *words;

	*bound = op->kind == OP_CONSTANT ? op->term : extreme;
	if (op->kind != OP_TUPLE && !list)
		return 0;
	words = spec_alloc(spec, list ? 2 * op->count : 1 + op->count, sizeof(*words));
	if (!words)
		return -ENOMEM;
	words[0] = PERCH_HEADER(PERCH_KIND_TUPLE, op->count);
	*bound = (uintptr_t)words + (list ? PERCH_TAG_CONS : PERCH_TAG_BOXED);
	for (size_t i = 0; i < op->count; i++) {
		bool is_head = list && i < op->count - 1;
		perch_term *place = list ? &words[2 * i - !is_head] : &words[1 + i];

		*place = extreme;
		if (!open && make_bound(spec, &op->children[i], extreme, place))
			return -ENOMEM;
		open |= op->children[i].kind != OP_CONSTANT;
		if (is_head)
			place[1] = (uintptr_t)(place + 2) + PERCH_TAG_CONS;
	}
	return 0;
}

static int compare_ranges(const void *a, const void *b, void *context)
{
	const struct key_range *left = a, *right = b;
	const struct walk *walk = context;

	return walk->reverse ? store_compare(walk->store, right->high, left->high) :
			       store_compare(walk->store, left->low, right->low);
}

int spec_confine(struct spec *spec, struct walk *walk)
{
	struct key_range *ranges = spec_alloc(spec, spec->count, sizeof(*ranges));

	if (!ranges)
		return -ENOMEM;
	for (size_t i = 0; i < spec->count; i++) {
		struct op key = key_pattern(&spec->clauses[i].head, walk->store->rules.key_index);

		ranges[i].single = key.kind == OP_CONSTANT;
		if (!ranges[i].single && !store_is_ordered(walk->store))
			return 0;
		if (make_bound(spec, &key, BOUND_LOWEST, &ranges[i].low) ||
		    make_bound(spec, &key, BOUND_HIGHEST, &ranges[i].high))
			return -ENOMEM;
	}
	qsort_r(ranges, spec->count, sizeof(*ranges), compare_ranges, walk);
	walk->ranges = ranges;
	walk->range_count = spec->count;
	return 0;
}

/* Whether an expression builds the constant @term. */
static bool builds(const struct op *op, perch_term term)
{
	if (op->kind == OP_CONSTANT)
		return perch_equal(op->term, term);
	if (op->kind == OP_TUPLE && perch_is_tuple(term) && perch_tuple_size(term) == op->count) {
		for (size_t i = 0; i < op->count; i++)
			if (!builds(&op->children[i], perch_tuple_at(term, i)))
				return false;
		return true;
	}
	if (op->kind != OP_LIST)
		return false;
	for (size_t i = 0; i < op->count - 1; i++, term = perch_tail(term))
		if (!builds(&op->children[i], perch_head(term)))
			return false;
	return builds(&op->children[op->count - 1], term);
}

/* Whether an expression gives back whatever fits @pattern. */
static bool mirrors(const struct op *op, const struct op *pattern)
{
	if (pattern->kind == OP_CONSTANT)
		return builds(op, pattern->term);
	if (pattern->kind == OP_BIND || pattern->kind == OP_VARIABLE)
		return op->kind == OP_VARIABLE && op->variable == pattern->variable;
	if ((pattern->kind != OP_TUPLE && pattern->kind != OP_LIST) || op->kind != pattern->kind ||
	    op->count != pattern->count)
		return false;
	for (size_t i = 0; i < op->count; i++)
		if (!mirrors(&op->children[i], &pattern->children[i]))
			return false;
	return true;
}

static bool is_row(const struct op *op, const struct clause *clause)
{
	return op->kind == OP_ROW || mirrors(op, &clause->head);
}

static bool clause_keeps_key(const struct clause *clause, size_t key_index)
{
	const struct op *result = &clause->body.children[clause->body.count - 1];
	struct op pattern = key_pattern(&clause->head, key_index);
	struct op key = key_pattern(result, key_index);

	if (is_row(result, clause) || mirrors(&key, &pattern))
		return true;
	return key.kind == OP_CALL &&
	       key.function == spec_function_named(PERCH_ATOM("element"), 2) &&
	       builds(&key.children[0], PERCH_SMALL(key_index + 1)) &&
	       is_row(&key.children[1], clause);
}

bool spec_keeps_key(const struct spec *spec, size_t key_index)
{
	for (size_t i = 0; i < spec->count; i++)
		if (!clause_keeps_key(&spec->clauses[i], key_index))
			return false;
	return true;
}
