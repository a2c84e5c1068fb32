/* Making up operations: mostly sensible ones, on few and awkward keys, and some bad ones. */
#include <string.h>

#include "os/compiler.h"
#include "table/script.h"

#define VARIABLES 3

static uint64_t below(struct script *script, uint64_t bound)
{
	return random_below(&script->random, bound);
}

static bool one_in(struct script *script, uint64_t count)
{
	return !below(script, count);
}

/* An element of the list that @text stands for. */
static perch_term one_of(struct script *script, const char *text)
{
	perch_term list = PERCH_NIL;

	perch_parse(script->heap, text, strlen(text), &list, NULL);
	for (uint64_t skip = below(script, perch_list_length(list)); skip; skip--)
		list = perch_tail(list);
	return perch_head(list);
}

static perch_term number(struct script *script)
{
	return one_of(script,
		      "[0, 1, 1.0, -1, -1.0, 2, 2.5, -2.5, 3, 7, 64, -65, 0.5, 1.0e18,"
		      "1152921504606846975, 1152921504606846976, -1152921504606846977,"
		      "18446744073709551616, 18446744073709551616.0, -1.0e300, 4503599627370496,"
		      "-340282366920938463463374607431768211455, 4503599627370496.0,"
		      "98765432109876543210987654321098765432109876543210]");
}

static perch_term value(struct script *script)
{
	if (one_in(script, 4))
		return random_term(&script->random, script->heap, 6);
	return one_in(script, 3) ? number(script) : PERCH_SMALL(below(script, 4));
}

void script_begin(struct script *script)
{
	for (size_t i = 0; i < script->key_count; i++) {
		perch_term group = one_of(script, "[1, 1.0, a, <<\"a long common prefix\">>]");

		switch (below(script, 5)) {
		case 0:
			script->keys[i] = perch_tuple(script->heap, group, value(script));
			break;
		case 1:
			script->keys[i] = perch_list(script->heap, group, value(script));
			break;
		case 2:
			script->keys[i] = random_term(&script->random, script->heap, 8);
			break;
		default:
			script->keys[i] = number(script);
		}
	}
}

static perch_term key(struct script *script)
{
	return script->keys[below(script, script->key_count)];
}

static perch_term row(struct script *script)
{
	size_t arity = script->key_index + (one_in(script, 40) ? 0 : 1 + below(script, 3));
	perch_term elements[8];

	for (size_t i = 0; i < arity; i++)
		elements[i] = i == script->key_index ? key(script) : value(script);
	return perch_tuple_from(script->heap, elements, arity);
}

/* OTP 25 crashes on a default row that is too short for the key. */
static perch_term default_row(struct script *script)
{
	perch_term tuple;

	do
		tuple = row(script);
	while (perch_tuple_size(tuple) <= script->key_index);
	return tuple;
}

static perch_term list_of(struct script *script, size_t most, perch_term (*make)(struct script *))
{
	perch_term list = PERCH_NIL;

	for (size_t count = below(script, most + 1); count; count--)
		list = perch_cons(script->heap, make(script), list);
	return list;
}

static perch_term rows(struct script *script)
{
	return one_in(script, 3) ? list_of(script, 6, row) : row(script);
}

static perch_term variable(unsigned int number)
{
	return perch_atom((const char *const[]){ "$0", "$1", "$10" }[number]);
}

/* A term with parts replaced by wildcards and variables. */
static perch_term blur(struct script *script, perch_term term)
{
	unsigned int number = below(script, VARIABLES);
	perch_term elements[8], head;

	if (perch_is_map(term) || one_in(script, 4))
		return PERCH_ATOM("_");
	if (one_in(script, 3) || perch_tuple_size(term) > ARRAY_SIZE(elements)) {
		script->bound |= 1u << number;
		return variable(number);
	}
	if (perch_is_cons(term)) {
		head = blur(script, perch_head(term));
		return perch_cons(script->heap, head, blur(script, perch_tail(term)));
	}
	for (size_t i = 0; i < perch_tuple_size(term); i++)
		elements[i] = blur(script, perch_tuple_at(term, i));
	return perch_is_tuple(term) ?
		       perch_tuple_from(script->heap, elements, perch_tuple_size(term)) :
		       term;
}

