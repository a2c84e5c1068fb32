/* A connection: the actor that shakes hands and then reads, and the parts that it calls on. */
#ifndef DIST_CONNECTION_H
#define DIST_CONNECTION_H

#include "actor/remote.h"
#include "dist/peer.h"

/* The state of that actor. It reports every failure by exiting, which loses its peer. */
struct connection {
	struct perch_actor *self;
	struct actor_resource resource;
	perch_term port;
	uint64_t deadline; /* of the handshake */
	struct peer *peer; /* once this is, or has been, its owner */
	uint64_t flags;
	size_t atom_budget;

	/* While an accepted connection has not authenticated. */
	bool stranger;
	_Atomic unsigned int *greeting;
	char label[DIST_NAME_MAX + 1]; /* for the log: the peer's address or name */

	/* A frame that has arrived in part. */
	unsigned char length[DIST_LENGTH_BYTES];
	size_t length_filled;
	perch_term partial;
	size_t partial_size, partial_filled;

	/* The control tuple of the last plain send, which a stream of messages repeats. */
	unsigned char last_control[96];
	size_t last_control_size;
	perch_term last_target;
};

/* Its argument is an accepted port that it will be given, or the name of a node to connect to. */
extern const struct perch_behaviour dist_connection;

/* Its argument is {Port, Node, TickMs}. A call returns once the port has all that was queued. */
extern const struct perch_behaviour dist_writer;

extern const struct remote_ops dist_remote_ops;

#define DIST_PORT_OPTIONS PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LENGTH2, .linger_ms = 2000)

void connection_fail(struct connection *connection, const char *format, ...) __noreturn
	__printf(2, 3);

/* Each returns with the other end authenticated, and the connection as the owner of its peer. */
void handshake_accept(struct connection *connection);
void handshake_connect(struct connection *connection, perch_term node);

/* Stops counting the connection as a handshake in progress. */
void handshake_leave(struct connection *connection);

/* Acts on a frame; @payload may be PERCH_NONE. False if the protocol does not allow it. */
bool inbound_signal(struct connection *connection, perch_term control, perch_term payload);

/* The same for a message to a pid or a name. */
void inbound_message(struct connection *connection, perch_term to, perch_term message);

/* Records and posts a link or monitor of a remote process. The caller holds @sched. */
void inbound_link(struct sched *sched, struct peer *peer, perch_term remote, perch_term local);
void inbound_monitor(struct sched *sched, struct peer *peer, perch_term remote, perch_term target,
		     perch_term ref);

bool rpc_spawn(struct connection *connection, perch_term control, perch_term arguments);

/* Applies a function of Erlang's ets module. 0, -ENOSYS for no such function, or a bad argument. */
int dist_ets_apply(struct perch_actor *self, perch_term function, perch_term arguments,
		   perch_term *result);

#endif
