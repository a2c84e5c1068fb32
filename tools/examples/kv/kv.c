/*
 * A cache that speaks the memcached text protocol: one supervised actor for each connection, over
 * a shared table.
 *
 *	perch start kv '#{port => 11211, memory => 67108864}'
 *	perch start kv '#{address => "[::]:11211"}'
 *	perch start kv '#{socket => kv}'		one that systemd passes in
 *	perch call kv address
 */
#include "kv.h"

#include <stdio.h>
#include <string.h>

#define DEFAULT_PORT 11211
#define DEFAULT_MEMORY (64 << 20)

struct server {
	struct store store;
	perch_term listener, connections;
	int64_t flush_timer;
};

static void connection_init(struct perch_actor *self, perch_term argument)
{
	struct connection *connection = perch_state(self);
	struct store *store = &connection->store;

	perch_match(argument, "{~p, ~p, ~t, ~t, ~i}", &connection->server, &connection->port,
		    &store->items, &store->counters, &store->limit);
	if (perch_port_give(self, connection->port, perch_self(self)) ||
	    perch_port_activate(self, connection->port, 1))
		perch_stop(self, PERCH_ATOM("no_port"));
}

/* One line at a time: a client that does not read its replies is soon not read either. */
static void connection_message(struct perch_actor *self, perch_term message)
{
	const struct connection *connection = perch_state(self);
	perch_term line;

	if (!perch_match(message, "{data, _, ~t}", &line) || serve(self, connection, line) ||
	    perch_port_activate(self, connection->port, 1))
		perch_stop(self, PERCH_NORMAL);
}

PERCH_BEHAVIOUR(kv_connection, .state_size = sizeof(struct connection), .init = connection_init,
		.message = connection_message);

static void flusher_run(struct perch_actor *self, perch_term tables)
{
	store_flush(self,
		    &(struct store){ perch_tuple_at(tables, 0), perch_tuple_at(tables, 1), 0 });
}

PERCH_BEHAVIOUR(kv_flusher, .run = flusher_run);

/* Takes a setting out of *@settings, so that whatever is left at the end is unknown. */
static perch_term take(struct perch_actor *self, perch_term *settings, const char *name)
{
	perch_term key = perch_atom(name), value = perch_map_get(*settings, key);

	*settings = perch_map_remove(self, *settings, key);
	return value;
}

static bool get_text(struct perch_actor *self, perch_term term, char text[PERCH_ADDRESS_MAX])
{
	perch_term binary = perch_is_atom(term) ? perch_string(self, perch_atom_name(term, NULL)) :
						  perch_iodata_flatten(self, term);

	return binary && snprintf(text, PERCH_ADDRESS_MAX, "%.*s", (int)perch_binary_size(binary),
				  (const char *)perch_binary_data(binary)) < PERCH_ADDRESS_MAX;
}

static void server_init(struct perch_actor *self, perch_term argument)
{
	const struct perch_port_options *lines = PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LINE,
								    .max_frame = KV_VALUE_MAX + 2,
								    .flags = PERCH_PORT_KEEPALIVE);
	perch_term rest = argument == PERCH_NIL ? perch_map(self) : argument;
	perch_term port = take(self, &rest, "port") ?: PERCH_SMALL(DEFAULT_PORT);
	perch_term memory = take(self, &rest, "memory") ?: PERCH_SMALL(DEFAULT_MEMORY);
	perch_term socket = take(self, &rest, "socket"), address = take(self, &rest, "address");
	struct server *server = perch_state(self);
	char where[PERCH_ADDRESS_MAX];
	int64_t limit;
	int err;

	snprintf(where, sizeof(where), "127.0.0.1:%lld", (long long)perch_small_value(port));
	if (!perch_is_map(rest) || perch_map_size(rest) || !perch_is_small(port) ||
	    !perch_get_int(memory, &limit) || limit <= 0 ||
	    ((socket || address) && !get_text(self, socket ?: address, where)))
		perch_exit(self, perch_format(self, "{bad_settings, ~t, ~s}", argument,
					      "expected a map of port, address, socket or memory"));
	err = socket ? perch_port_inherit(self, where, lines, &server->listener) :
		       perch_listen(self, where, lines, &server->listener);
	if (err)
		perch_exit(self,
			   perch_format(self, "{cannot_listen, ~s, ~s}", where, strerror(-err)));
	if (store_create(self, &server->store, limit) ||
	    perch_start_supervisor(self, PERCH_SUPERVISOR(.strategy = PERCH_DYNAMIC),
				   &server->connections) ||
	    perch_port_activate(self, server->listener, 1))
		perch_exit(self, PERCH_ATOM("enomem"));
}

static void start_connection(struct perch_actor *self, const struct server *server, perch_term port)
{
	const struct store *store = &server->store;

	if (perch_start_child(self, server->connections, &kv_connection,
			      perch_tuple(self, perch_self(self), port, store->items,
					  store->counters, perch_int(self, store->limit)),
			      PERCH_CHILD(.restart = PERCH_TEMPORARY), NULL))
		perch_port_close(self, port);
	while (perch_port_activate(self, server->listener, 1) == -ENOMEM)
		perch_sleep(self, 10);
}

static void server_message(struct perch_actor *self, perch_term message)
{
	struct server *server = perch_state(self);
	perch_term detail;
	int64_t delay;

	if (perch_match(message, "{accepted, _, ~p}", &detail)) {
		start_connection(self, server, detail);
	} else if (perch_match(message, "{error, _, ~a}", &detail)) {
		perch_log(self, PERCH_LOG_WARNING, "cannot accept: %s",
			  perch_atom_name(detail, NULL));
	} else if (perch_match(message, "{flush_after, ~i}", &delay)) {
		perch_cancel_timer(self, server->flush_timer);
		server->flush_timer = perch_send_after(self, delay, perch_self(self),
						       PERCH_ATOM("flush"));
	} else if (message == PERCH_ATOM("flush")) {
		perch_spawn(self, &kv_flusher,
			    perch_tuple(self, server->store.items, server->store.counters));
	}
}

static perch_term server_call(struct perch_actor *self, perch_term request)
{
	const struct server *server = perch_state(self);
	struct perch_port_info info = { .size = sizeof(info) };

	if (request != PERCH_ATOM("address") || perch_port_info(self, server->listener, &info))
		return perch_format(self, "{error, {bad_request, ~t}}", request);
	return perch_string(self, info.local);
}

PERCH_BEHAVIOUR(kv, .state_size = sizeof(struct server), .init = server_init,
		.message = server_message, .call = server_call);
