/*
 * Being a node of an Erlang cluster. Once it is one, the pids of other nodes and {Name, Node} work
 * in sends, casts, calls, links, monitors and exit signals. A connection is made on first use.
 */
#ifndef PERCH_NODE_H
#define PERCH_NODE_H

#include <perch/actor.h>

enum perch_node_flags {
	PERCH_NODE_NO_EPMD = 1 << 0, /* neither register with epmd nor ask it; needs a port */
};

/**
 * struct perch_node_options - What node to be. Zero is the default of all but the first three.
 * @size: sizeof(struct perch_node_options)
 * @name: such as "cache@db1.example.org"
 * @cookie_file: holds the shared secret; only its owner may have access to it
 * @address: the IP address to listen on; loopback
 * @port: the TCP port to listen on; any
 * @flags: of enum perch_node_flags
 * @epmd_port: of every host's epmd; $ERL_EPMD_PORT, or 4369
 * @peer_port: with PERCH_NODE_NO_EPMD, where all other nodes listen; @port
 * @tick_ms: the silence after which a peer is lost, as Erlang's net_ticktime; 60 seconds
 * @setup_ms: the deadline for connecting and shaking hands; 7 seconds
 * @max_frame: the longest encoded signal, in or out; 128 MiB, from 4 KiB to 1 GiB
 */
struct perch_node_options {
	size_t size;
	const char *name;
	const char *cookie_file;
	const char *address;
	unsigned int port;
	unsigned int flags;
	unsigned int epmd_port;
	unsigned int peer_port;
	int64_t tick_ms;
	int64_t setup_ms;
	size_t max_frame;
};

/* A pointer to options: PERCH_NODE_OPTIONS(.name = "a@localhost", .cookie_file = path). */
#define PERCH_NODE_OPTIONS(...) \
	(&(struct perch_node_options){ .size = sizeof(struct perch_node_options), __VA_ARGS__ })

/**
 * perch_node_start() - Become a node, as perchd does for --node. It does not end with the caller.
 * @self: the running actor
 * @options: see struct perch_node_options
 *
 * Return: 0, -EALREADY, -EINVAL, -EACCES for a cookie that others can read, -EADDRINUSE for a name
 * or port that is taken, or another error of the host. The cause is logged.
 */
PERCH_API int perch_node_start(struct perch_actor *self, const struct perch_node_options *options);

/**
 * perch_node_stop() - Stop being a node. What has been sent gets up to a second to leave.
 * @self: the running actor
 *
 * Return: 0, or -ESRCH if this is no node.
 */
PERCH_API int perch_node_stop(struct perch_actor *self);

/**
 * perch_node() - The name of this node, which is ``nonode@nohost`` unless one has been started.
 */
PERCH_API perch_term perch_node(void);

/**
 * perch_nodes() - The list of the nodes that are connected now.
 * @self: the running actor
 */
PERCH_API perch_term perch_nodes(struct perch_actor *self);

/**
 * perch_node_ping() - Connect to a node if need be, and see whether it answers.
 * @self: the running actor
 * @node: its name
 * @timeout_ms: or PERCH_INFINITY
 *
 * Return: 0, -EHOSTUNREACH, or an error of perch_call().
 */
PERCH_API int perch_node_ping(struct perch_actor *self, perch_term node, int64_t timeout_ms);

/**
 * perch_node_disconnect() - Close the connection to a node. Its next use makes a new one.
 * @self: the running actor
 * @node: its name
 *
 * Return: 0 or -ENOTCONN.
 */
PERCH_API int perch_node_disconnect(struct perch_actor *self, perch_term node);

/**
 * perch_monitor_node() - Ask for one {nodedown, Node} when a node is lost or cannot be reached.
 * @self: the running actor, which has at most one such monitor for a node
 * @node: its name
 * @on: false withdraws the request
 *
 * Return: 0, -EINVAL or -ENOMEM.
 */
PERCH_API int perch_monitor_node(struct perch_actor *self, perch_term node, bool on);

/**
 * perch_node_start_module() - Do on another Perch node what ``perch start`` does.
 * @self: the running actor
 * @node: its name
 * @module: an atom: the name of a module installed there, not a path
 * @argument: for the module's init
 * @name: an atom to register the actor under, or PERCH_NONE for @module
 * @timeout_ms: or PERCH_INFINITY
 * @result: receives the pid; or with -ENOEXEC the cause, as a binary; may be NULL
 *
 * Return: 0, -ENOEXEC, or an error of perch_call().
 */
PERCH_API int perch_node_start_module(struct perch_actor *self, perch_term node, perch_term module,
				      perch_term argument, perch_term name, int64_t timeout_ms,
				      perch_term *result);

#endif
