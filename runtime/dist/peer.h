/*
 * What this node keeps for each other one, connected or not. Every scheduler writes to a peer's
 * queue under its lock, so signals leave in the order in which they were sent.
 *
 * Callers hold a scheduler. Nothing is posted under the lock, because delivering one signal may
 * send another to the same peer.
 */
#ifndef DIST_PEER_H
#define DIST_PEER_H

#include "actor/post.h"
#include "dist/node.h"
#include "dist/frame.h"

/* Senders of messages wait while so much is queued. */
#define PEER_HIGH_WATER ((size_t)1 << 20)

enum peer_state {
	PEER_DOWN,
	PEER_CONNECTING,
	PEER_UP
};

/* Like the atom that names it, a peer is never freed. */
struct peer {
	perch_term name;
	struct peer *older;

	struct mutex lock; /* guards all below */
	enum peer_state state;
	perch_term
		owner; /* the connection that peer_lose() must come from; none before it starts */
	perch_term writer; /* while up */
	uint64_t flags; /* likewise: what the peer offered */
	uint64_t failed_at; /* when the last attempt to connect did */
	struct frame_queue output;
	bool writer_told;
	struct signal *waiters; /* replies, for senders that wait for room */
	struct bonds ledger; /* see ledger.h */
	struct bonds watchers; /* of the node itself: a BOND_LINK from each */

	/* For peer_unlock() to see to. */
	bool wants_connection, wants_writer, broken;
};

struct peer *peer_find(perch_term name);

/* Finds or makes one; NULL without memory. */
struct peer *peer_get(perch_term name);

/* The newest; the others follow through @older. */
struct peer *peer_newest(void);

static inline void peer_lock(struct peer *peer)
{
	mutex_lock(&peer->lock, LOCK_DIST);
}

void peer_unlock(struct sched *sched, struct peer *peer);

struct peer_view {
	enum peer_state state;
	perch_term owner, writer;
};

/* For an actor outside the runtime. @peer may be NULL. */
struct peer_view peer_look(struct perch_actor *self, struct peer *peer);

/* Where senders that cannot wait are refused; at twice this the connection is closed. */
static inline size_t peer_output_limit(void)
{
	return dist_node.options.max_frame + 64 * PEER_HIGH_WATER;
}

/* These take a locked peer. If one cannot queue or record a signal, the connection is closed. */

void peer_connect(struct peer *peer);

/* Takes over the frame, and connects if need be. */
void peer_append(struct peer *peer, struct frame *frame);

/* Builds and appends a frame of a control tuple alone. */
void peer_write(struct peer *peer, perch_term control);

/* The same for a monitor or demonitor, which some peers do not take. */
void peer_write_monitor(struct peer *peer, perch_term control);

/* Posts a list of signals, each to its envelope's to. */
void peer_post_all(struct sched *sched, struct signal *signals);

/*
 * If @owner is still the peer's, drops its output and tells everyone concerned ``noconnection``.
 * Returns the state that it was in, or PEER_DOWN if nothing was done.
 */
enum peer_state peer_lose(struct sched *sched, struct peer *peer, perch_term owner);

/* Sends {nodedown, Node} to @pid, if that still asks for it. */
void dist_tell_node_down(struct sched *sched, perch_term pid, perch_term node);

#endif
