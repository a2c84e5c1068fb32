/* Registered names. */
#include "actor/registry.h"

#include <errno.h>

#include "actor/activation.h"

/* With this bit a pid is no pid. */
#define RESERVED 1

/* Only the pages of atoms that are names ever take memory. */
static _Atomic perch_term owners[TERM_ATOM_LIMIT];

static bool can_name(perch_term name)
{
	return perch_is_atom(name) && term_payload(name) < ARRAY_SIZE(owners);
}

int registry_reserve(struct actor *actor, perch_term name)
{
	perch_term nobody = PERCH_NONE;

	if (!can_name(name) || name == PERCH_UNDEFINED)
		return -EINVAL;
	if (!actor_extra(actor))
		return -ENOMEM;
	if (actor->extra->name)
		return -EALREADY;
	if (!atomic_compare_exchange_strong(&owners[term_payload(name)], &nobody,
					    actor->pid | RESERVED))
		return -EEXIST;
	actor->extra->name = name;
	return 0;
}

void registry_confirm(perch_term name, perch_term pid)
{
	perch_term reserved = pid | RESERVED;

	atomic_compare_exchange_strong(&owners[term_payload(name)], &reserved, pid);
}

void registry_remove(struct actor *actor)
{
	if (!actor->extra || !actor->extra->name)
		return;
	/* Pairs with the swap in registry_reserve(): the name's next owner comes after this one. */
	store_release(&owners[term_payload(actor->extra->name)], PERCH_NONE);
	actor->extra->name = PERCH_NONE;
}

perch_term perch_whereis(perch_term name)
{
	/* Pairs with registry_confirm(), which comes after the actor's route is set. */
	perch_term pid = can_name(name) ? load_acquire(&owners[term_payload(name)]) : PERCH_NONE;

	return perch_is_local_pid(pid) ? pid : PERCH_NONE;
}

int perch_register(struct perch_actor *self, perch_term name)
{
	struct activation *act = actor_enter(self);
	int err = registry_reserve(act->actor, name);

	if (!err)
		registry_confirm(name, self->pid);
	return actor_return(act, err);
}

void perch_unregister(struct perch_actor *self)
{
	struct activation *act = actor_enter(self);

	registry_remove(act->actor);
	actor_leave(act);
}

int actor_resolve(perch_term *to)
{
	perch_term name = *to;

	if (perch_is_pid(name))
		return 0;
	if (perch_tuple_size(name) == 2 && perch_is_atom(perch_tuple_at(name, 0)) &&
	    perch_is_atom(perch_tuple_at(name, 1))) {
		if (perch_tuple_at(name, 1) != term_node_name())
			return 0;
		name = perch_tuple_at(name, 0);
	}
	if (!perch_is_atom(name))
		return -EINVAL;
	*to = perch_whereis(name);
	return *to ? 0 : -ESRCH;
}
