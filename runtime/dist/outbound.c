/* Signals on their way to other nodes, as control tuples. A call is that of a gen_server. */
#include "dist/connection.h"
#include "dist/ledger.h"

/* A frame costs about as much as this many reductions, and one more for every so many bytes. */
#define FRAME_REDUCTIONS 4
#define BYTES_PER_REDUCTION 128

/* What a control tuple calls the receiver: its pid, or its bare name. */
static perch_term target_of(const struct envelope *envelope)
{
	return perch_is_tuple(envelope->to) ? perch_tuple_at(envelope->to, 0) : envelope->to;
}

/* The protocol wants a pid even where the runtime itself sends. */
static perch_term sender_of(const struct envelope *envelope)
{
	return perch_is_local_pid(envelope->from) ? envelope->from : term_pid(0);
}

static int wait_for_room(struct activation *waiter, struct peer *peer)
{
	while (load_relaxed(&peer->output.bytes) > PEER_HIGH_WATER) {
		struct envelope envelope = { .from = PERCH_NIL, .to = waiter->handle.pid };
		struct sched *sched = activation_sched(waiter);
		struct signal *wakeup;
		bool full;

		envelope.tag = actor_expect(waiter);
		if (!envelope.tag ||
		    signal_new(sched, SIGNAL_REPLY, &envelope, PERCH_OK, &wakeup)) {
			actor_unexpect(waiter);
			return -ENOMEM;
		}
		peer_lock(peer);
		full = load_relaxed(&peer->output.bytes) > PEER_HIGH_WATER;
		if (full) {
			wakeup->next = peer->waiters;
			peer->waiters = wakeup;
		}
		peer_unlock(sched, peer);
		if (!full)
			signal_post(sched, envelope.to, wakeup);
		actor_await(waiter, PERCH_INFINITY, "node", NULL);
	}
	return 0;
}

static int build_message(struct frame *frame, const struct envelope *envelope, perch_term message)
{
	if (perch_is_pid(envelope->to))
		return frame_build(frame, DIST_CONTROL(DIST_SEND, PERCH_ATOM(""), envelope->to),
				   message);
	return frame_build(frame,
			   DIST_CONTROL(DIST_SEND_NAMED, sender_of(envelope), PERCH_ATOM(""),
					target_of(envelope)),
			   message);
}

static void write_monitor(struct sched *sched, struct peer *peer, enum signal_kind kind,
			  const struct envelope *envelope)
{
	struct envelope entry = { .from = envelope->from,
				  .to = target_of(envelope),
				  .tag = envelope->tag };

	ledger_add(sched, peer, kind, &entry, PERCH_NIL);
	peer_write_monitor(peer, DIST_CONTROL(DIST_MONITOR, entry.from, entry.to, entry.tag));
}

static int send_message(struct sched *sched, struct activation *waiter, struct peer *peer,
			enum signal_kind kind, const struct envelope *envelope, perch_term term)
{
	struct frame frame;
	int error;

	if (waiter && kind != SIGNAL_CALL) {
		error = wait_for_room(waiter, peer);
		sched = activation_sched(waiter);
	} else {
		error = load_relaxed(&peer->output.bytes) > peer_output_limit() ? -EAGAIN : 0;
	}
	if (unlikely(error))
		return error;
	if (kind == SIGNAL_CALL)
		error = build_message(
			&frame, envelope,
			STACK_TUPLE(PERCH_ATOM("$gen_call"),
				    STACK_TUPLE(envelope->from, DIST_ALIAS_TAG(envelope->tag)),
				    term));
	else if (kind == SIGNAL_CAST)
		error = build_message(&frame, envelope, STACK_TUPLE(PERCH_ATOM("$gen_cast"), term));
	else
		error = term ? build_message(&frame, envelope, term) : -EINVAL;
	if (unlikely(error))
		return error;
	sched->budget -= FRAME_REDUCTIONS +
			 min(frame.size / BYTES_PER_REDUCTION, (size_t)SCHED_ROUND_MAX);
	peer_lock(peer);
	if (kind == SIGNAL_CALL)
		write_monitor(sched, peer, BOND_CALLER, envelope);
	peer_append(peer, &frame);
	peer_unlock(sched, peer);
	return 0;
}

/* An exit must arrive even if its reason, the last element of @control, cannot. */
static void write_exit(struct peer *peer, perch_term control)
{
	perch_term words[6];
	struct frame frame;

	if (!frame_build(&frame, control, PERCH_NONE)) {
		peer_append(peer, &frame);
		return;
	}
	term_copy_object(words, control)[-1] = PERCH_ATOM("system_limit");
	peer_write(peer, (uintptr_t)words);
}

/* A gen_server cannot answer with a failure, but the caller's monitor can bring one. */
static void fail_call(struct sched *sched, struct peer *peer, perch_term ref, perch_term reason)
{
	struct signal *entry;

	peer_lock(peer);
	entry = bonds_take(&peer->ledger, BOND_WATCHER, ref);
	if (entry) {
		const struct envelope *watch = signal_envelope(entry);

		write_exit(peer, DIST_CONTROL(DIST_DOWN,
					      perch_is_atom(entry->term) ? entry->term : watch->to,
					      watch->from, ref, reason));
	}
	peer_unlock(sched, peer);
	if (entry)
		ledger_dismiss_watcher(sched, entry);
}

