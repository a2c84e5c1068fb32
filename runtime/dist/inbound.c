/* Control tuples from a peer, as signals to this node's actors. */
#include "actor/send.h"
#include "dist/connection.h"
#include "dist/ledger.h"

/* The answer to a call may come from any node, not only from the callee's. */
static perch_term end_call(struct sched *sched, struct peer *likeliest, perch_term ref)
{
	struct peer *peer = likeliest, *next = peer_newest();

	for (;; peer = next, next = next->older) {
		perch_term caller;

		peer_lock(peer);
		caller = ledger_end_call(sched, peer, ref);
		peer_unlock(sched, peer);
		if (caller || !next)
			return caller;
	}
}

/* The local reference in a tag that a call from this node made, or PERCH_NONE. */
static perch_term own_call(perch_term tag)
{
	perch_term ref = perch_is_cons(tag) ? dist_alias_of(tag) : PERCH_NONE;

	return perch_is_immediate(ref) ? ref : PERCH_NONE;
}

static void take_reply(struct sched *sched, struct peer *peer, perch_term message)
{
	perch_term ref = own_call(perch_tuple_at(message, 0));
	perch_term caller = ref ? end_call(sched, peer, ref) : PERCH_NONE;

	if (caller)
		actor_answer(sched, caller, ref, 0, perch_tuple_at(message, 1));
}

static void take_call(struct activation *act, struct peer *peer, struct envelope *envelope,
		      perch_term request)
{
	struct sched *sched = activation_sched(act);
	perch_term alias = dist_alias_of(envelope->tag);
	struct signal *watcher;
	int error;

	if (perch_is_local_pid(
		    envelope->from)) { /* one of our own, which the callee has passed on */
		if (!own_call(envelope->tag) || end_call(sched, peer, alias) != envelope->from)
			return;
		envelope->tag = alias;
	} else if (alias) {
		peer_lock(peer);
		watcher = bonds_find(&peer->ledger, BOND_WATCHER, alias);
		if (watcher)
			watcher->flags |= SIGNAL_AWAITED;
		peer_unlock(sched, peer);
	}
	error = envelope->to ? actor_send(sched, act, SIGNAL_CALL, envelope, request) : -ESRCH;
	if (error)
		actor_answer(sched, envelope->from, envelope->tag, error,
			     error == -ESRCH  ? PERCH_ATOM("noproc") :
			     error == -EAGAIN ? PERCH_ATOM("mailbox_full") :
						PERCH_ATOM("system_limit"));
}

static bool is_call(perch_term message)
{
	perch_term from = perch_tuple_at(message, 1);

	return perch_tuple_size(message) == 3 &&
	       perch_tuple_at(message, 0) == PERCH_ATOM("$gen_call") &&
	       perch_tuple_size(from) == 2 && perch_is_pid(perch_tuple_at(from, 0));
}

/* A mailbox that makes senders wait holds up the reader, and through TCP the sender. */
void inbound_message(struct connection *connection, perch_term to, perch_term message)
{
	struct envelope envelope = { .from = connection->self->pid, .tag = PERCH_NIL };
	struct activation *act = actor_enter(connection->self);
	perch_term first = perch_tuple_size(message) == 2 ? perch_tuple_at(message, 0) : PERCH_NONE;
	enum signal_kind kind = first == PERCH_ATOM("$gen_cast") ? SIGNAL_CAST : SIGNAL_MESSAGE;
	int error = 0;

	envelope.to = perch_is_local_pid(to) ? to :
		      perch_is_atom(to)	     ? perch_whereis(to) :
					       PERCH_NONE;
	if (unlikely(own_call(first))) {
		take_reply(activation_sched(act), connection->peer, message);
	} else if (is_call(message)) {
		envelope.from = perch_tuple_at(perch_tuple_at(message, 1), 0);
		envelope.tag = perch_tuple_at(perch_tuple_at(message, 1), 1);
		take_call(act, connection->peer, &envelope, perch_tuple_at(message, 2));
	} else if (likely(envelope.to)) {
		error = actor_send(activation_sched(act), act, kind, &envelope,
				   kind == SIGNAL_CAST ? perch_tuple_at(message, 1) : message);
	}
	actor_charge(act, 4);
	actor_leave(act);
	/* Only a full mailbox may cost a message without the sender's monitors hearing of it. */
	if (unlikely(error == -ENOMEM || error == -E2BIG))
		connection_fail(connection, "no memory for a message");
}

