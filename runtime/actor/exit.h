/* The end of an actor, and the resources that other folders hang on it. */
#ifndef ACTOR_EXIT_H
#define ACTOR_EXIT_H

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

/* Ends an actor that @sched owns, with the term of @cause, an enveloped signal that it takes over. */
void actor_end_by(struct sched *sched, struct actor *actor, struct signal *cause);

/* The same with a term. No module code runs. @actor may be gone on return. */
void actor_end(struct sched *sched, struct actor *actor, perch_term reason);

/* Ends and frees the running actor, whose handler has returned. */
void activation_finish(struct activation *act, perch_term reason);

/* Runs the terminate callback, once, then activation_finish(). */
void activation_terminate(struct activation *act, perch_term reason);

/* Ends the running actor in the middle of its handler, without its terminate callback. */
void activation_abort(struct activation *act, perch_term reason) __noreturn;

/* Drops the running handler of an actor that has already been ended. */
void activation_abandon(struct activation *act) __noreturn;

/* Frees an ended actor that is in no queue and does not run, and its activation if it has one. */
void actor_bury(struct sched *sched, struct actor *actor);

#endif
