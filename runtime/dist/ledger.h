/*
 * A peer's ledger: every link, monitor and call that crosses the connection, so that losing it
 * costs no search of the actors. It may list a link that its actor has just dropped, whose notice
 * is then ignored; it never lacks one. The entries are bonds (actor/bond.h):
 *
 *	kind		from			to			tag	term
 *	BOND_LINK	{Local, Remote}		-			-	[], or an unlink's id
 *	BOND_WATCHED	the local watcher	the remote pid or name	ref	-
 *	BOND_CALLER	the local caller	the remote pid or name	ref	-
 *	BOND_WATCHER	the remote watcher	the local pid		ref	the name used, or []
 *
 * A BOND_WATCHER has SIGNAL_AWAITED while it guards a call that is not answered yet.
 */
#ifndef DIST_LEDGER_H
#define DIST_LEDGER_H

#include "dist/peer.h"

/* These take a locked peer. */

void ledger_add(struct sched *sched, struct peer *peer, enum signal_kind kind,
		const struct envelope *envelope, perch_term term);

/* Frees an entry, and returns whether there was one. */
bool ledger_drop(struct sched *sched, struct peer *peer, enum signal_kind kind, perch_term key);

/* A link's state: [] if it holds, the id of an unlink not yet acknowledged, or PERCH_NONE. */
perch_term ledger_link(struct peer *peer, perch_term local, perch_term remote);
void ledger_set_link(struct sched *sched, struct peer *peer, perch_term local, perch_term remote,
		     perch_term state);

/* Forgets a local actor's call and its monitor. Returns the caller, or PERCH_NONE. */
perch_term ledger_end_call(struct sched *sched, struct peer *peer, perch_term ref);

/* These take no lock, and must be called with none. */

/* Posts a signal to envelope->to; one for an earlier life of this node bounces with ``noproc``. */
void ledger_post(struct sched *sched, enum signal_kind kind, const struct envelope *envelope,
		 perch_term term);

/* Undoes at its local actor a BOND_WATCHER that has left the ledger, and frees it. */
void ledger_dismiss_watcher(struct sched *sched, struct signal *entry);

/* Tells the local end of each entry in a list that the connection is lost, and frees them. */
void ledger_settle(struct sched *sched, struct signal *entries);

#endif