void inbound_link(struct sched *sched, struct peer *peer, perch_term remote, perch_term local)
{
	peer_lock(peer);
	if (!ledger_link(peer, local, remote))
		ledger_set_link(sched, peer, local, remote, PERCH_NIL);
	peer_unlock(sched, peer);
	ledger_post(sched, SIGNAL_LINK,
		    &(struct envelope){ .from = remote, .to = local, .tag = PERCH_NIL }, PERCH_NIL);
}

/* Posts a signal that ends a link, which the ledger forgets if it is in the state @expected. */
static void end_link(struct sched *sched, struct peer *peer, enum signal_kind kind,
		     const struct envelope *envelope, perch_term expected, perch_term reason)
{
	peer_lock(peer);
	if (ledger_link(peer, envelope->to, envelope->from) == expected)
		ledger_set_link(sched, peer, envelope->to, envelope->from, PERCH_NONE);
	peer_unlock(sched, peer);
	ledger_post(sched, kind, envelope, reason);
}

void inbound_monitor(struct sched *sched, struct peer *peer, perch_term remote, perch_term target,
		     perch_term ref)
{
	perch_term name = perch_is_atom(target) ? target : PERCH_NIL;
	struct envelope envelope = { .from = remote, .to = target, .tag = ref };
	bool known;

	if (name != PERCH_NIL)
		envelope.to = perch_whereis(name) ?: name;
	peer_lock(peer);
	known = bonds_find(&peer->ledger, BOND_WATCHER, ref);
	if (!known)
		ledger_add(sched, peer, BOND_WATCHER, &envelope, name);
	peer_unlock(sched, peer);
	if (!known)
		ledger_post(sched, SIGNAL_MONITOR, &envelope, name);
}

static struct signal *take_entry(struct sched *sched, struct peer *peer, enum signal_kind kind,
				 perch_term ref)
{
	struct signal *entry;

	peer_lock(peer);
	entry = bonds_take(&peer->ledger, kind, ref);
	peer_unlock(sched, peer);
	return entry;
}

static void take_demonitor(struct sched *sched, struct peer *peer, perch_term ref)
{
	struct signal *entry = take_entry(sched, peer, BOND_WATCHER, ref);

	if (entry)
		ledger_dismiss_watcher(sched, entry);
}

/* The first two reasons are how a Perch node fails a call to an actor that lives on. */
static int call_error(perch_term reason)
{
	if (reason == PERCH_ATOM("no_reply"))
		return -ENOMSG;
	return reason == PERCH_ATOM("mailbox_full") ? -EAGAIN : -ESRCH;
}

static void take_down(struct sched *sched, struct peer *peer, perch_term ref, perch_term reason)
{
	struct signal *entry = take_entry(sched, peer, BOND_WATCHED, ref) ?:
				       take_entry(sched, peer, BOND_CALLER, ref);
	struct envelope back = { .tag = ref };

	if (!entry)
		return;
	back.from = signal_envelope(entry)->to;
	back.to = signal_envelope(entry)->from;
	back.error = entry->kind == BOND_CALLER ? call_error(reason) : 0;
	ledger_post(sched, back.error ? SIGNAL_REPLY : SIGNAL_DOWN, &back, reason);
	signal_free(sched, entry);
}

static void take_control(struct sched *sched, struct peer *peer, enum dist_op op,
			 const perch_term *at, perch_term last)
{
	switch (op) {
	case DIST_LINK:
		inbound_link(sched, peer, at[1], at[2]);
		break;
	case DIST_UNLINK:
	case DIST_UNLINK_ACK:
		end_link(sched, peer, op == DIST_UNLINK ? SIGNAL_UNLINK : SIGNAL_UNLINK_ACK,
			 &(struct envelope){ .from = at[2], .to = at[3], .tag = at[1] },
			 op == DIST_UNLINK ? PERCH_NIL : at[1], PERCH_NIL);
		break;
	case DIST_LINK_EXIT:
	case DIST_LINK_EXIT_TRACED:
		end_link(sched, peer, SIGNAL_LINK_EXIT,
			 &(struct envelope){ .from = at[1], .to = at[2], .tag = PERCH_NIL },
			 PERCH_NIL, last);
		break;
	case DIST_EXIT:
	case DIST_EXIT_TRACED:
		ledger_post(sched, SIGNAL_EXIT,
			    &(struct envelope){ .from = at[1], .to = at[2], .tag = PERCH_NIL },
			    last);
		break;
	case DIST_MONITOR:
		inbound_monitor(sched, peer, at[1], at[2], at[3]);
		break;
	case DIST_DEMONITOR:
		take_demonitor(sched, peer, at[3]);
		break;
	case DIST_DOWN:
		take_down(sched, peer, at[3], last);
		break;
	case DIST_SEND_ALIAS:
	case DIST_SEND_ALIAS_TRACED:
		if (perch_tuple_size(last) == 2)
			take_reply(sched, peer, last);
		break;
	default:
		break;
	}
}

