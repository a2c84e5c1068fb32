/*
 * The records in a client's ring, as the daemon's actor for it obeys them. A line is
 * {Kind, Timeout, To, Term}, {Kind, Term}, or a binary that is a whole record. The actor "echo" is
 * ?E, and the client ?C. Replies must come in order, and those of echo with what was asked.
 */
#include "control/proxy.h"
#include "control/server.h"
#include "fuzz/script.h"
#include "os/futex.h"

/* The client has hung up by then, so a call that nobody answers is cancelled, which takes time. */
#define RECORDS_MAX 256
#define CANCEL_AFTER_NS (2 * NSEC_PER_MSEC)

static struct channel_memory memory;

static void put_raw(struct channel *client, perch_term binary)
{
	uint32_t size = perch_binary_size(binary);

	memcpy(mempcpy(spool_append(&client->output, sizeof(size) + size), &size, sizeof(size)),
	       perch_binary_data(binary), size);
}

static void put_line(struct channel *client, uint32_t id, perch_term line)
{
	perch_term to = PERCH_NONE, term;
	int64_t kind, timeout = 0;

	if (perch_match(line, "{~i, ~i, ~t, ~t}", &kind, &timeout, &to, &term) ||
	    perch_match(line, "{~i, ~t}", &kind, &term))
		CHECK(!channel_put(client, (struct channel_header){ kind, id, timeout }, to, term));
	else if (perch_is_binary(line))
		put_raw(client, line);
}

/* A raw record may bear any id, so the replies are compared only when there is none. */
static void check_output(struct perch_heap *heap, struct channel *client, const perch_term *lines,
			 size_t count)
{
	struct spool *input = &client->input;
	bool compares = true;
	int64_t last_id = -1;
	int cells;

	for (size_t i = 0; i < count; i++)
		compares &= !perch_is_binary(lines[i]);
	while ((cells = channel_fill(client)) > 0 && channel_has_record(client)) {
		struct channel_header header;
		perch_term term, asked;

		memcpy(&header, spool_front(input), sizeof(header));
		spool_drop(input, sizeof(header));
		CHECK(perch_decode(heap, spool_front(input), spool_size(input), &term, NULL) ==
		      (ssize_t)spool_size(input));
		spool_drop(input, spool_size(input));
		CHECK(header.kind == CHANNEL_MESSAGE || header.kind == CHANNEL_REPLY);
		if (header.kind == CHANNEL_MESSAGE || !compares)
			continue;
		CHECK(header.id > last_id && header.id < count && header.value <= 0);
		last_id = header.id;
		if (!header.value && perch_match(lines[header.id], "{2, _, echo, ~t}", &asked))
			CHECK(perch_equal(term, asked));
	}
	CHECK(cells >= 0);
}

static void run(struct perch_heap *heap, struct fuzz_bytes input)
{
	struct perch_actor *self = fuzz_attach();
	struct proxy proxy = { .fd = -1,
			       .channel = { .mine = &memory.daemon, .theirs = &memory.client } };
	struct channel client = { .mine = &memory.client, .theirs = &memory.daemon };
	perch_term lines[RECORDS_MAX];
	size_t count = 0;

	channel_format(&memory);
	store_relaxed(&memory.client.consumed, 0);
	store_relaxed(&memory.daemon.consumed, 0);
	CHECK(!proxy_start(self, &proxy));
	script_bind('C', proxy.pid);
	script_bind('E', fuzz_spawn_echo(self, "echo"));
	for (; count < RECORDS_MAX && (lines[count] = script_next(heap, &input)); count++)
		put_line(&client, count, lines[count]);
	CHECK(channel_flush(&client) >= 0);
	atomic_store(&proxy.hung_up, true);
	proxy_nudge(self, &proxy);
	while (futex_wait(&proxy.released, 0, CANCEL_AFTER_NS), !atomic_load(&proxy.released))
		control_cancel_call(self, proxy.pid);
	check_output(heap, &client, lines, count);
	fuzz_detach(self);
	channel_free(&client);
	channel_free(&proxy.channel);
}

const struct fuzz_target fuzz_target = { "client_proxy", FUZZ_SCRIPT, run };
