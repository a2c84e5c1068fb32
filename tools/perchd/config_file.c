/* Text as editors save it and people type it: encodings, line ends, spaces, quotes and comments. */
#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "config.h"

#define FILE_MAX ((size_t)4 << 20)

/* After the plain ones: no-break, narrow no-break, ideographic, zero-width, and a byte-order mark. */
static const char *const spaces[] = { " ",	     "\t",	     "\f",	     "\v",
				      "\xc2\xa0",    "\xe2\x80\xaf", "\xe3\x80\x80", "\xe2\x80\x8b",
				      "\xef\xbb\xbf" };

static const char *const quotes[][2] = { { "\"", "\"" }, { "'", "'" }, { "“", "”" }, { "‘", "’" } };

static int read_bytes(const char *path, char *data, size_t *size)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC), err;
	ssize_t got = 1;

	if (fd < 0)
		return -errno;
	for (*size = 0; got > 0 && *size <= FILE_MAX; *size += max(got, 0L))
		got = TEMP_FAILURE_RETRY(read(fd, data + *size, FILE_MAX + 1 - *size));
	err = got < 0 ? -errno : 0;
	close(fd);
	return *size > FILE_MAX ? -EFBIG : err;
}

/* By its byte-order mark or, since a file starts with ASCII, by where its zeroes are. */
static const char *wide_encoding(const char *data, size_t size)
{
	bool marked_little = size >= 2 && !memcmp(data, "\xff\xfe", 2);

	if (size >= 4 && !data[0] && !data[1])
		return "UTF-32BE";
	if (size >= 4 && (marked_little || !data[1]) && !data[2] && !data[3])
		return "UTF-32LE";
	if (size >= 2 && (!data[0] || !memcmp(data, "\xfe\xff", 2)))
		return "UTF-16BE";
	return size >= 2 && (marked_little || !data[1]) ? "UTF-16LE" : NULL;
}

static int convert(const char *encoding, char **data, size_t *size)
{
	size_t room = 2 * *size, left = *size;
	char *utf8 = malloc(room + 1), *in = *data, *out = utf8;
	iconv_t converter = utf8 ? iconv_open("UTF-8", encoding) : (iconv_t)-1;
	int err = converter == (iconv_t)-1 ? -errno : 0;

	if (!err) {
		if (iconv(converter, &in, &left, &out, &room) == (size_t)-1)
			err = -EILSEQ;
		iconv_close(converter);
	}
	*size = out - utf8;
	free(*data);
	*data = utf8;
	return err;
}

static void unify_line_ends(char *text, size_t size)
{
	char *to = text;

	/* Ctrl-Z is how DOS ends a file. */
	size -= size && text[size - 1] == '\x1a';
	text[size] = '\0';
	for (const char *from = text; *from; from++) {
		if (*from != '\r')
			*to++ = *from;
		else if (from[1] != '\n' && !(from[1] == '\r' && from[2] == '\n'))
			*to++ = '\n';
	}
	*to = '\0';
}

int config_read_text(const char *path, char **text, const char **why)
{
	char *data = malloc(FILE_MAX + 1);
	size_t size = 0;
	int err = data ? read_bytes(path, data, &size) : -ENOMEM;
	const char *encoding = err ? NULL : wide_encoding(data, size);

	if (encoding)
		err = convert(encoding, &data, &size);
	if (!err && memchr(data, '\0', size))
		err = -EILSEQ;
	if (err) {
		*why = err == -EFBIG  ? "larger than the limit of 4 MiB" :
		       err == -EILSEQ ? "not text in UTF-8, UTF-16 or UTF-32" :
					strerror(-err);
		free(data);
		return err;
	}
	unify_line_ends(data, size);
	*text = data;
	return 0;
}

static size_t space_at(const char *text, size_t length, bool at_end)
{
	for (size_t i = 0; i < ARRAY_SIZE(spaces); i++) {
		size_t size = strlen(spaces[i]);

		if (size <= length &&
		    !memcmp(at_end ? text + length - size : text, spaces[i], size))
			return size;
	}
	return 0;
}

char *config_trim(char *text)
{
	size_t length = strlen(text), size;

	for (; (size = space_at(text, length, false)); text += size)
		length -= size;
	while ((size = space_at(text, length, true)))
		length -= size;
	text[length] = '\0';
	return text;
}

char *config_unquote(char *text)
{
	size_t length = strlen(text);

	for (size_t i = 0; i < ARRAY_SIZE(quotes); i++) {
		size_t size = strlen(quotes[i][0]);

		if (length >= 2 * size && !strncmp(text, quotes[i][0], size) &&
		    !strcmp(text + length - size, quotes[i][1])) {
			text[length - size] = '\0';
			return text + size;
		}
	}
	return NULL;
}

/* The closing quote for the one at @text, or NULL: then that was an apostrophe. */
static char *closing_quote(char *text)
{
	for (char *at = text + 1; *at; at++) {
		if (*at == *text)
			return at;
		at += at[0] == '\\' && at[1];
	}
	return NULL;
}

void config_clean_value(char *value)
{
	for (char *at = value, *end = at + strlen(at); at < end; at++) {
		bool starts_word = at == value || at[-1] == ' ';

		memset(at, ' ', space_at(at, end - at, false));
		/* "#{" opens a map. */
		if (starts_word && (*at == ';' || (*at == '#' && at[1] != '{'))) {
			*at = '\0';
			return;
		}
		if ((*at == '"' || *at == '\'') && (starts_word || strchr("{[<,|=>", at[-1])))
			at = closing_quote(at) ?: at;
	}
}
