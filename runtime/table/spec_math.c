/* Arithmetic. What does not fit a machine word is done in two's complement, at a fixed width. */
#include "table/spec_math.h"

#include <string.h>

#include "term/number.h"

/* Room for any product, and its sign. */
#define OPERAND_LIMBS (SPEC_INTEGER_BITS / 64)
#define WIDE_LIMBS (2 * OPERAND_LIMBS + 1)

struct wide {
	size_t count;
	uint64_t limbs[WIDE_LIMBS];
};

static bool is_negative(const struct wide *wide)
{
	return wide->limbs[wide->count - 1] >> 63;
}

static void negate_wide(struct wide *wide)
{
	bool carry = true;

	for (size_t i = 0; i < wide->count; i++) {
		wide->limbs[i] = ~wide->limbs[i] + carry;
		carry &= !wide->limbs[i];
	}
}

static void widen(const struct term_integer *integer, size_t count, bool with_sign,
		  struct wide *wide)
{
	wide->count = count;
	memset(wide->limbs, 0, count * sizeof(uint64_t));
	memcpy(wide->limbs, integer->limbs, integer->count * sizeof(uint64_t));
	if (with_sign && integer->negative)
		negate_wide(wide);
}

static perch_term narrow(struct spec *spec, struct wide *wide)
{
	bool negative = is_negative(wide);

	if (negative)
		negate_wide(wide);
	return perch_bigint(&spec->scratch, negative, wide->limbs, wide->count);
}

static perch_term too_large(struct spec *spec)
{
	spec->error = -E2BIG;
	return PERCH_NONE;
}

/* A limb at any position, of a number that goes on for ever at both ends. */
static uint64_t limb_at(const struct wide *wide, int64_t at)
{
	if (at < 0)
		return 0;
	return (size_t)at < wide->count ? wide->limbs[at] : -(uint64_t)is_negative(wide);
}

static perch_term shift(struct spec *spec, perch_term number, int64_t left)
{
	struct term_integer integer;
	struct wide from, to;

	term_integer_of(number, &integer);
	if (!integer.count)
		return number;
	if (integer.count > OPERAND_LIMBS || left > SPEC_INTEGER_BITS)
		return too_large(spec);
	widen(&integer, integer.count + 1, true, &from);
	to.count = from.count + DIV_ROUND_UP(max(left, (int64_t)0), 64);
	for (size_t i = 0; i < to.count; i++) {
		int64_t at = (int64_t)i + (-left >> 6);
		unsigned __int128 pair = (unsigned __int128)limb_at(&from, at + 1) << 64 |
					 limb_at(&from, at);

		to.limbs[i] = (uint64_t)(pair >> (-left & 63));
	}
	return narrow(spec, &to);
}

static void multiply(const struct term_integer *a, const struct term_integer *b,
		     struct wide *product)
{
	for (size_t i = 0; i < a->count; i++) {
		unsigned __int128 carry = 0;

		for (size_t j = 0; j < b->count; j++) {
			carry += (unsigned __int128)a->limbs[i] * b->limbs[j] +
				 product->limbs[i + j];
			product->limbs[i + j] = (uint64_t)carry;
			carry >>= 64;
		}
		product->limbs[i + b->count] = (uint64_t)carry;
	}
}

/* Long division of magnitudes, a bit at a time. Both results start as zero. */
static void divide(const struct term_integer *a, const struct wide *divisor, struct wide *quotient,
		   struct wide *rest)
{
	for (size_t bit = a->count * 64; bit--;) {
		uint64_t incoming = a->limbs[bit / 64] >> bit % 64 & 1, less[WIDE_LIMBS];
		__int128 borrow = 0;

		for (size_t i = 0; i < rest->count; i++) {
			uint64_t outgoing = rest->limbs[i] >> 63;

			rest->limbs[i] = rest->limbs[i] << 1 | incoming;
			incoming = outgoing;
			borrow += (__int128)rest->limbs[i] - divisor->limbs[i];
			less[i] = (uint64_t)borrow;
			borrow >>= 64;
		}
		if (!borrow) {
			memcpy(rest->limbs, less, rest->count * sizeof(*less));
			quotient->limbs[bit / 64] |= UINT64_C(1) << bit % 64;
		}
	}
}

static int64_t bitwise(enum math_operation operation, int64_t a, int64_t b)
{
	if (operation == MATH_AND)
		return a & b;
	return operation == MATH_OR ? a | b : a ^ b;
}