static perch_term pattern(struct script *script)
{
	perch_term tuple = row(script);

	script->bound = 0;
	for (size_t i = 0; i < perch_tuple_size(tuple); i++)
		tuple = perch_tuple_set(script->heap, tuple, i,
					blur(script, perch_tuple_at(tuple, i)));
	return tuple;
}

static perch_term constant(struct script *script)
{
	perch_term term = number(script);

	if (one_in(script, 4))
		term = one_of(script,
			      "[true, false, true, false, a, [], [1, 2], [a | b], {}, {a, 1},"
			      "<<1, 2, 3>>, <<5:11>>, #{}, #{1 => a, a => 2}]");
	return perch_tuple(script->heap, PERCH_ATOM("const"), term);
}

static perch_term call(struct script *script, perch_term (*operand)(struct script *))
{
	perch_term first = operand(script), name;

	if (one_in(script, 3)) {
		name = one_of(script,
			      "[abs, '-', '+', 'bnot', float, trunc, round, 'not', hd, tl, length,"
			      "size, bit_size, byte_size, map_size, is_atom, is_float, is_map,"
			      "is_integer, is_list, is_number, is_tuple, is_binary, is_pid]");
		return perch_tuple(script->heap, name, first);
	}
	name = one_of(script,
		      "['+', '-', '*', 'div', 'rem', 'band', 'bor', 'bxor', '<', '=<', '>',"
		      "'>=', '==', '/=', '=:=', '=/=', 'and', 'or', 'xor', 'andalso', 'orelse',"
		      "element, map_get, is_map_key, 'bsl', 'bsr']");
	if (name == PERCH_ATOM("bsl") || name == PERCH_ATOM("bsr"))
		return perch_tuple(script->heap, name, first,
				   PERCH_SMALL(below(script, 300) - 150));
	return perch_tuple(script->heap, name, first, operand(script));
}

static perch_term expression(struct script *script)
{
	unsigned int number = below(script, VARIABLES);
	perch_term first;

	switch (below(script, 10)) {
	case 0:
		return one_of(script, "['$_', '$$']");
	case 1:
		return call(script, expression);
	case 2:
		first = expression(script);
		return one_in(script, 2) ? perch_cons(script->heap, first, expression(script)) :
					   perch_tuple(script->heap,
						       perch_tuple(script->heap, first, PERCH_OK));
	default:
		return script->bound >> number & 1 || one_in(script, 100) ? variable(number) :
									    constant(script);
	}
}

static perch_term guard(struct script *script)
{
	return call(script, expression);
}

static perch_term clause(struct script *script)
{
	perch_term head = pattern(script), guards = list_of(script, 1, guard);
	perch_term result = one_in(script, 3) ? PERCH_TRUE : expression(script);

	return perch_tuple(script->heap, head, guards, perch_list(script->heap, result));
}

static perch_term spec(struct script *script)
{
	return list_of(script, 3, clause);
}

static perch_term position(struct script *script)
{
	return PERCH_SMALL(1 + below(script, 3));
}

static perch_term counter_step(struct script *script)
{
	perch_term at = position(script), increment = number(script), threshold = number(script);

	return one_in(script, 3) ?
		       perch_tuple(script->heap, at, increment, threshold, PERCH_SMALL(9)) :
		       perch_tuple(script->heap, at, increment);
}

static perch_term counter_steps(struct script *script)
{
	if (one_in(script, 3))
		return number(script);
	return one_in(script, 2) ? list_of(script, 3, counter_step) : counter_step(script);
}

static perch_term element_step(struct script *script)
{
	perch_term at = position(script);

	return perch_tuple(script->heap, at, value(script));
}

