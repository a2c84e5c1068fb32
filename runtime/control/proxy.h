/* The actor that stands for a shared-memory client: it has the client's pid, and works its rings. */
#ifndef CONTROL_PROXY_H
#define CONTROL_PROXY_H

#include "actor/exit.h"
#include "control/channel.h"

/* It belongs to the connection's thread, which keeps it until @released. */
struct proxy {
	/* Constant. */
	int fd;
	perch_term pid;
	perch_term nudge; /* the message that has it look at the rings */

	_Atomic bool nudged; /* such a message is in its mailbox */
	_Atomic bool hung_up; /* it is to take what is left in the ring, and end */
	_Atomic uint32_t released; /* a futex: the actor has ended, and will not touch this again */

	/* The actor's. */
	struct channel channel;
	struct actor_resource resource;
	size_t atom_budget;
	uint64_t active_at; /* when cells last moved */
	uint64_t read_at;
	int64_t window_ns; /* how long it polls after that */
	int64_t stall_timer;
	bool dozing;
};

/* Starts the actor, given @fd and @channel. Returns 0 or an error of perch_spawn_with(). */
int proxy_start(struct perch_actor *self, struct proxy *proxy);

/* Has the actor look at the rings. */
void proxy_nudge(struct perch_actor *self, struct proxy *proxy);

#endif