static perch_term of_large(struct spec *spec, enum math_operation operation, perch_term left,
			   perch_term right)
{
	struct wide x = { 0 }, y, rest = { 0 };
	struct term_integer a, b;

	term_integer_of(left, &a);
	term_integer_of(right, &b);
	if (max(a.count, b.count) > OPERAND_LIMBS)
		return too_large(spec);
	x.count = a.count + b.count + 1;
	rest.count = x.count;
	widen(&b, x.count, operation >= MATH_AND, &y);
	activation_sched(spec->act)->budget -= (int)(x.count * x.count);
	if (operation >= MATH_AND) {
		widen(&a, x.count, true, &x);
		for (size_t i = 0; i < x.count; i++)
			x.limbs[i] = bitwise(operation, (int64_t)x.limbs[i], (int64_t)y.limbs[i]);
		return narrow(spec, &x);
	}
	if (operation == MATH_MULTIPLY)
		multiply(&a, &b, &x);
	else
		divide(&a, &y, &x, &rest);
	if (operation == MATH_REM)
		return perch_bigint(&spec->scratch, a.negative, rest.limbs, rest.count);
	return perch_bigint(&spec->scratch, a.negative != b.negative, x.limbs, x.count);
}

static perch_term of_integers(struct spec *spec, enum math_operation operation, perch_term left,
			      perch_term right)
{
	int64_t a = perch_small_value(left), b = perch_small_value(right), product;

	if (operation >= MATH_SHIFT_LEFT) {
		if (!perch_is_small(right))
			b = term_compare(right, PERCH_SMALL(0)) * PERCH_SMALL_MAX;
		return shift(spec, left, operation == MATH_SHIFT_LEFT ? b : -b);
	}
	if ((operation == MATH_DIV || operation == MATH_REM) && right == PERCH_SMALL(0))
		return PERCH_NONE;
	if (!perch_is_small(left) || !perch_is_small(right))
		return of_large(spec, operation, left, right);
	if (operation >= MATH_AND)
		return PERCH_SMALL(bitwise(operation, a, b));
	if (operation != MATH_MULTIPLY)
		return perch_int(&spec->scratch, operation == MATH_DIV ? a / b : a % b);
	if (__builtin_mul_overflow(a, b, &product))
		return of_large(spec, operation, left, right);
	return perch_int(&spec->scratch, product);
}

/* False for an integer beyond the range of floats. */
static bool real_of(struct spec *spec, perch_term number, double *real)
{
	return perch_get_float(number, real) ||
	       perch_get_float(perch_add(&spec->scratch, number, perch_float(&spec->scratch, 0)),
			       real);
}

static perch_term negate(struct spec *spec, perch_term number)
{
	struct term_integer integer;
	double real;

	if (perch_get_float(number, &real))
		return perch_float(&spec->scratch, -real);
	term_integer_of(number, &integer);
	return perch_bigint(&spec->scratch, !integer.negative, integer.limbs, integer.count);
}

perch_term spec_arithmetic(const struct spec_call *call)
{
	perch_term left = call->arguments[0], right = call->arguments[1];
	enum math_operation operation = call->variant;
	struct spec *spec = call->spec;
	double a, b;

	if (!perch_is_number(left) || !perch_is_number(right))
		return PERCH_NONE;
	if (operation <= MATH_SUBTRACT)
		return perch_add(&spec->scratch, left,
				 operation == MATH_ADD ? right : negate(spec, right));
	if (operation != MATH_DIVIDE && perch_is_int(left) && perch_is_int(right))
		return of_integers(spec, operation, left, right);
	if (operation > MATH_DIVIDE || !real_of(spec, left, &a) || !real_of(spec, right, &b))
		return PERCH_NONE;
	if (operation == MATH_MULTIPLY)
		return perch_float(&spec->scratch, a * b);
	return b == 0 ? PERCH_NONE : perch_float(&spec->scratch, a / b);
}

static perch_term to_integer(struct spec *spec, enum math_operation operation, double real)
{
	int64_t whole, exponent = 0;
	double fraction;

	/* From 2^53 up a float has no fraction, and halving it is exact. */
	for (; real >= 0x1p59 || real <= -0x1p59; exponent++)
		real /= 2;
	whole = (int64_t)real;
	fraction = real - (double)whole;
	if (operation == MATH_ROUND)
		whole += (fraction >= 0.5) - (fraction <= -0.5);
	else if (operation == MATH_FLOOR)
		whole -= fraction < 0;
	else if (operation == MATH_CEIL)
		whole += fraction > 0;
	return exponent ? shift(spec, PERCH_SMALL(whole), exponent) : PERCH_SMALL(whole);
}

perch_term spec_convert(const struct spec_call *call)
{
	perch_term number = call->arguments[0];
	struct spec *spec = call->spec;
	double real;

	if (!perch_is_number(number))
		return PERCH_NONE;
	switch (call->variant) {
	case MATH_PLUS:
		return number;
	case MATH_NEGATE:
		return negate(spec, number);
	case MATH_ABS:
		return term_compare(number, PERCH_SMALL(0)) < 0 ? negate(spec, number) : number;
	case MATH_NOT:
		if (!perch_is_int(number))
			return PERCH_NONE;
		return perch_add(&spec->scratch, negate(spec, number), PERCH_SMALL(-1));
	case MATH_FLOAT:
		return real_of(spec, number, &real) ? perch_float(&spec->scratch, real) :
						      PERCH_NONE;
	default:
		return perch_get_float(number, &real) ? to_integer(spec, call->variant, real) :
							number;
	}
}
