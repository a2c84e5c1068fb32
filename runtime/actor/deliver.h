/* What each kind of signal does when it reaches its actor. */
#ifndef ACTOR_DELIVER_H
#define ACTOR_DELIVER_H

#include "actor/actor.h"

/* Takes over @signal. @actor is alive, and @sched owns it. */
void actor_deliver(struct sched *sched, struct actor *actor, struct signal *signal);

#endif
