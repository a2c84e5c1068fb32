/*
 * An actor's bonds: what it must tell others when it ends. Each is a kept signal, whose envelope
 * names the peer in from. A bond is found by its kind and, as marked, by that peer or by its tag.
 *
 *	BOND_LINK	by peer	the term is [], or the number of an unlink not yet acknowledged
 *	BOND_SUSPENDER	by peer	the peer has suspended this actor; the term counts how often
 *	BOND_SUSPENDED	by peer	the other way round
 *	BOND_CHILD	by peer	a supervisor's running child; the term points to its record
 *	BOND_FIXER	by peer	kept by a table, which the peer has fixed; the term is its claim
 *	BOND_WATCHER	by tag	the peer monitors this actor; the term is the name used, or []
 *	BOND_WATCHED	by tag	the other way round; the term is the target as the notice shows it
 *	BOND_CALLER	by tag	the peer waits for a deferred reply
 */
#ifndef ACTOR_BOND_H
#define ACTOR_BOND_H

#include "actor/signal.h"

/* A chained hash table, which starts out as one chain. All zeroes is an empty one. */
struct bonds {
	struct signal **buckets; /* NULL while @only serves */
	struct signal *only;
	uint32_t mask, count, links;
};

/* Cannot fail: without memory the chains just grow. */
void bonds_add(struct bonds *bonds, struct signal *bond);
struct signal *bonds_find(struct bonds *bonds, enum signal_kind kind, perch_term key);

/* Takes the bond out and gives it to the caller, or NULL. */
struct signal *bonds_take(struct bonds *bonds, enum signal_kind kind, perch_term key);

/* Empties the table into a list through next. */
struct signal *bonds_take_all(struct bonds *bonds);

/* The bond after @bond in no particular order; the first for NULL, and NULL after the last. */
struct signal *bonds_next(struct bonds *bonds, struct signal *bond);

#endif
