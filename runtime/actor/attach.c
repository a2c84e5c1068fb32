/* Threads of the host program as actors. Each has a private scheduler, and its own stack. */
#include <errno.h>
#include <stdlib.h>

#include <perch/runtime.h>

#include "actor/exit.h"
#include "actor/system.h"

static const struct perch_behaviour attached_thread = {
	.size = sizeof(attached_thread),
	.name = "thread",
};

static int occupy(struct worker *worker, struct fiber *fiber)
{
	struct activation *act = container_of(fiber, struct activation, fiber);
	struct actor *actor;
	struct sched *sched;
	int err = sched_private_get(&sched);

	if (err)
		return err;
	worker_attach(worker, fiber, sched);
	err = actor_new(sched, &attached_thread, &actor);
	if (err) {
		worker_detach(worker);
		return err;
	}
	actor->flags = ACTOR_ATTACHED;
	actor->task.flags = TASK_BOUND;
	actor->state = ACTOR_RUNNING;
	activation_bind(act, actor);
	actor_publish(sched, actor, sched->id);
	sched->budget = sched->round_size;
	sched->granted = sched->round_size;
	worker_leave(worker);
	return 0;
}

int actor_attach(struct perch_actor **self)
{
	struct worker *worker = malloc(sizeof(*worker));
	struct fiber *fiber = activation_alloc();
	int err = worker && fiber ? occupy(worker, fiber) : -ENOMEM;

	if (!err) {
		*self = &container_of(fiber, struct activation, fiber)->handle;
		return 0;
	}
	if (fiber)
		activation_free(fiber);
	free(worker);
	return err;
}

void actor_detach(struct perch_actor *self)
{
	struct activation *act = actor_enter(self);
	struct worker *worker = act->fiber.worker;

	activation_finish(act, act->chores & CHORE_STOP ? act->stop_reason : PERCH_NORMAL);
	activation_free(&act->fiber);
	worker_detach(worker);
	free(worker);
}

int perch_attach(struct perch_actor **self)
{
	int err = worker_current() ? -EALREADY : actor_system_admit();

	if (err)
		return err;
	err = actor_attach(self);
	if (err)
		actor_system_dismiss();
	return err;
}

void perch_detach(struct perch_actor *self)
{
	actor_detach(self);
	actor_system_dismiss();
}
