/* The functions that a match specification may call. */
#include <string.h>

#include "table/spec_math.h"

/* A comparison's variant is the outcomes that make it true. */
enum outcome {
	BELOW = 1 << 0,
	LEVEL = 1 << 1,
	ABOVE = 1 << 2,
	EXACTLY = 1 << 3,
};

enum connective {
	ALL,
	SOME,
	ODD,
	NONE,
};

static bool is_boolean(perch_term term)
{
	return term == PERCH_TRUE || term == PERCH_FALSE;
}

#define TYPE_TEST(name, test)                                \
	static perch_term name(const struct spec_call *call) \
	{                                                    \
		return perch_bool(test(call->arguments[0])); \
	}

TYPE_TEST(test_atom, perch_is_atom)
TYPE_TEST(test_binary, perch_is_binary)
TYPE_TEST(test_bitstring, perch_is_bitstring)
TYPE_TEST(test_boolean, is_boolean)
TYPE_TEST(test_float, perch_is_float)
TYPE_TEST(test_function, perch_is_fun)
TYPE_TEST(test_integer, perch_is_int)
TYPE_TEST(test_list, perch_is_list)
TYPE_TEST(test_map, perch_is_map)
TYPE_TEST(test_number, perch_is_number)
TYPE_TEST(test_pid, perch_is_pid)
TYPE_TEST(test_port, perch_is_port)
TYPE_TEST(test_reference, perch_is_ref)
TYPE_TEST(test_tuple, perch_is_tuple)

static perch_term test_record(const struct spec_call *call)
{
	perch_term tuple = call->arguments[0], tag = call->arguments[1], size = call->arguments[2];

	if (!perch_is_atom(tag) || !perch_is_small(size))
		return PERCH_NONE;
	return perch_bool(perch_tuple_at(tuple, 0) == tag &&
			  PERCH_SMALL(perch_tuple_size(tuple)) == size);
}

static perch_term compare(const struct spec_call *call)
{
	perch_term a = call->arguments[0], b = call->arguments[1];
	int order = call->variant & EXACTLY ? !perch_equal(a, b) : term_compare(a, b);

	return perch_bool(call->variant & (order < 0 ? BELOW : order ? ABOVE : LEVEL));
}

/* The first, unless the comparison holds. */
static perch_term choose(const struct spec_call *call)
{
	return call->arguments[compare(call) == PERCH_TRUE];
}

static perch_term connect(const struct spec_call *call)
{
	size_t truths = 0;

	for (size_t i = 0; i < call->count; i++) {
		if (!is_boolean(call->arguments[i]))
			return PERCH_NONE;
		truths += call->arguments[i] == PERCH_TRUE;
	}
	if (call->variant == ALL)
		return perch_bool(truths == call->count);
	if (call->variant == ODD)
		return perch_bool(truths % 2);
	return perch_bool(call->variant == SOME ? truths : !truths);
}

static perch_term element(const struct spec_call *call)
{
	uint64_t position;

	return perch_get_uint(call->arguments[0], &position) ?
		       perch_tuple_at(call->arguments[1], position - 1) :
		       PERCH_NONE;
}

static perch_term head(const struct spec_call *call)
{
	return perch_head(call->arguments[0]);
}

static perch_term tail(const struct spec_call *call)
{
	return perch_tail(call->arguments[0]);
}

static perch_term length(const struct spec_call *call)
{
	ssize_t count = perch_list_length(call->arguments[0]);

	return count < 0 ? PERCH_NONE : PERCH_SMALL(count);
}

static perch_term tuple_size(const struct spec_call *call)
{
	perch_term tuple = call->arguments[0];

	return perch_is_tuple(tuple) ? PERCH_SMALL(perch_tuple_size(tuple)) : PERCH_NONE;
}

/* In units of as many bits as the variant says, rounded up. */
static perch_term bitstring_size(const struct spec_call *call)
{
	size_t bits = perch_bit_size(call->arguments[0]);

	return perch_is_bitstring(call->arguments[0]) ?
		       PERCH_SMALL(DIV_ROUND_UP(bits, call->variant)) :
		       PERCH_NONE;
}

static perch_term any_size(const struct spec_call *call)
{
	perch_term term = call->arguments[0];

	return perch_is_bitstring(term) ? PERCH_SMALL(perch_bit_size(term) / 8) : tuple_size(call);
}

static perch_term binary_part(const struct spec_call *call)
{
	const perch_term *span = call->arguments + 1;
	int64_t start, size;

	if (call->count == 2 && perch_tuple_size(span[0]) != 2)
		return PERCH_NONE;
	if (call->count == 2)
		span = term_tuple_elements(span[0]);
	if (!perch_is_small(span[0]) || !perch_is_small(span[1]))
		return PERCH_NONE;
	size = perch_small_value(span[1]);
	start = perch_small_value(span[0]) + min(size, (int64_t)0);
	if (start < 0)
		return PERCH_NONE;
	return perch_binary_part(&call->spec->scratch, call->arguments[0], start, max(size, -size));
}

