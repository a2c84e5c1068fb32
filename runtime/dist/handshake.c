/*
 * The handshake, in both directions. Until an accepted connection has proved that it knows the
 * cookie, it makes no atom and no peer, and disturbs no connection that exists.
 */
#include <md5.h>
#include <stdio.h>
#include <string.h>
#include <sys/random.h>

#include "dist/connection.h"

#define MAX_STRANGERS 256
#define MAX_MESSAGE_BYTES 1024
#define POLL_MS 2
#define RETRY_AFTER_MS 100
#define CHALLENGE_BYTES 4

static _Atomic unsigned int strangers;

/*
 * Accepted handshakes in progress, by the hash of the name that they claim. An outgoing one waits
 * for them, so that the two nodes cannot each choose a different connection.
 */
static _Atomic unsigned int greetings[1024];

struct message {
	const unsigned char *at;
	size_t size;
};

static _Atomic unsigned int *greeting_for(const char *name)
{
	return &greetings[term_hash_bytes(name, strlen(name), 0) % ARRAY_SIZE(greetings)];
}

void handshake_leave(struct connection *connection)
{
	if (connection->greeting)
		atomic_fetch_sub(connection->greeting, 1);
	if (connection->stranger)
		atomic_fetch_sub(&strangers, 1);
	connection->greeting = NULL;
	connection->stranger = false;
}

static void check(struct connection *connection, int error, const char *step)
{
	if (error < 0)
		connection_fail(connection, "%s: %s", step,
				error == -ENODATA ? "the connection was closed" : strerror(-error));
}

static void pause_briefly(struct connection *connection)
{
	if (!dist_ms_until(connection->deadline))
		connection_fail(connection, "timed out waiting for another connection with it");
	perch_sleep(connection->self, POLL_MS);
}

static void send_bytes(struct connection *connection, const void *start, const void *end)
{
	perch_term bytes = perch_binary(connection->self, start,
					(const char *)end - (const char *)start);

	check(connection, perch_port_send(connection->self, connection->port, bytes), "handshake");
}

static void send_status(struct connection *connection, const char *status)
{
	char text[32];

	send_bytes(connection, text, text + snprintf(text, sizeof(text), "s%s", status));
}

/* A message of at least @size bytes after its @tag. */
static struct message receive(struct connection *connection, char tag, size_t size,
			      const char *step)
{
	const unsigned char *at;
	perch_term bytes;

	check(connection,
	      perch_port_receive(connection->self, connection->port, 0,
				 dist_ms_until(connection->deadline), &bytes),
	      step);
	at = perch_binary_data(bytes);
	if (!at || perch_binary_size(bytes) <= size || at[0] != tag)
		connection_fail(connection, "%s: not the handshake of Erlang/OTP 25 or later",
				step);
	return (struct message){ at + 1, perch_binary_size(bytes) - 1 };
}

static bool says(struct message message, const char *text)
{
	return message.size == strlen(text) && !memcmp(message.at, text, message.size);
}

static uint32_t new_challenge(struct connection *connection)
{
	uint32_t challenge;

	if (getrandom(&challenge, sizeof(challenge), 0) != sizeof(challenge))
		check(connection, -EIO, "making a challenge");
	return challenge;
}

static unsigned char *store_digest(unsigned char *at, uint32_t challenge)
{
	char decimal[16];
	MD5_CTX md5;

	MD5Init(&md5);
	MD5Update(&md5, (const uint8_t *)dist_node.cookie, strlen(dist_node.cookie));
	MD5Update(&md5, (const uint8_t *)decimal,
		  snprintf(decimal, sizeof(decimal), "%u", challenge));
	MD5Final(at, &md5);
	return at + MD5_DIGEST_LENGTH;
}

/* It takes the same time wherever the digests differ. */
static void check_digest(struct connection *connection, const unsigned char *given,
			 uint32_t challenge)
{
	unsigned char expected[MD5_DIGEST_LENGTH], difference = 0;

	store_digest(expected, challenge);
	for (size_t i = 0; i < sizeof(expected); i++)
		difference |= given[i] ^ expected[i];
	if (difference)
		connection_fail(connection, "it has another cookie");
}

