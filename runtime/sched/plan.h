/* The periodic plan: any scheduler makes it for all, and each then takes its own orders. */
#ifndef SCHED_PLAN_H
#define SCHED_PLAN_H

#include "sched/sched.h"

/* Constant while the runtime runs. */
extern struct policy_machine plan_machine;

void plan_reset(const struct sched_config *config);

/* Makes a new plan if one is due, unless another scheduler is at it. */
void plan_consider(struct sched *sched, bool exhausted);

/* Copies the paths that start at @sched, at most @room, and returns how many. */
unsigned int plan_take_orders(struct sched *sched, struct policy_path *paths, unsigned int room);

#endif
