/* The end of an actor. */
#ifndef ACTOR_EXIT_H
#define ACTOR_EXIT_H

#include "actor/resource.h"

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
