/* The resources that other folders hang on an actor, to be released when it ends. */
#ifndef ACTOR_RESOURCE_H
#define ACTOR_RESOURCE_H

#include "actor/activation.h"

/*
 * Something that an actor holds, such as a table or a socket. It may live in a frame of the
 * actor's handler, to undo an operation that a wait or a yield has left half done.
 */
struct actor_resource {
	struct list_head node;
	/*
	 * Called once, newest first, before anyone hears of the end; the resource is off the list
	 * by then. It holds @sched and must not wait. A stuck handler may still be running: see
	 * actor_add_late_resource() for what that could touch.
	 */
	void (*release)(struct sched *sched, struct actor *actor, struct actor_resource *resource,
			perch_term reason);
	bool late;
};

/* For the actor's owner. Returns 0, or -ENOMEM if the actor had no extra part yet. */
int actor_add_resource(struct actor *actor, struct actor_resource *resource);

/* Released only once no handler of the actor can run again, with reason ``undefined``. */
int actor_add_late_resource(struct actor *actor, struct actor_resource *resource);

/* The late resource that has this release function, or NULL. */
struct actor_resource *actor_find_late_resource(
	struct actor *actor, void (*release)(struct sched *sched, struct actor *actor,
					     struct actor_resource *resource, perch_term reason));

static inline void actor_remove_resource(struct actor_resource *resource)
{
	list_del(&resource->node);
}

/* Releases the resources that live in the frames of a handler that its actor will outlive. */
void activation_release_frames(struct activation *act, perch_term reason);

/* For an actor that has ended, and has an extra part. */
void actor_release_resources(struct sched *sched, struct actor *actor, bool late_ones_too,
			     perch_term reason);

#endif
