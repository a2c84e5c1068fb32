/* The parser's tokens: punctuation, atoms, numbers and strings. */
#include <string.h>

#include "term/digits.h"
#include "term/parse.h"
#include "term/utf8.h"

static perch_term fail_with(struct parser *parser, int error, const char *at, const char *cause)
{
	if (!parser->error) {
		parser->error = error;
		parser->error_at = at;
		parser->cause = cause;
	}
	return PERCH_NONE;
}

perch_term parser_fail(struct parser *parser, const char *at, const char *cause)
{
	return fail_with(parser, -EINVAL, at, cause);
}

perch_term parser_built(struct parser *parser, perch_term term)
{
	return term ?: fail_with(parser, -ENOMEM, parser->at, "out of memory");
}

static int byte_at(const struct parser *parser, size_t ahead)
{
	return ahead < (size_t)(parser->end - parser->at) ? (unsigned char)parser->at[ahead] : -1;
}

static bool digit_at(const struct parser *parser, size_t ahead, unsigned int base)
{
	return term_digit_value(byte_at(parser, ahead)) < base;
}

int parser_peek(struct parser *parser)
{
	for (bool comment = false;; parser->at++) {
		int c = byte_at(parser, 0);

		comment = c == '%' || (comment && c != '\n');
		if (c < 0 || !(comment || c == ' ' || (c >= '\t' && c <= '\r')))
			return c;
	}
}

bool parser_accept(struct parser *parser, const char *token)
{
	size_t size = strlen(token);

	if (parser_peek(parser) != token[0] || size > (size_t)(parser->end - parser->at) ||
	    memcmp(parser->at, token, size) != 0)
		return false;
	parser->at += size;
	return true;
}

bool parser_expect(struct parser *parser, const char *token, const char *cause)
{
	return parser_accept(parser, token) || parser_fail(parser, parser->at, cause);
}

static int32_t fail_character(struct parser *parser, const char *at, const char *cause)
{
	parser_fail(parser, at, cause);
	return -1;
}

/* Reads up to @most digits, and stops early once the value is too large for a character. */
static uint32_t escape_digits(struct parser *parser, unsigned int base, size_t most)
{
	uint32_t code = 0;

	for (; most && code <= 0x10ffff && digit_at(parser, 0, base); most--)
		code = code * base + term_digit_value(*parser->at++);
	return code;
}

static int32_t hex_escape(struct parser *parser, const char *start)
{
	uint32_t code;

	if (digit_at(parser, 0, 16) && digit_at(parser, 1, 16))
		return (int32_t)escape_digits(parser, 16, 2);
	if (byte_at(parser, 0) != '{' || !digit_at(parser, 1, 16))
		return fail_character(parser, start, "expected \\xHH or \\x{H...}");
	parser->at++;
	code = escape_digits(parser, 16, SIZE_MAX);
	if (!utf8_is_character(code) || byte_at(parser, 0) != '}')
		return fail_character(parser, start, "this escape is no Unicode character");
	parser->at++;
	return (int32_t)code;
}

static int32_t plain_character(struct parser *parser)
{
	int32_t code;

	if (parser->at == parser->end)
		return fail_character(parser, parser->at, "expected a character");
	code = utf8_decode(&parser->at, parser->end);
	return code < 0 ? fail_character(parser, parser->at, "invalid UTF-8") : code;
}

static int32_t character(struct parser *parser)
{
	const char *start = parser->at, *escape;
	int32_t code = plain_character(parser);

	if (code != '\\')
		return code;
	if (digit_at(parser, 0, 8))
		return (int32_t)escape_digits(parser, 8, 3);
	code = plain_character(parser);
	if (code == 'x')
		return hex_escape(parser, start);
	if (code == '^') {
		code = plain_character(parser);
		return code < 0 ? code : code == '?' ? 0x7f : code & 31;
	}
	escape = code > 0 && code < 0x80 ? strchr(TERM_ESCAPES, code) : NULL;
	return escape ? (unsigned char)TERM_ESCAPED[escape - TERM_ESCAPES] : code;
}

int32_t parser_quoted_character(struct parser *parser, const char *start)
{
	while (byte_at(parser, 0) == *start) {
		parser->at++;
		/* Adjacent strings are one. */
		if (*start != '"' || !parser_accept(parser, "\""))
			return -1;
	}
	if (parser->at == parser->end)
		return fail_character(parser, start, "this quote is never closed");
	return character(parser);
}

static bool is_lower(int32_t code)
{
	return (code >= 'a' && code <= 'z') || (code >= 0xdf && code <= 0xff && code != 0xf7);
}

