/* Numbers to and from digits, whatever the locale. */
#ifndef TERM_DIGITS_H
#define TERM_DIGITS_H

#include "term/number.h"

/* Conversion is quadratic in a base that is no power of two, and so has these limits. */
#define TERM_DECIMAL_MAX_DIGITS 100000
#define TERM_DECIMAL_MAX_LIMBS 4096

#define TERM_FLOAT_TEXT_SIZE 32

/* 0 to 35, or 36 for a character that is no digit. */
static inline unsigned int term_digit_value(int c)
{
	if (c >= '0' && c <= '9')
		return c - '0';
	c |= 0x20;
	return c >= 'a' && c <= 'z' ? c - 'a' + 10 : 36;
}

/* Reads valid digits, skipping underscores. 0, -E2BIG or -ENOMEM. */
int term_integer_from_digits(struct perch_heap *heap, const char *digits, size_t size,
			     unsigned int base, bool negative, perch_term *integer);

/* The magnitude in decimal, from malloc(); or NULL. */
char *term_integer_to_decimal(const struct term_integer *integer);

/* Reads all of a float's text, skipping underscores. 0, -EINVAL, -ERANGE or -ENOMEM. */
int term_float_from_text(const char *text, size_t size, double *value);

/* The shortest text that reads back as @value, laid out as Erlang does. */
void term_float_to_text(double value, char text[TERM_FLOAT_TEXT_SIZE]);

#endif
