/*
 * This node and its actors. net_kernel owns the listener, and all the others are linked to it:
 * one that stays registered with epmd, one that starts modules, and two for each connection.
 */
#ifndef DIST_NODE_H
#define DIST_NODE_H

#include <perch/perch.h>
#include <perch/port.h>

#include "actor/exit.h"
#include "dist/protocol.h"
#include "os/log.h"

#define DIST_NAME_MAX 255
#define DIST_COOKIE_MAX 255

struct dist_node {
	/* Constant from before the node's first actor starts until its last has ended. */
	struct perch_node_options options; /* with the defaults filled in, and no strings */
	char name[DIST_NAME_MAX + 1];
	char cookie[DIST_COOKIE_MAX + 1];

	_Atomic perch_term kernel; /* the pid of net_kernel, or PERCH_NONE */
	_Atomic unsigned int users; /* actors that read the fields above */
};

extern struct dist_node dist_node;

/* Checks the options, reads the cookie and fills dist_node. It logs the cause of a failure. */
int dist_configure(struct perch_node_options *options);

/* The host in a well-formed NAME@HOST of @size bytes, or NULL. */
const char *dist_host_of(const char *name, size_t size);

/* Joins a host and a port as <perch/port.h> wants them. */
char *dist_address(char address[PERCH_ADDRESS_MAX], const char *host, unsigned int port);

/* A warning that peers can cause at will, so only a few a second are written. */
void dist_complain(const char *format, ...) __printf(1, 2);

/* Counts the running actor among the users. @resource's release must call dist_discharge(). */
void dist_enlist(struct perch_actor *self, struct actor_resource *resource);

/* Closes a port of net_kernel's, which would otherwise stay open as long as the node runs. */
void dist_turn_away(struct perch_actor *self, perch_term port);

static inline void dist_discharge(void)
{
	atomic_fetch_sub(&dist_node.users, 1);
}

static inline uint64_t dist_setup_deadline(void)
{
	return perch_now_ns() + dist_node.options.setup_ms * NSEC_PER_MSEC;
}

static inline int64_t dist_ms_until(uint64_t deadline)
{
	return max((int64_t)(deadline - perch_now_ns()) / (int64_t)NSEC_PER_MSEC, (int64_t)0);
}

/* Has net_kernel start an actor that connects to a peer, or else loses the peer. */
void dist_request_connection(struct sched *sched, perch_term node);

/* Its argument is the port number. Under PERCH_SPAWN_WAIT it fails if the name is taken. */
extern const struct perch_behaviour dist_epmd_keeper;

/* The port of a node according to its host's epmd, -ENOENT if that knows none, or another error. */
int dist_epmd_lookup(struct perch_actor *self, const char *name, uint64_t deadline);

extern const struct perch_behaviour dist_starter;

#endif
