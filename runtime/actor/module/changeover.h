/*
 * One actor's move to a new version of its behaviour. It is held between two handlers, builds its
 * new state beside the old, and then either takes it or drops it. All is for the actor's owner.
 */
#ifndef ACTOR_MODULE_CHANGEOVER_H
#define ACTOR_MODULE_CHANGEOVER_H

#include "actor/activation.h"

#define CHANGEOVER_WHY_MAX 96

enum changeover_step {
	CHANGEOVER_NONE,
	CHANGEOVER_WANTED, /* it will be held when its handler returns */
	CHANGEOVER_HELD,
	CHANGEOVER_STAGING, /* its upgrade callback is due, or runs */
	CHANGEOVER_STAGED,
	CHANGEOVER_REFUSED,
};

/* Whether actors of @from can run @to, which may be NULL. If not, @why says why. */
bool changeover_possible(const struct perch_behaviour *from, const struct perch_behaviour *to,
			 char why[CHANGEOVER_WHY_MAX]);

/* @why, unless NULL, receives the cause of a refusal. */
enum changeover_step changeover_step(struct actor *actor, char *why);

/* The behaviour that it is moving to, or NULL. */
const struct perch_behaviour *changeover_target(struct actor *actor);

/* Leads to CHANGEOVER_HELD, unless one is under way. Returns 0 or -ENOMEM. */
int changeover_hold(struct sched *sched, struct actor *actor, const struct perch_behaviour *to);

/* Lets whichever held actor the handler of @actor waits for work off its mailbox. */
void changeover_unblock(struct sched *sched, struct actor *actor);

/* Leads from CHANGEOVER_HELD to CHANGEOVER_STAGED or CHANGEOVER_REFUSED. */
void changeover_stage(struct sched *sched, struct actor *actor);

/* Lets the actor go on: with @commit, and if it is staged, in the new version. */
void changeover_settle(struct sched *sched, struct actor *actor, bool commit);

/* Has it move to the newest version by itself, before its next handler. If it cannot, it stays. */
void changeover_catch_up(struct sched *sched, struct actor *actor);

/* If what crashed was an upgrade callback, makes that a refusal, and does not return. */
void changeover_rescue(struct activation *act, perch_term reason);

#endif
