/* Terms as text, in Erlang's syntax and UTF-8. */
#ifndef PERCH_TEXT_H
#define PERCH_TEXT_H

#include <perch/term.h>

/**
 * struct perch_parse_error - Where and why a text is no term.
 * @offset: in bytes, from 0
 * @line: from 1
 * @column: in characters, from 1
 * @cause: a static phrase, such as "expected ',' or '}'"
 */
struct perch_parse_error {
	size_t offset;
	size_t line;
	size_t column;
	const char *cause;
};

/**
 * perch_parse() - Read one term, which a full stop may follow.
 * @ctx: where to build
 * @text: the text, which need not end in a NUL
 * @size: its length in bytes
 * @term: receives the term
 * @error: filled in on failure, unless NULL
 *
 * Return: 0, -EINVAL, -ENOMEM, or -ENOSPC when the atom table is full.
 */
PERCH_API int perch_parse(perch_ctx ctx, const char *text, size_t size, perch_term *term,
			  struct perch_parse_error *error);

/**
 * perch_print() - Write a term on one line, with control characters escaped.
 * @term: the term
 * @buffer: receives the text and a NUL
 * @size: the room in @buffer. Longer text is cut and ends in "...", at a cost bounded by @size.
 *
 * Return: @buffer.
 */
PERCH_API char *perch_print(perch_term term, char *buffer, size_t size);

/**
 * perch_print_alloc() - perch_print() into memory from malloc(), which the caller frees.
 * @term: the term
 * @max_size: the most bytes to use, or 0 for the limit of 1 GiB
 *
 * Return: the text, or NULL without memory.
 */
PERCH_API char *perch_print_alloc(perch_term term, size_t max_size);

/* A term as at most 255 bytes of text that last until the end of the block, for a log line. */
#define PERCH_SHOW(term) perch_print(term, (char[256]){ 0 }, 256)

#endif
