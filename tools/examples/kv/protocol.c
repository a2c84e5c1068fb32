/* Parsing command lines. */
#include "protocol.h"

#include <string.h>

#define UNKNOWN "ERROR"
#define MALFORMED "CLIENT_ERROR bad command line format"

/* k: a key; K: keys; f: flags; e: an expiry; b: bytes; n: a number; ?: the rest is optional. */
static const struct syntax {
	const char *name, *arguments;
	bool takes_noreply;
} syntaxes[] = {
	[KV_GET] = { "get", "K", false },
	[KV_GETS] = { "gets", "K", false },
	[KV_GAT] = { "gat", "eK", false },
	[KV_GATS] = { "gats", "eK", false },
	[KV_SET] = { "set", "kfeb", true },
	[KV_ADD] = { "add", "kfeb", true },
	[KV_REPLACE] = { "replace", "kfeb", true },
	[KV_APPEND] = { "append", "kfeb", true },
	[KV_PREPEND] = { "prepend", "kfeb", true },
	[KV_CAS] = { "cas", "kfebn", true },
	[KV_INCR] = { "incr", "kn", true },
	[KV_DECR] = { "decr", "kn", true },
	[KV_TOUCH] = { "touch", "ke", true },
	[KV_DELETE] = { "delete", "k?0", true },
	[KV_FLUSH_ALL] = { "flush_all", "?e", true },
	[KV_STATS] = { "stats", "", false },
	[KV_VERSION] = { "version", "", false },
	[KV_VERBOSITY] = { "verbosity", "n", true },
	[KV_QUIT] = { "quit", "", false },
};

static bool is(struct kv_text word, const char *name)
{
	return word.size == strlen(name) && !memcmp(word.data, name, word.size);
}

struct kv_text kv_next_word(struct kv_text *text)
{
	const char *start = text->data, *end = start + text->size, *stop;

	while (start < end && *start == ' ')
		start++;
	stop = memchr(start, ' ', end - start) ?: end;
	*text = (struct kv_text){ stop, end - stop };
	return (struct kv_text){ start, stop - start };
}

bool kv_parse_number(struct kv_text word, uint64_t most, uint64_t *number)
{
	*number = 0;
	for (size_t i = 0; i < word.size; i++) {
		unsigned int digit = (unsigned char)word.data[i] - '0';

		if (digit > 9 || __builtin_mul_overflow(*number, 10, number) ||
		    __builtin_add_overflow(*number, digit, number))
			return false;
	}
	return word.size && *number <= most;
}

static bool parse_expiry(struct kv_text word, int64_t *expiry)
{
	bool negative = word.data[0] == '-';
	uint64_t seconds;

	if (!kv_parse_number((struct kv_text){ word.data + negative, word.size - negative },
			     UINT32_MAX, &seconds))
		return false;
	*expiry = negative ? -(int64_t)seconds : (int64_t)seconds;
	return true;
}

static bool parse_argument(char kind, struct kv_text word, struct kv_text *rest,
			   struct kv_request *request)
{
	switch (kind) {
	case 'k':
		request->key = word;
		return word.size <= KV_KEY_MAX;
	case 'K':
		request->key = (struct kv_text){ word.data, word.size + rest->size };
		while (word.size && word.size <= KV_KEY_MAX)
			word = kv_next_word(rest);
		return !word.size;
	case 'f':
		return kv_parse_number(word, UINT32_MAX, &request->flags);
	case 'e':
		return parse_expiry(word, &request->expiry);
	case 'b':
		request->has_value = kv_parse_number(word, INT32_MAX, &request->bytes);
		return request->has_value;
	default:
		return kv_parse_number(word, kind == '0' ? 0 : UINT64_MAX, &request->number);
	}
}

static const char *parse_arguments(const struct syntax *syntax, struct kv_text rest,
				   struct kv_request *request)
{
	bool optional = false, valid = true;
	struct kv_text word = kv_next_word(&rest);
	const char *kind;

	for (kind = syntax->arguments; *kind && word.size; kind++) {
		optional |= *kind == '?';
		kind += *kind == '?';
		if (*kind != 'k' && *kind != 'K' && is(word, "noreply"))
			break;
		valid &= parse_argument(*kind, word, &rest, request);
		word = kv_next_word(&rest);
	}
	request->noreply = syntax->takes_noreply && is(word, "noreply");
	if (request->noreply)
		word = kv_next_word(&rest);
	if (!valid)
		return MALFORMED;
	return word.size || (*kind && *kind != '?' && !optional) ? UNKNOWN : NULL;
}

const char *kv_parse(const char *line, size_t size, struct kv_request *request)
{
	struct kv_text rest, name;

	size -= size && line[size - 1] == '\n';
	size -= size && line[size - 1] == '\r';
	rest = (struct kv_text){ line, size };
	name = kv_next_word(&rest);
	for (enum kv_command command = KV_GET; command <= KV_QUIT; command++) {
		if (is(name, syntaxes[command].name)) {
			*request = (struct kv_request){ .command = command };
			return parse_arguments(&syntaxes[command], rest, request);
		}
	}
	*request = (struct kv_request){};
	return UNKNOWN;
}
