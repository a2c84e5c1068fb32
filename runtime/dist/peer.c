/* The table of peers, their queues, and the loss of a connection. */
#include "dist/peer.h"

#include <stdlib.h>
#include <string.h>

#include "dist/ledger.h"

/* By the index of their names. Only the pages in use take memory. */
static struct peer *_Atomic peers[TERM_ATOM_LIMIT];
static struct peer *_Atomic newest;
static struct mutex table_lock;

/* The acquires here pair with the releases in peer_get(). */
struct peer *peer_find(perch_term name)
{
	return perch_is_atom(name) ? load_acquire(&peers[term_payload(name)]) : NULL;
}

struct peer *peer_newest(void)
{
	return load_acquire(&newest);
}

struct peer *peer_get(perch_term name)
{
	struct peer *peer = peer_find(name);

	if (likely(peer))
		return peer;
	mutex_lock(&table_lock, LOCK_DIST);
	peer = peer_find(name);
	if (!peer) {
		peer = calloc(1, sizeof(*peer));
		if (peer) {
			peer->name = name;
			peer->older = peer_newest();
			store_release(&newest, peer);
			store_release(&peers[term_payload(name)], peer);
		}
	}
	mutex_unlock(&table_lock, LOCK_DIST);
	return peer;
}

static void close_broken(struct sched *sched, struct peer *peer, perch_term owner)
{
	struct envelope envelope = { .from = owner, .to = owner, .tag = PERCH_NIL };

	if (owner)
		signal_notify(sched, SIGNAL_EXIT, &envelope, PERCH_ATOM("output_overflow"));
	else
		peer_lose(sched, peer, PERCH_NONE);
}

void peer_unlock(struct sched *sched, struct peer *peer)
{
	perch_term writer = peer->wants_writer ? peer->writer : PERCH_NONE, owner = peer->owner;
	bool connect = peer->wants_connection, broken = peer->broken;

	peer->wants_writer = false;
	peer->wants_connection = false;
	mutex_unlock(&peer->lock, LOCK_DIST);
	if (writer)
		actor_notify(sched, writer, PERCH_ATOM("flush"));
	if (unlikely(broken))
		close_broken(sched, peer, owner);
	else if (unlikely(connect))
		dist_request_connection(sched, peer->name);
}

struct peer_view peer_look(struct perch_actor *self, struct peer *peer)
{
	struct peer_view view = { .state = PEER_DOWN };
	struct activation *act = actor_enter(self);

	if (peer) {
		peer_lock(peer);
		view = (struct peer_view){ peer->state, peer->owner, peer->writer };
		peer_unlock(activation_sched(act), peer);
	}
	actor_leave(act);
	return view;
}

void peer_connect(struct peer *peer)
{
	if (unlikely(peer->state == PEER_DOWN)) {
		peer->state = PEER_CONNECTING;
		peer->wants_connection = true;
	}
}

/* Once one frame is lost none may follow it, so a broken peer queues nothing until it is lost. */
void peer_append(struct peer *peer, struct frame *frame)
{
	peer_connect(peer);
	if (unlikely(peer->broken || load_relaxed(&peer->output.bytes) > 2 * peer_output_limit())) {
		frame_drop(frame);
		peer->broken = true;
	} else if (unlikely(!frame_queue_append(&peer->output, frame))) {
		peer->broken = true;
	} else if (!peer->writer_told && peer->writer) {
		peer->writer_told = true;
		peer->wants_writer = true;
	}
}

void peer_write(struct peer *peer, perch_term control)
{
	struct frame frame;

	peer_connect(peer);
	if (frame_build(&frame, control, PERCH_NONE))
		peer->broken = true;
	else
		peer_append(peer, &frame);
}

void peer_write_monitor(struct peer *peer, perch_term control)
{
	if (peer->state != PEER_UP || (peer->flags & DIST_FLAGS_MONITORS) == DIST_FLAGS_MONITORS)
		peer_write(peer, control);
}

void peer_post_all(struct sched *sched, struct signal *signals)
{
	for (struct signal *next; signals; signals = next) {
		next = signals->next;
		signal_post(sched, signal_envelope(signals)->to, signals);
	}
}

enum peer_state peer_lose(struct sched *sched, struct peer *peer, perch_term owner)
{
	struct signal *waiters, *entries, *watchers;
	struct frame_chunk *chunks;
	enum peer_state state;

	peer_lock(peer);
	state = peer->owner == owner ? peer->state : PEER_DOWN;
	if (state == PEER_DOWN) {
		mutex_unlock(&peer->lock, LOCK_DIST);
		return state;
	}
	chunks = frame_queue_take(&peer->output);
	waiters = peer->waiters;
	entries = bonds_take_all(&peer->ledger);
	watchers = bonds_take_all(&peer->watchers);
	peer->state = PEER_DOWN;
	peer->owner = PERCH_NONE;
	peer->writer = PERCH_NONE;
	peer->waiters = NULL;
	peer->broken = false;
	peer->failed_at = state == PEER_UP ? 0 : clock_now_ns();
	mutex_unlock(&peer->lock, LOCK_DIST);

	frame_queue_discard(chunks);
	ledger_settle(sched, entries);
	for (struct signal *next; watchers; watchers = next) {
		next = watchers->next;
		dist_tell_node_down(sched, signal_envelope(watchers)->from, peer->name);
		signal_free(sched, watchers);
	}
	peer_post_all(sched, waiters);
	return state;
}
