/* Building, adding and comparing numbers. An integer that can be small always is. */
#include "term/number.h"

#include <math.h>
#include <string.h>

#define DOUBLE_EXACT 0x1p53
#define DOUBLE_MAX_LIMBS 17

void term_integer_of(perch_term term, struct term_integer *integer)
{
	if (perch_is_small(term)) {
		int64_t value = perch_small_value(term);

		integer->small = value < 0 ? -value : value;
		integer->limbs = &integer->small;
		integer->count = value != 0;
		integer->negative = value < 0;
	} else {
		integer->limbs = term_words(term) + 1;
		integer->count = term_header_words(term_words(term)[0]);
		integer->negative = perch_kind_of(term) == PERCH_KIND_BIG_NEGATIVE;
	}
}

uint64_t *term_big_start(struct perch_heap *heap, size_t count)
{
	perch_term *words = perch_heap_alloc(heap, count + 1);

	return words ? words + 1 : NULL;
}

perch_term term_big_finish(uint64_t *limbs, size_t count, bool negative)
{
	while (count && !limbs[count - 1])
		count--;
	if (!count)
		return PERCH_SMALL(0);
	if (count == 1 && limbs[0] - negative <= PERCH_SMALL_MAX)
		return PERCH_SMALL(negative ? -limbs[0] : limbs[0]);
	if (count > TERM_BIG_MAX_LIMBS)
		return PERCH_NONE;
	limbs[-1] = PERCH_HEADER((PERCH_KIND_BIG_POSITIVE + negative), count);
	return (uintptr_t)(limbs - 1);
}

perch_term perch_bigint(perch_ctx ctx, bool negative, const uint64_t *limbs, size_t count)
{
	uint64_t *copy = count > TERM_BIG_MAX_LIMBS ? NULL : term_big_start(ctx.heap, count);

	if (!copy)
		return PERCH_NONE;
	if (count)
		memcpy(copy, limbs, count * sizeof(*limbs));
	return term_big_finish(copy, count, negative);
}

perch_term perch_float(perch_ctx ctx, double value)
{
	perch_term *words = isfinite(value) ? perch_heap_alloc(ctx.heap, 2) : NULL;

	if (!words)
		return PERCH_NONE;
	words[0] = PERCH_HEADER(PERCH_KIND_FLOAT, 1);
	memcpy(words + 1, &value, sizeof(value));
	return (uintptr_t)words;
}

static int compare_magnitudes(const struct term_integer *a, const struct term_integer *b)
{
	if (a->count != b->count)
		return TERM_ORDER(a->count, b->count);
	for (size_t i = a->count; i-- > 0;)
		if (a->limbs[i] != b->limbs[i])
			return TERM_ORDER(a->limbs[i], b->limbs[i]);
	return 0;
}

static int compare_integers(const struct term_integer *a, const struct term_integer *b)
{
	if (a->negative != b->negative)
		return a->negative ? -1 : 1;
	return a->negative ? compare_magnitudes(b, a) : compare_magnitudes(a, b);
}

static double to_double(perch_term number)
{
	struct term_integer integer;
	double value = 0;

	if (perch_get_float(number, &value))
		return value;
	term_integer_of(number, &integer);
	for (size_t i = integer.count; i-- > 0;)
		value = value * 0x1p64 + (double)integer.limbs[i];
	return integer.negative ? -value : value;
}

/* From 2^53 up a float is an integer, and is compared as one so that nothing is rounded. */
static int compare_integer_with_float(perch_term integer, perch_term real)
{
	uint64_t limbs[DOUBLE_MAX_LIMBS] = { 0 }, bits = term_words(real)[1];
	struct term_integer a, b = { .limbs = limbs, .negative = bits >> 63 };
	unsigned int shift = (bits >> 52 & 0x7ff) - 1075;
	double value = to_double(real);
	unsigned __int128 mantissa;

	if (value > -DOUBLE_EXACT && value < DOUBLE_EXACT) {
		double rounded = to_double(integer);

		return TERM_ORDER(rounded, value);
	}
	mantissa = (unsigned __int128)((bits & ((1ULL << 52) - 1)) | 1ULL << 52) << shift % 64;
	limbs[shift / 64] = (uint64_t)mantissa;
	limbs[shift / 64 + 1] = (uint64_t)(mantissa >> 64);
	b.count = shift / 64 + (mantissa >> 64 ? 2 : 1);
	term_integer_of(integer, &a);
	return compare_integers(&a, &b);
}

int term_compare_numbers(perch_term a, perch_term b, bool exact)
{
	struct term_integer left, right;
	double x, y;

	if (perch_get_float(a, &x) && perch_get_float(b, &y)) {
		if (exact && x == y)
			return TERM_ORDER(term_words(b)[1], term_words(a)[1]);
		return TERM_ORDER(x, y);
	}
	if (perch_is_float(b))
		return exact ? -1 : compare_integer_with_float(a, b);
	if (perch_is_float(a))
		return exact ? 1 : -compare_integer_with_float(b, a);
	term_integer_of(a, &left);
	term_integer_of(b, &right);
	return compare_integers(&left, &right);
}

static perch_term add_integers(struct perch_heap *heap, const struct term_integer *larger,
			       const struct term_integer *smaller)
{
	uint64_t *sum = term_big_start(heap, larger->count + 1);
	bool subtract = larger->negative != smaller->negative;
	__int128 carry = 0;

	if (!sum)
		return PERCH_NONE;
	for (size_t i = 0; i < larger->count; i++) {
		__int128 limb = i < smaller->count ? smaller->limbs[i] : 0;

		carry += larger->limbs[i] + (subtract ? -limb : limb);
		sum[i] = (uint64_t)carry;
		carry >>= 64;
	}
	sum[larger->count] = (uint64_t)carry;
	return term_big_finish(sum, larger->count + 1, larger->negative);
}

perch_term perch_add(perch_ctx ctx, perch_term a, perch_term b)
{
	struct term_integer left, right;

	if (perch_is_small(a) && perch_is_small(b))
		return perch_int(ctx, perch_small_value(a) + perch_small_value(b));
	if (!perch_is_number(a) || !perch_is_number(b))
		return PERCH_NONE;
	if (perch_is_float(a) || perch_is_float(b))
		return perch_float(ctx, to_double(a) + to_double(b));
	term_integer_of(a, &left);
	term_integer_of(b, &right);
	if (compare_magnitudes(&left, &right) < 0)
		return add_integers(ctx.heap, &right, &left);
	return add_integers(ctx.heap, &left, &right);
}
