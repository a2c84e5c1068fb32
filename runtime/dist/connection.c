/* The actor that owns a connection's port, and cuts and decodes its input. */
#include "dist/connection.h"

#include <stdio.h>
#include <string.h>

#include "term/flat.h"
#include "term/heap.h"

#define MAX_DEPTH 10000
#define MAX_NEW_ATOMS ((size_t)65536)

/* From this size on, decoding and delivering a frame would hold up a scheduler for too long. */
#define LARGE_FRAME_BYTES ((size_t)2 << 20)

/* However often peers reconnect, they leave a quarter of the atom table to this node. */
#define ATOMS_OPEN_TO_PEERS ((size_t)TERM_ATOM_LIMIT / 4 * 3)

void connection_fail(struct connection *connection, const char *format, ...)
{
	char cause[400];
	va_list args;

	va_start(args, format);
	vsnprintf(cause, sizeof(cause), format, args);
	va_end(args);
	perch_exit(connection->self, perch_string(connection->self, cause));
}

static void release(struct sched *sched, struct actor *actor, struct actor_resource *resource,
		    perch_term reason)
{
	struct connection *connection = container_of(resource, struct connection, resource);
	enum peer_state state = PEER_DOWN;
	char cause[400];

	if (connection->peer)
		state = peer_lose(sched, connection->peer, actor->pid);
	if (perch_is_binary(reason))
		snprintf(cause, sizeof(cause), "%.*s", (int)perch_binary_size(reason),
			 (const char *)perch_binary_data(reason));
	else
		perch_print(reason, cause, sizeof(cause));
	if (!load_relaxed(&dist_node.kernel) || reason == PERCH_ATOM("closed"))
		log_info("node %s: disconnected", connection->label);
	else if (state != PEER_DOWN)
		dist_complain("node %s: %s: %s", connection->label,
			      state == PEER_UP ? "connection lost" : "cannot connect", cause);
	else if (connection->stranger && perch_is_binary(reason))
		dist_complain("refused %s: %s", connection->label, cause);
	handshake_leave(connection);
	dist_discharge();
}

static perch_term decode(struct connection *connection, const unsigned char **at,
			 const unsigned char *end)
{
	size_t left = ATOMS_OPEN_TO_PEERS - min(term_atom_count(), ATOMS_OPEN_TO_PEERS);
	struct perch_decode_opts limits = { .size = sizeof(limits),
					    .max_depth = MAX_DEPTH,
					    .max_bytes = TERM_FLAT_MAX_WORDS * sizeof(perch_term),
					    .atom_budget = &connection->atom_budget };
	perch_term term;
	ssize_t size;

	connection->atom_budget = min(connection->atom_budget, left);
	size = perch_decode(connection->self, *at, end - *at, &term, &limits);
	if (unlikely(size < 0))
		connection_fail(connection, "%s", perch_decode_strerror((int)size));
	*at += size;
	return term;
}

static void remember_send(struct connection *connection, perch_term control,
			  const unsigned char *bytes, size_t size)
{
	perch_term op = perch_tuple_at(control, 0);
	perch_term target = perch_tuple_at(control, op == PERCH_SMALL(DIST_SEND) ? 2 : 3);

	if ((op != PERCH_SMALL(DIST_SEND) && op != PERCH_SMALL(DIST_SEND_NAMED)) ||
	    !perch_is_immediate(target) || size > sizeof(connection->last_control))
		return;
	memcpy(connection->last_control, bytes, size);
	connection->last_control_size = size;
	connection->last_target = target;
}

static void take_frame(struct connection *connection, const unsigned char *frame, size_t size)
{
	const unsigned char *at = frame + 1, *end = frame + size;
	size_t known = connection->last_control_size, control_size = 0;
	struct heap_mark mark = heap_mark(&connection->self->heap);
	perch_term control = PERCH_NONE, payload = PERCH_NONE;

	if (unlikely(frame[0] != DIST_PASS_THROUGH))
		connection_fail(connection, "a frame has the unknown type %u", frame[0]);
	if (known && size > known + 1 && !memcmp(at, connection->last_control, known)) {
		at += known;
	} else {
		control = decode(connection, &at, end);
		control_size = at - frame - 1;
	}
	if (at < end)
		payload = decode(connection, &at, end);
	if (unlikely(at < end))
		connection_fail(connection, "a frame goes on after its terms");
	if (!control)
		inbound_message(connection, connection->last_target, payload);
	else if (inbound_signal(connection, control, payload))
		remember_send(connection, control, frame + 1, control_size);
	else
		connection_fail(connection, "bad control message %s", PERCH_SHOW(control));
	heap_rewind(&connection->self->heap, &mark);
}

/* On a thread of its own, if there is one to be had. */
static void take_large_frame(struct connection *connection, const unsigned char *frame, size_t size)
{
	struct perch_actor *self = connection->self;
	int home = perch_scheduler(self);

	perch_bind(self, PERCH_PRIVATE_THREAD);
	take_frame(connection, frame, size);
	perch_bind(self, home);
	perch_bind(self, PERCH_ANY_SCHEDULER);
}