static int send_reply(struct sched *sched, struct peer *peer, const struct envelope *envelope,
		      perch_term reply)
{
	perch_term alias = dist_alias_of(envelope->tag), ref = alias ?: envelope->tag;
	perch_term message = STACK_TUPLE(envelope->tag, reply);
	struct signal *entry;
	struct frame frame;
	int error;

	if (envelope->error) {
		fail_call(sched, peer, ref, reply);
		return 0;
	}
	if (alias)
		error = frame_build(
			&frame, DIST_CONTROL(DIST_SEND_ALIAS, sender_of(envelope), alias), message);
	else
		error = build_message(&frame, envelope, message);
	if (error) {
		fail_call(sched, peer, ref, PERCH_ATOM("system_limit"));
		return error;
	}
	peer_lock(peer);
	entry = bonds_find(&peer->ledger, BOND_WATCHER, ref);
	if (entry)
		entry->flags &= ~SIGNAL_AWAITED;
	peer_append(peer, &frame);
	peer_unlock(sched, peer);
	return 0;
}

/* What only undoes something is not sent unless the ledger, and so this connection, knows of it. */
static void write_control(struct sched *sched, struct peer *peer, enum signal_kind kind,
			  const struct envelope *envelope, perch_term term)
{
	perch_term from = envelope->from, to = target_of(envelope), tag = envelope->tag;

	switch (kind) {
	case SIGNAL_LINK:
		ledger_set_link(sched, peer, from, to, PERCH_NIL);
		peer_write(peer, DIST_CONTROL(DIST_LINK, from, to));
		break;
	case SIGNAL_UNLINK:
		ledger_set_link(sched, peer, from, to, tag);
		peer_write(peer, DIST_CONTROL(DIST_UNLINK, tag, from, to));
		break;
	case SIGNAL_UNLINK_ACK:
		if (peer->state == PEER_UP)
			peer_write(peer, DIST_CONTROL(DIST_UNLINK_ACK, tag, from, to));
		break;
	case SIGNAL_LINK_EXIT:
		if (ledger_drop(sched, peer, BOND_LINK, STACK_TUPLE(from, to)))
			write_exit(peer, DIST_CONTROL(DIST_LINK_EXIT, from, to, term));
		break;
	case SIGNAL_EXIT:
		write_exit(peer, DIST_CONTROL(DIST_EXIT, sender_of(envelope), to, term));
		break;
	case SIGNAL_MONITOR:
		write_monitor(sched, peer, BOND_WATCHED, envelope);
		break;
	case SIGNAL_DEMONITOR:
		if (ledger_drop(sched, peer, BOND_WATCHED, tag))
			peer_write_monitor(peer, DIST_CONTROL(DIST_DEMONITOR, from, to, tag));
		break;
	case SIGNAL_DOWN:
		if (ledger_drop(sched, peer, BOND_WATCHER, tag))
			write_exit(peer, DIST_CONTROL(DIST_DOWN, from, to, tag, term));
		break;
	case SIGNAL_ABANDON:
		ledger_end_call(sched, peer, tag);
		break;
	default:
		break;
	}
}

/* The monitor of a whole node has the node's name for a tag (see watch.c). */
static void watch_node(struct sched *sched, struct peer *peer, enum signal_kind kind,
		       const struct envelope *envelope)
{
	struct signal *entry = bonds_take(&peer->watchers, BOND_LINK, envelope->from);

	if (entry)
		signal_free(sched, entry);
	if (kind == SIGNAL_MONITOR) {
		entry = signal_new_vital(sched, BOND_LINK, envelope, PERCH_NIL);
		peer_connect(peer);
		if (entry)
			bonds_add(&peer->watchers, entry);
		else
			peer->broken = true;
	}
}

static int send_signal(struct sched *sched, struct activation *waiter, enum signal_kind kind,
		       const struct envelope *envelope, perch_term term)
{
	perch_term node = perch_node_of(envelope->to) ?: perch_tuple_at(envelope->to, 1);
	struct peer *peer;

	if (unlikely(!perch_is_atom(node)))
		return -EINVAL;
	if (unlikely(node == term_node_name())) {
		if (kind > SIGNAL_CAST)
			ledger_post(sched, kind, envelope, term);
		return 0;
	}
	peer = peer_get(node);
	if (unlikely(!peer))
		return -ENOMEM;
	if (likely(kind <= SIGNAL_CALL))
		return send_message(sched, waiter, peer, kind, envelope, term);
	if (kind == SIGNAL_REPLY)
		return send_reply(sched, peer, envelope, term);
	peer_lock(peer);
	if (envelope->tag == node && (kind == SIGNAL_MONITOR || kind == SIGNAL_DEMONITOR))
		watch_node(sched, peer, kind, envelope);
	else
		write_control(sched, peer, kind, envelope, term);
	peer_unlock(sched, peer);
	return 0;
}

const struct remote_ops dist_remote_ops = { .send = send_signal };