static bool is_name_character(int32_t code)
{
	return is_lower(code) || (code >= '@' && code <= 'Z') || (code >= '0' && code <= '9') ||
	       code == '_' || (code >= 0xc0 && code <= 0xde && code != 0xd7);
}

size_t term_bare_atom_size(const char *text, const char *end)
{
	const char *at = text;

	for (const char *next = text; next < end; at = next) {
		int32_t code = utf8_decode(&next, end);

		if (at == text ? !is_lower(code) : !is_name_character(code))
			break;
	}
	return at - text;
}

static perch_term intern(struct parser *parser, const char *start, const char *name, size_t size)
{
	perch_term atom = term_atom(name, size, parser->allow_holes);

	if (!atom && errno == ENOSPC)
		return fail_with(parser, -ENOSPC, start, "the atom table is full");
	if (!atom && errno == ENAMETOOLONG)
		return parser_fail(parser, start, "an atom has at most 255 characters");
	return parser_built(parser, atom);
}

perch_term parser_atom(struct parser *parser)
{
	bool quoted = parser_peek(parser) == '\'';
	char name[TERM_ATOM_MAX_BYTES + 4];
	const char *start = parser->at;
	size_t size = 0;

	if (!quoted) {
		size = term_bare_atom_size(start, parser->end);
		parser->at += size;
		return size ? intern(parser, start, start, size) :
			      parser_fail(parser, start, "expected an atom");
	}
	parser->at++;
	while (size <= TERM_ATOM_MAX_BYTES) {
		int32_t code = parser_quoted_character(parser, start);

		if (code < 0)
			break;
		size += utf8_encode(code, name + size);
	}
	return parser->error ? PERCH_NONE : intern(parser, start, name, size);
}

perch_term parser_string(struct parser *parser)
{
	perch_term list = PERCH_NIL, *tail = &list;
	const char *start = parser->at++;

	for (int32_t code; (code = parser_quoted_character(parser, start)) >= 0;) {
		*tail = parser_built(parser,
				     perch_cons(parser->heap, PERCH_SMALL(code), PERCH_NIL));
		if (!*tail)
			break;
		tail = term_words(*tail) + 1;
	}
	return parser->error ? PERCH_NONE : list;
}

static void skip_digits(struct parser *parser, unsigned int base)
{
	while (digit_at(parser, 0, base) ||
	       (byte_at(parser, 0) == '_' && digit_at(parser, 1, base)))
		parser->at++;
}

static perch_term integer(struct parser *parser, unsigned int base, bool negative)
{
	const char *start = parser->at;
	perch_term term = PERCH_NONE;

	if (!digit_at(parser, 0, base))
		return parser_fail(parser, start, "expected a digit");
	skip_digits(parser, base);
	if (term_integer_from_digits(parser->heap, start, parser->at - start, base, negative,
				     &term) == -E2BIG)
		return parser_fail(parser, start, "this integer has too many digits");
	return parser_built(parser, term);
}

/* At the point. */
static perch_term fraction(struct parser *parser, const char *start, bool negative)
{
	double value = 0;
	int error;

	parser->at++;
	skip_digits(parser, 10);
	if ((byte_at(parser, 0) | 0x20) == 'e') {
		parser->at += 1 + (byte_at(parser, 1) == '-' || byte_at(parser, 1) == '+');
		if (!digit_at(parser, 0, 10))
			return parser_fail(parser, parser->at, "expected an exponent");
		skip_digits(parser, 10);
	}
	error = term_float_from_text(start, parser->at - start, &value);
	if (error == -ENOMEM)
		return parser_built(parser, PERCH_NONE);
	if (error)
		return parser_fail(parser, start, "this float is out of range");
	return parser_built(parser, perch_float(parser->heap, negative ? -value : value));
}

perch_term parser_number(struct parser *parser)
{
	bool negative = parser_accept(parser, "-");
	const char *start;
	perch_term whole;

	if (!negative)
		parser_accept(parser, "+");
	if (parser_accept(parser, "$")) {
		int32_t code = character(parser);

		return code < 0 ? PERCH_NONE : PERCH_SMALL(negative ? -code : code);
	}
	start = parser->at;
	whole = integer(parser, 10, negative);
	if (whole && byte_at(parser, 0) == '.' && digit_at(parser, 1, 10))
		return fraction(parser, start, negative);
	if (whole && byte_at(parser, 0) == '#') {
		int64_t base = perch_is_small(whole) ? perch_small_value(whole) : 0;

		base = negative ? -base : base;
		if (base < 2 || base > 36)
			return parser_fail(parser, start, "a base is from 2 to 36");
		parser->at++;
		return integer(parser, base, negative);
	}
	return whole;
}
