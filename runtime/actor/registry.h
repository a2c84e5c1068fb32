/* Registered names: a pid for each atom, read and claimed without a lock. */
#ifndef ACTOR_REGISTRY_H
#define ACTOR_REGISTRY_H

#include "actor/actor.h"

/*
 * Takes @name for @actor; nobody finds it there before registry_confirm(), which may come after
 * the actor has ended. Errors as for perch_register().
 */
int registry_reserve(struct actor *actor, perch_term name);
void registry_confirm(perch_term name, perch_term pid);

void registry_remove(struct actor *actor);

/*
 * Turns a destination into a local pid or a remote address. Returns 0, -ESRCH for an unknown name,
 * or -EINVAL.
 */
int actor_resolve(perch_term *to);

#endif
