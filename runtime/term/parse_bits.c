/* The parser's bit syntax: segments that are integers, floats or strings. */
#include <string.h>

#include "term/number.h"
#include "term/parse.h"
#include "term/stack.h"
#include "term/utf8.h"

struct builder {
	struct parser *parser;
	struct term_stack bytes;
	size_t bits;
};

struct segment {
	const char *start;
	unsigned int size;
	bool sized, little, utf8, real;
};

/* The low @count bits of @value, most significant first. */
static void append_bits(struct builder *builder, uint64_t value, unsigned int count)
{
	for (; count; builder->bits++) {
		unsigned int used = builder->bits % 8;
		unsigned char *byte = used ? term_stack_top(&builder->bytes, 1) :
					     term_stack_push(&builder->bytes, 1);

		if (!byte) {
			parser_built(builder->parser, PERCH_NONE);
			return;
		}
		*byte = (used ? *byte : 0) | (value >> --count & 1) << (7 - used);
	}
}

static void append_word(struct builder *builder, const struct segment *segment, uint64_t value)
{
	unsigned int count = segment->size;

	for (; segment->little && count > 8; count -= 8, value >>= 8)
		append_bits(builder, value, 8);
	append_bits(builder, value, count);
}

static const char *append_float(struct builder *builder, const struct segment *segment,
				perch_term value)
{
	perch_term real = perch_add(builder->parser->heap, value,
				    perch_float(builder->parser->heap, -0.0));
	uint32_t narrow_bits;
	double wide;
	float narrow;

	if (!perch_get_float(real, &wide))
		return "this float is out of range";
	if (segment->size == 64) {
		append_word(builder, segment, term_words(real)[1]);
		return NULL;
	}
	if (segment->size != 32)
		return "a float has 32 or 64 bits";
	narrow = (float)wide;
	memcpy(&narrow_bits, &narrow, sizeof(narrow));
	append_word(builder, segment, narrow_bits);
	return NULL;
}

/* Erlang drops the bits that do not fit; here they are an error. Returns its cause, or NULL. */
static const char *append_value(struct builder *builder, const struct segment *segment,
				perch_term value)
{
	struct term_integer integer;
	uint64_t magnitude;
	char bytes[4];

	if (segment->real)
		return append_float(builder, segment, value);
	if (!perch_is_int(value))
		return "a float needs /float";
	if (segment->utf8) {
		if (!perch_get_uint(value, &magnitude) || !utf8_is_character(magnitude))
			return "this is no Unicode character";
		for (size_t i = 0, size = utf8_encode(magnitude, bytes); i < size; i++)
			append_bits(builder, (unsigned char)bytes[i], 8);
		return NULL;
	}
	term_integer_of(value, &integer);
	magnitude = integer.count ? integer.limbs[0] : 0;
	if (integer.count > 1 ||
	    (((unsigned __int128)magnitude << integer.negative) - integer.negative) >>
		    segment->size)
		return *segment->start == '"' ? "this string needs /utf8" :
						"this value does not fit its segment";
	append_word(builder, segment, integer.negative ? -magnitude : magnitude);
	return NULL;
}

static void append(struct builder *builder, const struct segment *segment, perch_term value)
{
	const char *cause = append_value(builder, segment, value);

	if (cause)
		parser_fail(builder->parser, segment->start, cause);
}

static void read_type(struct parser *parser, struct segment *segment)
{
	if (parser_accept(parser, "utf8"))
		segment->utf8 = true;
	else if (parser_accept(parser, "float"))
		segment->real = true;
	else if (parser_accept(parser, "little"))
		segment->little = true;
	else if (!parser_accept(parser, "big") && !parser_accept(parser, "integer") &&
		 !parser_accept(parser, "signed") && !parser_accept(parser, "unsigned"))
		parser_fail(parser, parser->at,
			    "expected integer, float, utf8, big, little, signed or unsigned");
}

static void read_options(struct parser *parser, struct segment *segment)
{
	if (parser_accept(parser, ":")) {
		const char *start = parser->at;
		uint64_t size = 0;

		if (!perch_get_uint(parser_number(parser), &size) || size > 64)
			parser_fail(parser, start, "a segment has 0 to 64 bits");
		segment->size = size;
		segment->sized = true;
	}
	if (parser_accept(parser, "/")) {
		do
			read_type(parser, segment);
		while (!parser->error && parser_accept(parser, "-"));
	}
	if (segment->utf8 && (segment->sized || segment->real))
		parser_fail(parser, segment->start, "utf8 takes no size and no other type");
	if (!segment->sized)
		segment->size = segment->real ? 64 : 8;
}

/* Its options come after a string, so that is read twice rather than kept. */
static void read_string_segment(struct builder *builder, struct segment *segment)
{
	struct parser *parser = builder->parser;
	const char *resume;
	int32_t code;

	parser->at++;
	while (parser_quoted_character(parser, segment->start) >= 0)
		continue;
	read_options(parser, segment);
	resume = parser->at;
	parser->at = segment->start + 1;
	while (!parser->error && (code = parser_quoted_character(parser, segment->start)) >= 0)
		append(builder, segment, PERCH_SMALL(code));
	parser->at = resume;
}

static void read_segment(struct builder *builder)
{
	struct parser *parser = builder->parser;
	bool string = parser_peek(parser) == '"';
	struct segment segment = { .start = parser->at };
	perch_term value;

	if (string) {
		read_string_segment(builder, &segment);
		return;
	}
	value = parser_number(parser);
	read_options(parser, &segment);
	if (!parser->error)
		append(builder, &segment, value);
}

perch_term parser_bits(struct parser *parser)
{
	struct builder builder = { .parser = parser };
	perch_term term = PERCH_NONE;

	term_stack_init(&builder.bytes);
	if (!parser_accept(parser, ">>")) {
		do
			read_segment(&builder);
		while (!parser->error && parser_accept(parser, ","));
		parser_expect(parser, ">>", "expected ',' or '>>'");
	}
	if (!parser->error)
		term = parser_built(parser, perch_bitstring(parser->heap, builder.bytes.base,
							    builder.bits));
	term_stack_free(&builder.bytes);
	return term;
}
