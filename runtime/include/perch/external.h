/* Terms in Erlang's external format, as term_to_binary/1 writes it. */
#ifndef PERCH_EXTERNAL_H
#define PERCH_EXTERNAL_H

#include <perch/term.h>

/**
 * perch_encoded_size() - The number of bytes that perch_encode() writes.
 * @term: the term
 *
 * Return: the size, -EINVAL for PERCH_NONE, -E2BIG or -ENOMEM.
 */
PERCH_API ssize_t perch_encoded_size(perch_term term);

/**
 * perch_encode() - Write a term, starting with the version byte 131.
 * @term: the term
 * @buffer: receives the bytes
 * @size: the room in @buffer
 *
 * Return: the bytes written, -ENOSPC if they do not fit, -EINVAL, -E2BIG or -ENOMEM.
 */
PERCH_API ssize_t perch_encode(perch_term term, void *buffer, size_t size);

/**
 * struct perch_decode_opts - Limits on what perch_decode() accepts.
 * @size: sizeof(struct perch_decode_opts)
 * @max_depth: of nested tuples, lists, maps and funs; 0 for no limit
 * @max_bytes: of memory that the term may take; 0 for no limit
 * @atom_budget: how many atoms may still be made, reduced by each; NULL for no limit
 */
struct perch_decode_opts {
	size_t size;
	size_t max_depth;
	size_t max_bytes;
	size_t *atom_budget;
};

/**
 * perch_decode() - Read a term that starts with the version byte 131.
 * @ctx: where to build; the term does not refer to @data
 * @data: the bytes, which may go on after the term
 * @size: how many
 * @term: receives the term
 * @opts: limits, or NULL for none
 *
 * Return: the bytes read, or -EBADMSG (malformed or cut short), -ENOTSUP (compressed), -ELOOP (too
 * deep), -E2BIG (too large), -ENOSPC (too many new atoms) or -ENOMEM.
 */
PERCH_API ssize_t perch_decode(perch_ctx ctx, const void *data, size_t size, perch_term *term,
			       const struct perch_decode_opts *opts);

/**
 * perch_decode_strerror() - A static phrase for an error of perch_decode().
 * @error: what it returned
 */
PERCH_API const char *perch_decode_strerror(int error);

#endif