/*
 * What follows the number in each control tuple: a pid of the Peer, any pid, an atom, a target
 * (pid or atom), a Reference of the peer, any reference, an integer or anything; + for a payload.
 */
static const char *const shapes[] = {
	[DIST_LINK] = "Pp",
	[DIST_SEND] = "_p+",
	[DIST_LINK_EXIT] = "Pp_",
	[DIST_NODE_LINK] = "",
	[DIST_SEND_NAMED] = "__a+",
	[DIST_GROUP_LEADER] = "pp",
	[DIST_EXIT] = "pp_",
	[DIST_SEND_TRACED] = "_p_+",
	[DIST_LINK_EXIT_TRACED] = "Pp__",
	[DIST_SEND_NAMED_TRACED] = "__a_+",
	[DIST_EXIT_TRACED] = "pp__",
	[DIST_MONITOR] = "PtR",
	[DIST_DEMONITOR] = "Ptr",
	[DIST_DOWN] = "tpr_",
	[DIST_SPAWN] = "RPp__+",
	[DIST_SPAWN_TRACED] = "RPp___+",
	[DIST_SPAWN_REPLY] = "rpit",
	[DIST_SPAWN_REPLY_TRACED] = "rpit_",
	[DIST_SEND_ALIAS] = "_r+",
	[DIST_SEND_ALIAS_TRACED] = "_r_+",
	[DIST_UNLINK] = "iPp",
	[DIST_UNLINK_ACK] = "iPp",
};

static bool fits(char letter, perch_term term, perch_term peer)
{
	if ((letter == 'P' || letter == 'R') && perch_node_of(term) != peer)
		return false;
	switch (letter) {
	case 'P':
	case 'p':
		return perch_is_pid(term);
	case 'a':
		return perch_is_atom(term);
	case 't':
		return perch_is_pid(term) || perch_is_atom(term);
	case 'R':
	case 'r':
		return perch_is_ref(term);
	case 'i':
		return perch_is_int(term);
	default:
		return term != PERCH_NONE;
	}
}

static bool is_well_formed(perch_term control, perch_term payload, perch_term peer)
{
	const char *shape = NULL;
	size_t count = 1;
	uint64_t op;

	if (perch_get_uint(perch_tuple_at(control, 0), &op) && op < ARRAY_SIZE(shapes))
		shape = shapes[op];
	if (!shape)
		return false;
	for (; *shape && *shape != '+'; shape++)
		if (!fits(*shape, perch_tuple_at(control, count++), peer))
			return false;
	return count == perch_tuple_size(control) && !*shape == !payload;
}

bool inbound_signal(struct connection *connection, perch_term control, perch_term payload)
{
	const perch_term *at;
	struct activation *act;
	enum dist_op op;

	if (!is_well_formed(control, payload, connection->peer->name))
		return false;
	at = term_tuple_elements(control);
	op = term_payload(at[0]);
	if (op == DIST_SEND || op == DIST_SEND_TRACED) {
		inbound_message(connection, at[2], payload);
	} else if (op == DIST_SEND_NAMED || op == DIST_SEND_NAMED_TRACED) {
		inbound_message(connection, at[3], payload);
	} else if (op == DIST_SPAWN || op == DIST_SPAWN_TRACED) {
		return rpc_spawn(connection, control, payload);
	} else {
		act = actor_enter(connection->self);
		take_control(activation_sched(act), connection->peer, op, at,
			     payload ?: at[perch_tuple_size(control) - 1]);
		actor_charge(act, 8);
		actor_leave(act);
	}
	return true;
}
