/* Serving the control socket. A process has one server, which runs while the runtime does. */
#ifndef CONTROL_SERVER_H
#define CONTROL_SERVER_H

#include "control/request.h"

#define CONTROL_CONNECTIONS_MAX 256

struct control_host {
	int listener; /* stays the host's to close */
	gid_t group; /* who else may connect, or CONTROL_NO_GROUP */
	/* Has the host begin to stop. It is called on a connection's thread, and must not wait. */
	void (*shutdown)(void);
	control_handler *reload;
};

/* Returns 0, or the error of starting a thread or attaching it. */
int control_server_start(const struct control_host *host);

/* Ends every connection and its thread. Returns 0, or -ETIMEDOUT if a request is still running. */
int control_server_stop(int64_t timeout_ms);

/* Has the call that the actor @pid waits in, if any, fail with -ECANCELED. */
void control_cancel_call(struct perch_actor *self, perch_term pid);

/* actor_attach() and actor_detach() for the host's own threads, which are not to be counted. */
int control_attach(struct perch_actor **self);
void control_detach(struct perch_actor *self);

/* How many actors there are besides the threads of the server and of its host. */
uint64_t control_actor_count(void);

#endif
