/* The timers that an actor sets. They move with it, so cancelling never crosses schedulers. */
#ifndef ACTOR_TIMER_H
#define ACTOR_TIMER_H

#include "actor/actor.h"

#define ACTOR_TIMER_BITS 24
#define ACTOR_TIMERS_MAX (1u << ACTOR_TIMER_BITS)

extern unsigned int actor_timer_limit;

/* Each is for an actor that has an extra part. */
void actor_timers_depart(struct actor *actor);
void actor_timers_arrive(struct actor *actor, struct sched *sched);
/* Frees its timers for itself, and leaves those for others to the scheduler. */
void actor_timers_end(struct actor *actor, struct sched *sched);

#endif
