/* Starting actors from inside the runtime. */
#ifndef ACTOR_SPAWN_H
#define ACTOR_SPAWN_H

#include "actor/exit.h"

#define STATE_MAX_BYTES ((size_t)16 << 20)

static inline bool is_behaviour(const struct perch_behaviour *behaviour)
{
	return behaviour && behaviour->size > offsetof(struct perch_behaviour, module) &&
	       behaviour->state_size <= STATE_MAX_BYTES;
}

/* An actor that is held by no parent, but by a resource, which hears when it ends. */
struct ward {
	const struct perch_behaviour *behaviour;
	perch_term argument;
	const struct perch_spawn_options *options; /* valid, and with no link, monitor or wait */
	struct actor_resource *resource;
	const struct envelope *starter; /* answered when init has returned; or NULL */
	struct signal *prelude; /* a job to run before init, taken over on success; or NULL */
};

/* Errors as for perch_spawn_with(). */
int actor_spawn_ward(struct sched *sched, const struct ward *ward, perch_term *pid);

#endif
