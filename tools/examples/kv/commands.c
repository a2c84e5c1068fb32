/* What each command does. A reply is iodata; the port gathers replies into few writes. */
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "kv.h"

/* Clients read the number to learn which commands there are. */
#define VERSION "1.5.3-perch-" PERCH_VERSION
#define VALUE_TIMEOUT_MS 30000
#define LONGEST_DELAY_S (INT64_C(30) * 24 * 3600)
#define NEVER PERCH_SMALL_MAX
/* A read renews an item's last use only this often, so that most reads write nothing. */
#define RENEW_MS 10000
#define KEYS_PER_COLLECTION 64

#define TEXT(literal) perch_binary(self, literal, sizeof(literal) - 1)
#define LINE(literal) TEXT(literal "\r\n")
#define TOO_LARGE LINE("SERVER_ERROR object too large for cache")

/* An expiry is a delay in seconds or, beyond 30 days, a Unix time. */
static int64_t deadline_of(int64_t expiry)
{
	if (!expiry)
		return NEVER;
	return expiry * 1000 + (expiry > LONGEST_DELAY_S ? 0 : store_now());
}

static perch_term decimal(struct perch_actor *self, uint64_t number)
{
	char digits[20], *first = digits + sizeof(digits);

	do
		*--first = (char)('0' + number % 10);
	while (number /= 10);
	return perch_binary(self, first, digits + sizeof(digits) - first);
}

static int send_item(struct perch_actor *self, const struct connection *connection,
		     const struct kv_request *request, struct kv_text key)
{
	bool with_cas = request->command == KV_GETS || request->command == KV_GATS;
	perch_term space = PERCH_SMALL(' '), newline = LINE("");
	struct item item;
	int err;

	do {
		err = store_find(self, &connection->store, perch_binary(self, key.data, key.size),
				 &item);
		if (err)
			return err == -ENOENT ? 0 : err;
		if (request->command >= KV_GAT)
			item.expires = deadline_of(request->expiry);
	} while ((request->command >= KV_GAT || item.used < store_now() - RENEW_MS) &&
		 store_swap(self, &connection->store, &item) == -ESTALE);
	return perch_port_send(
		self, connection->port,
		perch_list(self, TEXT("VALUE "), item.key, space, decimal(self, item.flags), space,
			   decimal(self, perch_binary_size(item.value)),
			   with_cas ? perch_list(self, space, decimal(self, item.cas)) : PERCH_NIL,
			   newline, item.value, newline));
}

static int retrieve(struct perch_actor *self, const struct connection *connection,
		    const struct kv_request *request)
{
	struct kv_text keys = request->key, key;
	int err = 0;

	for (int count = 1; !err && (key = kv_next_word(&keys)).size; count++) {
		err = send_item(self, connection, request, key);
		if (count % KEYS_PER_COLLECTION == 0)
			perch_collect(self);
	}
	return err ?: perch_port_send(self, connection->port, LINE("END"));
}

/* These two return the reply, and set *@changed if @item is to be stored. */

static perch_term edit_number(struct perch_actor *self, const struct kv_request *request,
			      struct item *item, bool *changed)
{
	struct kv_text old = { perch_binary_data(item->value), perch_binary_size(item->value) };
	uint64_t number;

	*changed = kv_parse_number(old, UINT64_MAX, &number);
	if (!*changed)
		return LINE("CLIENT_ERROR cannot increment or decrement non-numeric value");
	if (request->command == KV_INCR)
		number += request->number;
	else
		number = number > request->number ? number - request->number : 0;
	item->value = decimal(self, number);
	return perch_list(self, item->value, LINE(""));
}

static perch_term edit_value(struct perch_actor *self, const struct kv_request *request,
			     perch_term value, bool found, struct item *item, bool *changed)
{
	enum kv_command command = request->command;

	if (command == KV_CAS && (uint64_t)item->cas != request->number)
		return LINE("EXISTS");
	if (command != KV_SET && found == (command == KV_ADD))
		return LINE("NOT_STORED");
	if (command == KV_APPEND || command == KV_PREPEND) {
		if (perch_binary_size(item->value) + request->bytes > KV_VALUE_MAX)
			return TOO_LARGE;
		value = perch_iodata_flatten(self, command == KV_APPEND ?
							   perch_list(self, item->value, value) :
							   perch_list(self, value, item->value));
	} else {
		item->flags = (int64_t)request->flags;
		item->expires = deadline_of(request->expiry);
	}
	item->value = value;
	*changed = true;
	return LINE("STORED");
}

