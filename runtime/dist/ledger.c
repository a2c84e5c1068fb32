/* Keeping a peer's ledger, and settling it when the connection is lost. */
#include "dist/ledger.h"

/* No slot has index 0, so whatever is posted to it bounces. */
#define NOBODY term_pid(0)

void ledger_add(struct sched *sched, struct peer *peer, enum signal_kind kind,
		const struct envelope *envelope, perch_term term)
{
	struct signal *entry = signal_new_vital(sched, kind, envelope, term);

	peer_connect(peer);
	if (entry)
		bonds_add(&peer->ledger, entry);
	else
		peer->broken = true;
}

bool ledger_drop(struct sched *sched, struct peer *peer, enum signal_kind kind, perch_term key)
{
	struct signal *entry = bonds_take(&peer->ledger, kind, key);

	if (!entry)
		return false;
	signal_free(sched, entry);
	return true;
}

perch_term ledger_link(struct peer *peer, perch_term local, perch_term remote)
{
	struct signal *entry = bonds_find(&peer->ledger, BOND_LINK, STACK_TUPLE(local, remote));

	return entry ? entry->term : PERCH_NONE;
}

void ledger_set_link(struct sched *sched, struct peer *peer, perch_term local, perch_term remote,
		     perch_term state)
{
	struct envelope pair = { .from = STACK_TUPLE(local, remote),
				 .to = PERCH_NIL,
				 .tag = PERCH_NIL };

	ledger_drop(sched, peer, BOND_LINK, pair.from);
	if (state)
		ledger_add(sched, peer, BOND_LINK, &pair, state);
}

perch_term ledger_end_call(struct sched *sched, struct peer *peer, perch_term ref)
{
	struct signal *entry = bonds_take(&peer->ledger, BOND_CALLER, ref);
	perch_term caller;

	if (!entry)
		return PERCH_NONE;
	caller = signal_envelope(entry)->from;
	peer_write_monitor(peer,
			   DIST_CONTROL(DIST_DEMONITOR, caller, signal_envelope(entry)->to, ref));
	signal_free(sched, entry);
	return caller;
}

void ledger_post(struct sched *sched, enum signal_kind kind, const struct envelope *envelope,
		 perch_term term)
{
	struct signal *signal = signal_new_vital(sched, kind, envelope, term);

	if (signal)
		signal_post(sched, perch_is_local_pid(envelope->to) ? envelope->to : NOBODY,
			    signal);
}

void ledger_dismiss_watcher(struct sched *sched, struct signal *entry)
{
	struct envelope envelope = *signal_envelope(entry);

	ledger_post(sched, SIGNAL_DEMONITOR, &envelope, PERCH_NIL);
	if (entry->flags & SIGNAL_AWAITED) {
		envelope.tag = DIST_ALIAS_TAG(signal_envelope(entry)->tag);
		ledger_post(sched, SIGNAL_ABANDON, &envelope, PERCH_NIL);
	}
	signal_free(sched, entry);
}

static void settle_entry(struct sched *sched, struct signal *entry)
{
	const struct envelope *known = signal_envelope(entry);
	struct envelope back = { .from = known->to, .to = known->from, .tag = known->tag };
	enum signal_kind kind = SIGNAL_DOWN;

	if (entry->kind == BOND_LINK) {
		kind = entry->term == PERCH_NIL ? SIGNAL_LINK_EXIT : SIGNAL_UNLINK_ACK;
		back.to = perch_tuple_at(known->from, 0);
		back.from = perch_tuple_at(known->from, 1);
		back.tag = entry->term;
	} else if (entry->kind == BOND_CALLER) {
		kind = SIGNAL_REPLY;
		back.error = -ESRCH;
	}
	ledger_post(sched, kind, &back, PERCH_ATOM("noconnection"));
	signal_free(sched, entry);
}

void ledger_settle(struct sched *sched, struct signal *entries)
{
	for (struct signal *next; entries; entries = next) {
		next = entries->next;
		if (entries->kind == BOND_WATCHER)
			ledger_dismiss_watcher(sched, entries);
		else
			settle_entry(sched, entries);
	}
}