/* Each of these takes what it can of @size bytes, and returns how many. */
static size_t continue_partial(struct connection *connection, const unsigned char *at, size_t size)
{
	unsigned char *frame = (unsigned char *)perch_binary_data(connection->partial);

	size = min(size, connection->partial_size - connection->partial_filled);
	memcpy(frame + connection->partial_filled, at, size);
	connection->partial_filled += size;
	if (connection->partial_filled < connection->partial_size)
		return size;
	if (connection->partial_size < LARGE_FRAME_BYTES)
		take_frame(connection, frame, connection->partial_size);
	else
		take_large_frame(connection, frame, connection->partial_size);
	connection->partial = PERCH_NONE;
	return size;
}

static size_t start_frame(struct connection *connection, const unsigned char *at, size_t size)
{
	size_t taken = 0, length;
	void *room;

	while (taken < size && connection->length_filled < DIST_LENGTH_BYTES)
		connection->length[connection->length_filled++] = at[taken++];
	if (connection->length_filled < DIST_LENGTH_BYTES)
		return taken;
	connection->length_filled = 0;
	length = dist_load(connection->length, DIST_LENGTH_BYTES);
	if (unlikely(length > dist_node.options.max_frame))
		connection_fail(connection, "a frame of %zu bytes is over the limit of %zu", length,
				dist_node.options.max_frame);
	if (likely(length <= size - taken)) {
		if (length)
			take_frame(connection, at + taken, length);
		return taken + length;
	}
	connection->partial = perch_binary_new(connection->self, length, &room);
	if (!connection->partial)
		connection_fail(connection, "no memory for a frame of %zu bytes", length);
	connection->partial_size = length;
	connection->partial_filled = 0;
	return taken;
}

/* It reads raw, so that one wake-up brings many frames and any byte shows that the peer lives. */
static void read_some(struct connection *connection)
{
	const unsigned char *at, *end;
	perch_term bytes;
	int error = perch_port_receive(connection->self, connection->port, 0,
				       dist_node.options.tick_ms, &bytes);

	if (error == -ENODATA)
		perch_exit(connection->self, PERCH_ATOM("closed"));
	if (error)
		connection_fail(connection, "%s",
				error == -ETIMEDOUT ? "it is not responding" : strerror(-error));
	at = perch_binary_data(bytes);
	for (end = at + perch_binary_size(bytes); at < end;)
		at += connection->partial ? continue_partial(connection, at, end - at) :
					    start_frame(connection, at, end - at);
	perch_collect(connection->self, &connection->partial);
}

static void go_up(struct connection *connection)
{
	struct perch_actor *self = connection->self;
	struct peer *peer = connection->peer;
	struct activation *act;
	perch_term writer;
	int error = perch_port_set_framing(self, connection->port, PERCH_FRAME_RAW, 0);

	if (!error)
		error = perch_spawn_with(self, &dist_writer,
					 perch_tuple(self, connection->port, peer->name,
						     PERCH_SMALL(dist_node.options.tick_ms)),
					 PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_LINK), &writer);
	if (error)
		connection_fail(connection, "%s", strerror(-error));
	act = actor_enter(self);
	peer_lock(peer);
	if (peer->owner == self->pid) {
		peer->state = PEER_UP;
		peer->flags = connection->flags;
		peer->writer = writer;
		peer->writer_told = true;
		peer->wants_writer = true;
	} else {
		error = -EALREADY;
	}
	peer_unlock(activation_sched(act), peer);
	actor_leave(act);
	if (error)
		perch_exit(self, PERCH_ATOM("superseded"));
	handshake_leave(connection);
	log_info("node %s: connected", connection->label);
}

/* Before anything that can fail, so that the port ends with this actor. */
static void take_port(struct perch_actor *self, perch_term port)
{
	int error = perch_port_give(self, port, self->pid);

	if (!error)
		return;
	dist_turn_away(self, port);
	perch_exit(self, PERCH_SMALL(error));
}

static void run(struct perch_actor *self, perch_term argument)
{
	struct connection *connection = perch_state(self);

	if (!perch_is_atom(argument))
		take_port(self, argument);
	connection->self = self;
	connection->resource.release = release;
	dist_enlist(self, &connection->resource);
	connection->deadline = dist_setup_deadline();
	connection->atom_budget = MAX_NEW_ATOMS;
	if (perch_is_atom(argument)) {
		handshake_connect(connection, argument);
	} else {
		connection->port = argument;
		handshake_accept(connection);
	}
	go_up(connection);
	for (;;)
		read_some(connection);
}

const struct perch_behaviour dist_connection = {
	.size = sizeof(dist_connection),
	.name = "node_connection",
	.state_size = sizeof(struct connection),
	.run = run,
};
