/* The command lines of the memcached text protocol. This part needs nothing of Perch. */
#ifndef KV_PROTOCOL_H
#define KV_PROTOCOL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define KV_KEY_MAX 250
#define KV_VALUE_MAX (1 << 20)

enum kv_command {
	KV_GET,
	KV_GETS,
	KV_GAT,
	KV_GATS,
	/* A value follows the line of these. */
	KV_SET,
	KV_ADD,
	KV_REPLACE,
	KV_APPEND,
	KV_PREPEND,
	KV_CAS,

	KV_INCR,
	KV_DECR,
	KV_TOUCH,
	KV_DELETE,
	KV_FLUSH_ALL,
	KV_STATS,
	KV_VERSION,
	KV_VERBOSITY,
	KV_QUIT,
};

/* Part of a line. */
struct kv_text {
	const char *data;
	size_t size;
};

struct kv_request {
	enum kv_command command;
	struct kv_text key; /* of the retrievals: all their keys, for kv_next_word() */
	uint64_t flags;
	uint64_t bytes; /* of the value */
	uint64_t number; /* the CAS token, or the amount to add */
	int64_t expiry;
	bool has_value; /* even after an error, if the value's size was understood */
	bool noreply;
};

/* Parses a line, with or without its ending. Returns NULL, or the error to reply with. */
const char *kv_parse(const char *line, size_t size, struct kv_request *request);

/* Takes the next word off @text; it is empty if there is none. */
struct kv_text kv_next_word(struct kv_text *text);

bool kv_parse_number(struct kv_text word, uint64_t most, uint64_t *number);

#endif