/* Flags, the acceptor's @challenge, creation and name. */
static void send_name(struct connection *connection, const uint32_t *challenge)
{
	unsigned char bytes[32 + DIST_NAME_MAX] = { 'N' }, *at;
	size_t size = strlen(dist_node.name);

	at = dist_store(bytes + 1, DIST_FLAGS_OFFERED, 8);
	if (challenge)
		at = dist_store(at, *challenge, CHALLENGE_BYTES);
	at = dist_store(dist_store(at, term_node_creation(), 4), size, 2);
	send_bytes(connection, bytes, mempcpy(at, dist_node.name, size));
}

static void receive_name(struct connection *connection, char name[DIST_NAME_MAX + 1],
			 uint32_t *challenge)
{
	size_t fixed = 8 + (challenge ? CHALLENGE_BYTES : 0) + 4 + 2;
	struct message message = receive(connection, 'N', fixed, "reading its name");
	size_t size = dist_load(message.at + fixed - 2, 2);

	if (size > message.size - fixed || !dist_host_of((const char *)message.at + fixed, size))
		connection_fail(connection, "its name is not NAME@HOST");
	*(char *)mempcpy(name, message.at + fixed, size) = '\0';
	connection->flags = dist_load(message.at, 8);
	if (challenge)
		*challenge = dist_load(message.at + 8, CHALLENGE_BYTES);
	if (~connection->flags & DIST_FLAGS_REQUIRED)
		connection_fail(connection, "it lacks the capability flags %#llx",
				(unsigned long long)(~connection->flags & DIST_FLAGS_REQUIRED));
}

enum claim {
	CLAIM_UNOWNED, /* an attempt that waits for its actor */
	CLAIM_UNLESS_UP,
};

struct standing {
	enum peer_state state;
	perch_term owner;
	uint64_t failed_at;
};

/* Returns how the peer stood before. */
static struct standing claim(struct connection *connection, struct peer *peer, enum claim claim)
{
	struct activation *act = actor_enter(connection->self);
	struct standing before;

	peer_lock(peer);
	before = (struct standing){ peer->state, peer->owner, peer->failed_at };
	if ((claim == CLAIM_UNOWNED && before.state == PEER_CONNECTING && !before.owner) ||
	    (claim == CLAIM_UNLESS_UP && before.state != PEER_UP)) {
		peer->state = PEER_CONNECTING;
		peer->owner = connection->self->pid;
		connection->peer = peer;
	}
	peer_unlock(activation_sched(act), peer);
	actor_leave(act);
	return before;
}

/* Of two simultaneous connections, the one from the greater name goes on. */
static void answer_name(struct connection *connection, const char *name)
{
	struct peer *peer = peer_find(perch_atom_existing(name, strlen(name)));
	enum peer_state state = peer_look(connection->self, peer).state;
	int order = strcmp(name, dist_node.name);

	if (!order) {
		send_status(connection, "not_allowed");
		connection_fail(connection, "it has the name of this node");
	}
	if (state == PEER_UP) {
		send_status(connection, "alive");
		if (!says(receive(connection, 's', 0, "asking whether it has restarted"), "true"))
			perch_exit(connection->self, PERCH_ATOM("superseded"));
	} else if (state == PEER_CONNECTING && order < 0) {
		send_status(connection, "nok");
		perch_exit(connection->self, PERCH_ATOM("superseded"));
	} else {
		send_status(connection, state == PEER_DOWN ? "ok" : "ok_simultaneous");
	}
}

/* An attempt hands over what it has queued. A connection that is up must be lost first. */
static void take_over(struct connection *connection, const char *name)
{
	perch_term node = perch_atom(name);
	struct peer *peer = node ? peer_get(node) : NULL;

	if (!peer)
		connection_fail(connection, "no room for another node");
	while (!connection->peer) {
		perch_term owner = claim(connection, peer, CLAIM_UNLESS_UP).owner;

		if (owner)
			perch_send_exit(connection->self, owner, PERCH_ATOM("superseded"));
		if (!connection->peer)
			pause_briefly(connection);
	}
	snprintf(connection->label, sizeof(connection->label), "%s", name);
}

static void limit_messages(struct connection *connection)
{
	check(connection,
	      perch_port_set_framing(connection->self, connection->port, PERCH_FRAME_LENGTH2,
				     MAX_MESSAGE_BYTES),
	      "handshake");
}