/* Returns 0, with the reply in @reply; -ESTALE to try again; or -ENOMEM. */
static int try_change(struct perch_actor *self, const struct store *store,
		      const struct kv_request *request, perch_term value, perch_term *reply)
{
	perch_term key = perch_binary(self, request->key.data, request->key.size);
	bool changed = false;
	struct item item;
	int err = store_find(self, store, key, &item);

	if (err && (err != -ENOENT || request->command >= KV_CAS)) {
		*reply = LINE("NOT_FOUND");
		return err == -ENOENT ? 0 : err;
	}
	if (request->command == KV_DELETE) {
		*reply = LINE("DELETED");
		return store_remove(self, store, &item);
	}
	if (request->command == KV_TOUCH) {
		*reply = LINE("TOUCHED");
		item.expires = deadline_of(request->expiry);
		return store_swap(self, store, &item);
	}
	*reply = request->has_value ? edit_value(self, request, value, !err, &item, &changed) :
				      edit_number(self, request, &item, &changed);
	/* No two versions of a key get the same token, even with a deletion between them. */
	item.cas = (int64_t)perch_now_ns() > item.cas ? (int64_t)perch_now_ns() : item.cas + 1;
	return changed ? store_swap(self, store, &item) : 0;
}

static perch_term statistics(struct perch_actor *self, const struct store *store)
{
	struct perch_table_info info = { .size = sizeof(info) };
	char text[512];

	perch_table_info(self, store->items, &info);
	snprintf(text, sizeof(text),
		 "STAT pid %d\r\nSTAT time %" PRId64 "\r\nSTAT version " VERSION "\r\n"
		 "STAT curr_items %" PRIu64 "\r\nSTAT bytes %" PRId64 "\r\n"
		 "STAT limit_maxbytes %" PRId64 "\r\nSTAT evictions %" PRId64 "\r\nEND\r\n",
		 getpid(), store_now() / 1000, info.rows,
		 store_counter(self, store, PERCH_ATOM("bytes")), store->limit,
		 store_counter(self, store, PERCH_ATOM("evictions")));
	return perch_string(self, text);
}

static int flush_all(struct perch_actor *self, const struct connection *connection, int64_t expiry)
{
	int64_t delay = expiry ? deadline_of(expiry) - store_now() : 0;

	if (delay > 0)
		return perch_send(self, connection->server,
				  perch_format(self, "{flush_after, ~i}", delay));
	return store_flush(self, &connection->store);
}

/* PERCH_NONE without memory. */
static perch_term execute(struct perch_actor *self, const struct connection *connection,
			  const struct kv_request *request, perch_term value)
{
	perch_term reply;
	int err;

	switch (request->command) {
	case KV_FLUSH_ALL:
		return flush_all(self, connection, request->expiry) ? PERCH_NONE : LINE("OK");
	case KV_STATS:
		return statistics(self, &connection->store);
	case KV_VERSION:
		return LINE("VERSION " VERSION);
	case KV_VERBOSITY:
		return LINE("OK");
	default:
		do
			err = try_change(self, &connection->store, request, value, &reply);
		while (err == -ESTALE);
		return err ? PERCH_NONE : reply;
	}
}

/* A value that is too large is read too, and dropped, so that it is never taken for commands. */
static int receive_value(struct perch_actor *self, perch_term port, uint64_t left,
			 perch_term *block)
{
	int err = 0;

	for (; !err && left > KV_VALUE_MAX + 2; left -= KV_VALUE_MAX) {
		err = perch_port_receive(self, port, KV_VALUE_MAX, VALUE_TIMEOUT_MS, block);
		perch_collect(self);
	}
	return err ?: perch_port_receive(self, port, left, VALUE_TIMEOUT_MS, block);
}

/* The value is copied, because a part of the input would keep all of that in memory. */
static perch_term execute_with(struct perch_actor *self, const struct connection *connection,
			       const struct kv_request *request, perch_term block)
{
	const char *data = perch_binary_data(block);

	if (request->bytes > KV_VALUE_MAX)
		return TOO_LARGE;
	if (data[request->bytes] != '\r' || data[request->bytes + 1] != '\n')
		return LINE("CLIENT_ERROR bad data chunk");
	return execute(self, connection, request, perch_binary(self, data, request->bytes));
}

int serve(struct perch_actor *self, const struct connection *connection, perch_term line)
{
	struct kv_request request;
	const char *error = kv_parse(perch_binary_data(line), perch_binary_size(line), &request);
	perch_term block = PERCH_NONE, reply;

	if (request.has_value && receive_value(self, connection->port, request.bytes + 2, &block))
		return -EPROTO;
	if (error)
		reply = perch_list(self, perch_string(self, error), LINE(""));
	else if (request.command == KV_QUIT)
		return -ESHUTDOWN;
	else if (request.command <= KV_GATS)
		return retrieve(self, connection, &request);
	else if (block)
		reply = execute_with(self, connection, &request, block);
	else
		reply = execute(self, connection, &request, PERCH_NONE);
	if (request.noreply)
		return 0;
	return perch_port_send(self, connection->port, reply ?: LINE("SERVER_ERROR out of memory"));
}
