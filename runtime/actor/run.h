/* An actor's turn on a scheduler. */
#ifndef ACTOR_RUN_H
#define ACTOR_RUN_H

#include "sched/fiber.h"

/* The run callback of struct task_ops. */
struct fiber *actor_run(struct fiber *fiber, struct task *task);

#endif