void handshake_accept(struct connection *connection)
{
	struct perch_port_info info = { .size = sizeof(info) };
	uint32_t challenge = new_challenge(connection);
	unsigned char ack[1 + MD5_DIGEST_LENGTH] = { 'a' };
	char name[DIST_NAME_MAX + 1];
	struct message reply;

	perch_port_info(connection->self, connection->port, &info);
	snprintf(connection->label, sizeof(connection->label), "%.64s", info.peer);
	connection->stranger = true;
	if (atomic_fetch_add(&strangers, 1) >= MAX_STRANGERS)
		connection_fail(connection, "%d handshakes are in progress already", MAX_STRANGERS);
	limit_messages(connection);
	receive_name(connection, name, NULL);
	snprintf(connection->label, sizeof(connection->label), "%.180s at %.64s", name, info.peer);
	connection->greeting = greeting_for(name);
	atomic_fetch_add(connection->greeting, 1);
	answer_name(connection, name);
	send_name(connection, &challenge);
	reply = receive(connection, 'r', CHALLENGE_BYTES + MD5_DIGEST_LENGTH, "reading its digest");
	check_digest(connection, reply.at + CHALLENGE_BYTES, challenge);
	take_over(connection, name);
	send_bytes(connection, ack, store_digest(ack + 1, dist_load(reply.at, CHALLENGE_BYTES)));
}

static void dial(struct connection *connection, const char *name, size_t size)
{
	const char *host = dist_host_of(name, size);
	int port = (int)dist_node.options.peer_port;
	char address[PERCH_ADDRESS_MAX];

	if (!host)
		connection_fail(connection, "its name is not NAME@HOST");
	if (!(dist_node.options.flags & PERCH_NODE_NO_EPMD))
		port = dist_epmd_lookup(connection->self, name, connection->deadline);
	if (port == -ENOENT)
		connection_fail(connection, "epmd on %s does not know it", host);
	check(connection, port, "asking epmd");
	check(connection,
	      perch_connect(connection->self, dist_address(address, host, port), DIST_PORT_OPTIONS,
			    dist_ms_until(connection->deadline), &connection->port),
	      address);
	limit_messages(connection);
}

static void read_status(struct connection *connection)
{
	struct message status = receive(connection, 's', 0, "reading its status");

	/* Its own connection is on the way, and ends this one when it takes over. */
	while (says(status, "nok"))
		pause_briefly(connection);
	if (says(status, "alive")) {
		bool owner = peer_look(connection->self, connection->peer).owner ==
			     connection->self->pid;

		send_status(connection, owner ? "true" : "false");
	} else if (!says(status, "ok") && !says(status, "ok_simultaneous")) {
		connection_fail(connection, "it does not allow this node to connect");
	}
}

void handshake_connect(struct connection *connection, perch_term node)
{
	unsigned char reply[1 + CHALLENGE_BYTES + MD5_DIGEST_LENGTH] = { 'r' };
	uint64_t failed_at = claim(connection, peer_find(node), CLAIM_UNOWNED).failed_at;
	uint32_t challenge = new_challenge(connection), theirs;
	char answered[DIST_NAME_MAX + 1];
	size_t size;
	const char *name = perch_atom_name(node, &size);

	snprintf(connection->label, sizeof(connection->label), "%s", name);
	if (!connection->peer)
		perch_exit(connection->self, PERCH_ATOM("superseded"));
	/* Whoever keeps sending to a node that is down gets ten attempts a second. */
	if (failed_at)
		perch_sleep(connection->self,
			    dist_ms_until(failed_at + RETRY_AFTER_MS * NSEC_PER_MSEC));
	connection->deadline = dist_setup_deadline();
	while (atomic_load(greeting_for(name)))
		pause_briefly(connection);
	dial(connection, name, size);
	send_name(connection, NULL);
	read_status(connection);
	receive_name(connection, answered, &theirs);
	if (strcmp(answered, name) != 0)
		connection_fail(connection, "the node there is called %s", answered);
	send_bytes(connection, reply,
		   store_digest(dist_store(reply + 1, challenge, CHALLENGE_BYTES), theirs));
	check_digest(connection,
		     receive(connection, 'a', MD5_DIGEST_LENGTH, "it may have another cookie").at,
		     challenge);
}