static perch_term element_steps(struct script *script)
{
	return one_in(script, 2) ? list_of(script, 3, element_step) : element_step(script);
}

static perch_term replacement(struct script *script)
{
	return one_of(
		script,
		script->key_index ?
			"[[{{'$1', '$2'}, [], [{{[], '$2', '$1'}}]}],"
			" [{{'$1', '$2'}, [], [{{'$2', '$1'}}]}]]" :
			"[[{{'$1', '$2'}, [{is_integer, '$2'}], [{{'$1', {'+', '$2', 1}}}]}],"
			" [{{{a, '$1'}}, [], [{{{{a, '$1'}}, 0}}]}], [{{1, '_'}, [], [{{1}}]}],"
			" [{{'_', 1}, [], ['$_']}], [{{'$1', '$2'}, [], [{{'$2', '$1'}}]}]]");
}

static perch_term flag(struct script *script)
{
	return PERCH_SMALL(below(script, 2));
}

enum applies {
	ALWAYS,
	TO_SETS,
	TO_ORDERED,
};

static const struct {
	const char *name;
	unsigned int weight;
	enum applies applies;
	perch_term (*arguments[3])(struct script *script);
} operations[] = {
	{ "insert", 600, ALWAYS, { rows } },
	{ "insert_new", 60, ALWAYS, { rows } },
	{ "lookup", 100, ALWAYS, { key } },
	{ "lookup_element", 40, ALWAYS, { key, position } },
	{ "member", 20, ALWAYS, { key } },
	{ "delete", 30, ALWAYS, { key } },
	{ "delete_object", 150, ALWAYS, { row } },
	{ "take", 20, ALWAYS, { key } },
	{ "update_counter", 100, TO_SETS, { key, counter_steps } },
	{ "update_counter", 60, TO_SETS, { key, counter_steps, default_row } },
	{ "update_element", 60, TO_SETS, { key, element_steps } },
	{ "first", 10, TO_ORDERED, { NULL } },
	{ "last", 10, TO_ORDERED, { NULL } },
	{ "next", 60, TO_ORDERED, { key } },
	{ "prev", 60, TO_ORDERED, { key } },
	{ "keys", 5, ALWAYS, { NULL } },
	{ "foldl", 5, ALWAYS, { NULL } },
	{ "foldr", 5, ALWAYS, { NULL } },
	{ "size", 20, ALWAYS, { NULL } },
	{ "match", 40, ALWAYS, { pattern } },
	{ "match_object", 40, ALWAYS, { pattern } },
	{ "match_delete", 10, ALWAYS, { pattern } },
	{ "select", 100, ALWAYS, { spec } },
	{ "parts", 60, ALWAYS, { spec, position, flag } },
	{ "select_count", 20, ALWAYS, { spec } },
	{ "select_delete", 20, ALWAYS, { spec } },
	{ "select_replace", 10, TO_SETS, { replacement } },
	{ "delete_all_objects", 1, ALWAYS, { NULL } },
};

static bool fits(const struct script *script, enum applies applies)
{
	if (applies == TO_ORDERED)
		return script->type == PERCH_TABLE_ORDERED_SET;
	return applies == ALWAYS || script->type < PERCH_TABLE_BAG;
}

perch_term script_step(struct script *script)
{
	perch_term arguments[3];
	size_t at, count = 0;

	do
		at = below(script, ARRAY_SIZE(operations));
	while (below(script, operations[0].weight) >= operations[at].weight ||
	       !fits(script, operations[at].applies));
	for (; count < ARRAY_SIZE(arguments) && operations[at].arguments[count]; count++)
		arguments[count] = operations[at].arguments[count](script);
	return perch_tuple(script->heap, perch_atom(operations[at].name),
			   perch_list_from(script->heap, arguments, count, PERCH_NIL));
}

perch_term script_calculation(struct script *script)
{
	return perch_format(script->heap, "{select, [[{'_', [], [~t]}]]}", call(script, constant));
}
