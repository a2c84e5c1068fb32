/*
 * The command lines of the kv example. A line's ending makes no difference, and a request that is
 * accepted keeps the limits and means the same when it is written out again.
 */
#include <stdio.h>

#include "../../tools/examples/kv/protocol.h"
#include "fuzz/fuzz.h"

#define NUMBERS_MAX_BYTES 128

/* The request as the plainest line that means it, without its command. */
static perch_term spell(struct perch_heap *heap, const struct kv_request *request)
{
	char *text = malloc(request->key.size + NUMBERS_MAX_BYTES), *at = text;
	enum kv_command command = request->command;
	struct kv_text keys = request->key, key;
	perch_term spelling;

	CHECK(text);
	if (command == KV_GAT || command == KV_GATS || command == KV_FLUSH_ALL)
		at += sprintf(at, " %ld", request->expiry);
	while (keys.size && (key = kv_next_word(&keys)).size) {
		CHECK(key.size <= KV_KEY_MAX);
		at = mempcpy(stpcpy(at, " "), key.data, key.size);
	}
	if (request->has_value)
		at += sprintf(at, " %lu %ld %lu", request->flags, request->expiry, request->bytes);
	if (command == KV_TOUCH)
		at += sprintf(at, " %ld", request->expiry);
	if (command == KV_CAS || command == KV_INCR || command == KV_DECR ||
	    command == KV_VERBOSITY)
		at += sprintf(at, " %lu", request->number);
	at = stpcpy(at, request->noreply ? " noreply" : "");
	spelling = perch_binary(heap, text, at - text);
	free(text);
	return spelling;
}

/* Parses @start, @middle and @ending as one line. Returns the error, or else spell()'s text. */
static perch_term meaning(struct perch_heap *heap, struct kv_text start, perch_term middle,
			  const char *ending)
{
	perch_term whole = perch_iodata_flatten(
		heap, perch_list(heap, perch_binary(heap, start.data, start.size), middle,
				 perch_string(heap, ending)));
	size_t size = perch_binary_size(whole);
	char *line = fuzz_copy((struct fuzz_bytes){ perch_binary_data(whole), size });
	struct kv_request request;
	const char *error = kv_parse(line, size, &request);
	perch_term result;

	CHECK(request.bytes <= INT32_MAX || !request.has_value);
	if (error) {
		result = perch_atom(error);
	} else {
		CHECK(request.has_value ==
		      (request.command >= KV_SET && request.command <= KV_CAS));
		CHECK(!request.key.size == (request.command > KV_DELETE));
		CHECK(request.flags <= UINT32_MAX && labs(request.expiry) <= UINT32_MAX);
		result = spell(heap, &request);
	}
	free(line);
	return result;
}

static void run(struct perch_heap *heap, struct fuzz_bytes input)
{
	while (input.size) {
		struct fuzz_bytes bytes = fuzz_take_line(&input);
		struct kv_text line = { bytes.data, bytes.size };
		perch_term meant = meaning(heap, line, PERCH_NIL, "\r\n");

		if (!line.size || line.data[line.size - 1] != '\r') {
			CHECK(perch_equal(meant, meaning(heap, line, PERCH_NIL, "\n")));
			CHECK(perch_equal(meant, meaning(heap, line, PERCH_NIL, "")));
		}
		if (perch_is_binary(meant))
			CHECK(perch_equal(meant,
					  meaning(heap, kv_next_word(&line), meant, "\r\n")));
		perch_heap_reset(heap);
	}
}

const struct fuzz_target fuzz_target = { "kv", FUZZ_BYTES, run };
