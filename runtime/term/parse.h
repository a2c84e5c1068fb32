/* What the parts of the parser share with each other, the printer and the pattern compiler. */
#ifndef TERM_PARSE_H
#define TERM_PARSE_H

#include <perch/text.h>

#include "term/term.h"

/* The letters that may follow a backslash, and what each stands for. */
#define TERM_ESCAPES "bdefnrstv"
#define TERM_ESCAPED "\b\177\033\f\n\r \t\v"

struct parser {
	struct perch_heap *heap;
	const char *at, *end;
	bool allow_holes;
	size_t holes;
	/* The first failure. Every function that fails returns PERCH_NONE, false or -1. */
	int error;
	const char *error_at, *cause;
};

/* In a pattern, the hole ~LETTER or _ is an immediate that carries its letter and position. */
static inline perch_term term_hole(char letter, size_t position)
{
	return PERCH_IMMEDIATE(TERM_TAG_SPARE, position << 8 | (unsigned char)letter);
}

static inline bool term_is_hole(perch_term term)
{
	return (term & 7) == TERM_TAG_SPARE;
}

/* perch_parse(), with or without holes. */
int term_parse(struct perch_heap *heap, const char *text, size_t size, bool allow_holes,
	       perch_term *term, struct perch_parse_error *error);

/* The length of the unquoted atom at the start of a text, or 0. */
size_t term_bare_atom_size(const char *text, const char *end);

perch_term parser_fail(struct parser *parser, const char *at, const char *cause);

/* Passes on a constructor's result, recording a failure as a lack of memory. */
perch_term parser_built(struct parser *parser, perch_term term);

/* Skips space and comments, and returns the next byte, or -1 at the end. */
int parser_peek(struct parser *parser);
bool parser_accept(struct parser *parser, const char *token);
bool parser_expect(struct parser *parser, const char *token, const char *cause);

/* Reads one character of a quoted text that began at @start; -1 at its end or on failure. */
int32_t parser_quoted_character(struct parser *parser, const char *start);

perch_term parser_atom(struct parser *parser);
perch_term parser_number(struct parser *parser);
perch_term parser_string(struct parser *parser);

/* After the opening "<<". */
perch_term parser_bits(struct parser *parser);

#endif
