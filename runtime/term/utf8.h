/* Strict UTF-8: no overlong forms, no surrogates, nothing past U+10FFFF. */
#ifndef TERM_UTF8_H
#define TERM_UTF8_H

#include "os/compiler.h"

static inline bool utf8_is_character(uint64_t code)
{
	return code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
}

static inline bool utf8_is_continuation(char byte)
{
	return (byte & 0xc0) == 0x80;
}

/* Reads the character at *@cursor, before @end, and steps past it; -1 if it is malformed. */
static inline int32_t utf8_decode(const char **cursor, const char *end)
{
	static const uint32_t least[] = { 0, 0x80, 0x800, 0x10000 };
	const char *at = *cursor;
	uint32_t code = (unsigned char)*at++;

	if (code >= 0x80) {
		int more = (code >= 0xc0) + (code >= 0xe0) + (code >= 0xf0);

		if (!more || code >= 0xf8 || end - at < more)
			return -1;
		code &= 0x3f >> more;
		for (int i = 0; i < more; i++) {
			if (!utf8_is_continuation(*at))
				return -1;
			code = code << 6 | (*at++ & 0x3f);
		}
		if (code < least[more] || !utf8_is_character(code))
			return -1;
	}
	*cursor = at;
	return (int32_t)code;
}

/* The characters in a text, or -1 if it is malformed. */
static inline ptrdiff_t utf8_length(const char *text, size_t size)
{
	ptrdiff_t length = 0;

	for (const char *at = text; (size_t)(at - text) < size; length++)
		if (utf8_decode(&at, text + size) < 0)
			return -1;
	return length;
}

/* Writes up to four bytes and returns how many. */
static inline size_t utf8_encode(uint32_t code, char *out)
{
	static const unsigned char lead[] = { 0, 0xc0, 0xe0, 0xf0 };
	size_t more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);

	for (size_t i = more; i > 0; i--, code >>= 6)
		out[i] = (char)(0x80 | (code & 0x3f));
	out[0] = (char)(lead[more] | code);
	return more + 1;
}

#endif
