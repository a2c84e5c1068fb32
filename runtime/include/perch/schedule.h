/* When and where an actor runs. */
#ifndef PERCH_SCHEDULE_H
#define PERCH_SCHEDULE_H

#include <perch/actor.h>

/**
 * perch_yield() - Let other actors run if this one has had its turn.
 * @self: the running actor
 *
 * It takes about two nanoseconds when the turn is not over, so a long computation can call it in
 * its loop.
 */
PERCH_API void perch_yield(struct perch_actor *self);

/**
 * perch_pass() - End this actor's turn now: it runs again after those that are waiting.
 * @self: the running actor
 */
PERCH_API void perch_pass(struct perch_actor *self);

/**
 * perch_set_priority() - Change the running actor's priority.
 * @self: the running actor
 * @priority: the new one
 *
 * Return: 0 or -EINVAL.
 */
PERCH_API int perch_set_priority(struct perch_actor *self, enum perch_priority priority);

#define PERCH_ANY_SCHEDULER (-1)
#define PERCH_PRIVATE_THREAD (-2)

/**
 * perch_bind() - Move the running actor, and keep it there. The handler goes on in the new place.
 * @self: the running actor
 * @where: a scheduler, counted from 0; PERCH_PRIVATE_THREAD for a thread of its own, on which it
 *	may block and compute at will; or PERCH_ANY_SCHEDULER to leave the choice to the runtime
 *
 * Return: 0, -EINVAL, -ENOMEM, -EAGAIN at the limit of threads, or -EPERM for an attached thread.
 */
PERCH_API int perch_bind(struct perch_actor *self, int where);

/**
 * perch_scheduler() - The scheduler that the actor runs on, or PERCH_PRIVATE_THREAD.
 * @self: the running actor
 */
PERCH_API int perch_scheduler(struct perch_actor *self);

/**
 * perch_schedulers() - How many schedulers the runtime has.
 */
PERCH_API unsigned int perch_schedulers(void);

/**
 * perch_schedulers_online() - How many of them take work.
 */
PERCH_API unsigned int perch_schedulers_online(void);

/**
 * perch_set_schedulers_online() - Use only the first schedulers. Bound actors stay where they are.
 * @count: from 1 to perch_schedulers()
 *
 * Return: 0 or -EINVAL.
 */
PERCH_API int perch_set_schedulers_online(unsigned int count);

#endif
