/* Conversion between numbers and digits. */
#include "term/digits.h"

#include <locale.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LIMB_DIGITS 19
#define LIMB_DECIMAL 10000000000000000000ULL
#define FLOAT_MAX_TEXT 1200

static void pack_digits(uint64_t *limbs, const char *digits, size_t size, unsigned int width)
{
	size_t bit = 0;

	while (size--) {
		uint64_t value = term_digit_value(digits[size]);

		if (digits[size] == '_')
			continue;
		limbs[bit / 64] |= value << bit % 64;
		if (bit % 64 + width > 64)
			limbs[bit / 64 + 1] |= value >> 1 >> (63 - bit % 64);
		bit += width;
	}
}

static void accumulate_digits(uint64_t *limbs, const char *digits, size_t size, unsigned int base)
{
	size_t count = 0;

	for (size_t at = 0; at < size;) {
		unsigned __int128 carry = 0;
		uint64_t scale = 1;

		for (; at < size && scale <= UINT64_MAX / 36; at++) {
			if (digits[at] != '_') {
				carry = carry * base + term_digit_value(digits[at]);
				scale *= base;
			}
		}
		for (size_t i = 0; i < count; i++, carry >>= 64) {
			carry += (unsigned __int128)limbs[i] * scale;
			limbs[i] = (uint64_t)carry;
		}
		if (carry)
			limbs[count++] = (uint64_t)carry;
	}
}

int term_integer_from_digits(struct perch_heap *heap, const char *digits, size_t size,
			     unsigned int base, bool negative, perch_term *integer)
{
	unsigned int width = 32 - __builtin_clz(base - 1);
	size_t count = DIV_ROUND_UP(size * width, 64);
	bool binary = base == 1u << width;
	uint64_t local[2], *limbs = local + 1;

	if (binary ? count > TERM_BIG_MAX_LIMBS : size > TERM_DECIMAL_MAX_DIGITS)
		return -E2BIG;
	/* What is certainly small needs no heap. */
	if (size * width > 60)
		limbs = term_big_start(heap, count);
	if (!limbs)
		return -ENOMEM;
	memset(limbs, 0, count * sizeof(*limbs));
	if (binary)
		pack_digits(limbs, digits, size, width);
	else
		accumulate_digits(limbs, digits, size, base);
	*integer = term_big_finish(limbs, count, negative);
	return 0;
}

static uint64_t divide(uint64_t *limbs, size_t count, uint64_t divisor)
{
	uint64_t remainder = 0;

	while (count--) {
		unsigned __int128 dividend = (unsigned __int128)remainder << 64 | limbs[count];

		limbs[count] = (uint64_t)(dividend / divisor);
		remainder = (uint64_t)dividend - limbs[count] * divisor;
	}
	return remainder;
}

char *term_integer_to_decimal(const struct term_integer *integer)
{
	size_t count = integer->count, room = (count + 1) * (LIMB_DIGITS + 1) + 1;
	uint64_t *limbs = calloc(1, count * sizeof(*limbs) + room);
	char *digit;

	if (!limbs)
		return NULL;
	digit = (char *)(limbs + count) + room - 1;
	memcpy(limbs, integer->limbs, count * sizeof(*limbs));
	do {
		uint64_t group = divide(limbs, count, LIMB_DECIMAL);

		count -= count && !limbs[count - 1];
		for (int i = 0; i < LIMB_DIGITS && (count || group || !i); i++, group /= 10)
			*--digit = (char)('0' + group % 10);
	} while (count);
	return memmove(limbs, digit, strlen(digit) + 1);
}

int term_float_from_text(const char *text, size_t size, double *value)
{
	char copy[FLOAT_MAX_TEXT + 1], *end;
	size_t length = 0;
	locale_t plain;

	if (size > FLOAT_MAX_TEXT)
		return -ERANGE;
	for (size_t i = 0; i < size; i++)
		if (text[i] != '_')
			copy[length++] = text[i];
	copy[length] = '\0';
	plain = newlocale(LC_ALL_MASK, "C", NULL);
	if (!plain)
		return -ENOMEM;
	*value = strtod_l(copy, &end, plain);
	freelocale(plain);
	if (!length || end != copy + length)
		return -EINVAL;
	return isfinite(*value) ? 0 : -ERANGE;
}

/* Writes the fewest digits that give @magnitude back, and returns the first one's power of ten. */
static int shortest_digits(double magnitude, char digits[TERM_FLOAT_TEXT_SIZE])
{
	int exponent = 0, count = 0;

	/* Fifteen digits of a normal double are its shortest form padded with zeros, if that fits. */
	for (int precision = isnormal(magnitude) ? 15 : 1; precision <= 17; precision++) {
		char text[2 * TERM_FLOAT_TEXT_SIZE];
		const char *at = text;

		snprintf(text, sizeof(text), "%.*e", precision - 1, magnitude);
		for (count = 0; *at != 'e'; at++)
			if (term_digit_value(*at) < 10)
				digits[count++] = *at;
		exponent = (int)strtol(at + 1, NULL, 10);
		if (strtod(text, NULL) == magnitude)
			break;
	}
	while (count > 1 && digits[count - 1] == '0')
		count--;
	digits[count] = '\0';
	return exponent;
}

void term_float_to_text(double value, char text[TERM_FLOAT_TEXT_SIZE])
{
	static const char zeros[] = "0000000000000000";
	char digits[TERM_FLOAT_TEXT_SIZE] = "";
	int exponent = shortest_digits(fabs(value), digits), count = (int)strlen(digits);
	int whole = exponent + 1, room = TERM_FLOAT_TEXT_SIZE - 1, length;

	if (signbit(value))
		*text++ = '-';
	length = snprintf(text, room, "%c.%.16se%d", digits[0], count > 1 ? digits + 1 : "0",
			  exponent);
	/* Plain notation wins unless it is longer, or would show digits that mean nothing. */
	if (whole <= 0 && 2 - whole + count <= length)
		snprintf(text, room, "0.%.*s%.17s", min(-whole, 8), zeros, digits);
	else if (whole > 0 && whole < count)
		memcpy(mempcpy(mempcpy(text, digits, whole), ".", 1), digits + whole,
		       count - whole + 1);
	else if (whole >= count && whole + 2 <= length && fabs(value) < 0x1p53)
		memcpy(mempcpy(mempcpy(text, digits, count), zeros, whole - count), ".0", 3);
}