static perch_term map_size(const struct spec_call *call)
{
	perch_term map = call->arguments[0];

	return perch_is_map(map) ? PERCH_SMALL(perch_map_size(map)) : PERCH_NONE;
}

static perch_term map_get(const struct spec_call *call)
{
	return perch_map_get(call->arguments[1], call->arguments[0]);
}

static perch_term test_map_key(const struct spec_call *call)
{
	return perch_is_map(call->arguments[1]) ? perch_bool(map_get(call)) : PERCH_NONE;
}

static perch_term node(const struct spec_call *call)
{
	return call->count ? perch_node_of(call->arguments[0]) : term_node_name();
}

static perch_term own_pid(const struct spec_call *call)
{
	return call->spec->act->handle.pid;
}

static const struct spec_function functions[] = {
	{ "<", 2, compare, BELOW },
	{ "=<", 2, compare, BELOW | LEVEL },
	{ ">", 2, compare, ABOVE },
	{ ">=", 2, compare, ABOVE | LEVEL },
	{ "==", 2, compare, LEVEL },
	{ "/=", 2, compare, BELOW | ABOVE },
	{ "=:=", 2, compare, EXACTLY | LEVEL },
	{ "=/=", 2, compare, EXACTLY | BELOW | ABOVE },
	{ "min", 2, choose, ABOVE },
	{ "max", 2, choose, BELOW },
	{ "and", SPEC_ANY_ARITY, connect, ALL },
	{ "or", SPEC_ANY_ARITY, connect, SOME },
	{ "xor", 2, connect, ODD },
	{ "not", 1, connect, NONE },
	{ "+", 2, spec_arithmetic, MATH_ADD },
	{ "-", 2, spec_arithmetic, MATH_SUBTRACT },
	{ "*", 2, spec_arithmetic, MATH_MULTIPLY },
	{ "/", 2, spec_arithmetic, MATH_DIVIDE },
	{ "div", 2, spec_arithmetic, MATH_DIV },
	{ "rem", 2, spec_arithmetic, MATH_REM },
	{ "band", 2, spec_arithmetic, MATH_AND },
	{ "bor", 2, spec_arithmetic, MATH_OR },
	{ "bxor", 2, spec_arithmetic, MATH_XOR },
	{ "bsl", 2, spec_arithmetic, MATH_SHIFT_LEFT },
	{ "bsr", 2, spec_arithmetic, MATH_SHIFT_RIGHT },
	{ "+", 1, spec_convert, MATH_PLUS },
	{ "-", 1, spec_convert, MATH_NEGATE },
	{ "abs", 1, spec_convert, MATH_ABS },
	{ "bnot", 1, spec_convert, MATH_NOT },
	{ "float", 1, spec_convert, MATH_FLOAT },
	{ "trunc", 1, spec_convert, MATH_TRUNC },
	{ "round", 1, spec_convert, MATH_ROUND },
	{ "floor", 1, spec_convert, MATH_FLOOR },
	{ "ceil", 1, spec_convert, MATH_CEIL },
	{ "is_atom", 1, test_atom, 0 },
	{ "is_binary", 1, test_binary, 0 },
	{ "is_bitstring", 1, test_bitstring, 0 },
	{ "is_boolean", 1, test_boolean, 0 },
	{ "is_float", 1, test_float, 0 },
	{ "is_function", 1, test_function, 0 },
	{ "is_integer", 1, test_integer, 0 },
	{ "is_list", 1, test_list, 0 },
	{ "is_map", 1, test_map, 0 },
	{ "is_map_key", 2, test_map_key, 0 },
	{ "is_number", 1, test_number, 0 },
	{ "is_pid", 1, test_pid, 0 },
	{ "is_port", 1, test_port, 0 },
	{ "is_record", 3, test_record, 0 },
	{ "is_reference", 1, test_reference, 0 },
	{ "is_tuple", 1, test_tuple, 0 },
	{ "element", 2, element, 0 },
	{ "hd", 1, head, 0 },
	{ "tl", 1, tail, 0 },
	{ "length", 1, length, 0 },
	{ "size", 1, any_size, 0 },
	{ "tuple_size", 1, tuple_size, 0 },
	{ "bit_size", 1, bitstring_size, 1 },
	{ "byte_size", 1, bitstring_size, 8 },
	{ "binary_part", 2, binary_part, 0 },
	{ "binary_part", 3, binary_part, 0 },
	{ "map_size", 1, map_size, 0 },
	{ "map_get", 2, map_get, 0 },
	{ "node", 0, node, 0 },
	{ "node", 1, node, 0 },
	{ "self", 0, own_pid, 0 },
};

const struct spec_function *spec_function_named(perch_term atom, size_t arity)
{
	size_t size;
	const char *name = perch_atom_name(atom, &size);

	if (!name || strlen(name) != size)
		return NULL;
	for (size_t i = 0; i < ARRAY_SIZE(functions); i++) {
		const struct spec_function *function = &functions[i];

		if ((function->arity == SPEC_ANY_ARITY ? arity > 0 :
							 arity == (size_t)function->arity) &&
		    !strcmp(function->name, name))
			return function;
	}
	return NULL;
}
