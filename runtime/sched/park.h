/* What a scheduler does without work: it spins for a little, then sleeps on its state. */
#ifndef SCHED_PARK_H
#define SCHED_PARK_H

#include "sched/sched.h"

/* When the scheduler has chores even if no input comes, or WHEEL_NEVER. */
uint64_t sched_deadline(struct sched *sched);

/* Returns when there may be something to do. */
void sched_idle(struct sched *sched);

/*
 * Any thread. Makes an idle scheduler do its chores; only a sleeper costs a system call. One that
 * is just going idle may miss it, so what must be noticed goes through sched_post().
 */
void sched_rouse(struct sched *sched);

#endif
