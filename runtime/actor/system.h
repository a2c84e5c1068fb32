/* The actors as a whole: plugging them into the schedulers, letting threads in, ending them all. */
#ifndef ACTOR_SYSTEM_H
#define ACTOR_SYSTEM_H

#include "actor/actor.h"

extern const struct task_ops actor_task_ops;

/* Set once the runtime has begun to stop: nothing is spawned any more. */
extern _Atomic bool actor_system_closing;

/* Before the schedulers start. Returns 0 or -ENOMEM. */
int actor_system_init(unsigned int max_actors, unsigned int max_timers);

/* Lets threads attach. */
void actor_system_open(void);

/* Stops that. Returns 0, or -EBUSY with nothing done while a thread is attached. */
int actor_system_close(void);

/* Kills every actor, and returns when none is left: 0, -ETIMEDOUT or an error of perch_attach(). */
int actor_system_end_all(int64_t timeout_ms);

/* Count attached threads in and out. Admission fails with -ESRCH unless the system is open. */
int actor_system_admit(void);
void actor_system_dismiss(void);

/*
 * perch_attach() and perch_detach() for the runtime's own threads, which do not keep it from
 * stopping. Whoever starts such a thread ends it before the schedulers stop.
 */
int actor_attach(struct perch_actor **self);
void actor_detach(struct perch_actor *self);

#endif
