/*
 * The way out to other nodes. Signals that come in from them are posted like any other, with a
 * remote pid in envelope->from; links, monitors and calls treat the two alike.
 */
#ifndef ACTOR_REMOTE_H
#define ACTOR_REMOTE_H

#include "actor/signal.h"

struct activation;

struct remote_ops {
	/*
	 * Takes a signal whose envelope->to is a remote pid or {Name, Node}, copying what it needs.
	 * With a @waiter it may wait for room, except for a call, whose caller already expects the
	 * reply. Returns 0 or -errno. Links, monitors and calls that it has accepted are its to
	 * answer with ``noconnection`` when the node is lost.
	 */
	int (*send)(struct sched *sched, struct activation *waiter, enum signal_kind kind,
		    const struct envelope *envelope, perch_term term);
};

/*
 * NULL while this is no node: then messages are dropped, and the rest get ``noconnection``. Loads
 * pair with the store in dist/node.c, which follows the node's set-up.
 */
extern const struct remote_ops *_Atomic actor_remote;

int signal_emit_remote(struct sched *sched, struct activation *waiter, enum signal_kind kind,
		       const struct envelope *envelope, perch_term term);

#endif
