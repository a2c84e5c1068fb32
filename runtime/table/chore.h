/* Chores: long work that no actor waits for, which schedulers do a little at a time. */
#ifndef TABLE_CHORE_H
#define TABLE_CHORE_H

#include "sched/sched.h"

/* About how many rows one step may deal with. */
#define CHORE_STEP 512

struct chore {
	struct packet packet;
	/*
	 * Returns true once it has finished, and has freed the chore. @sched is held; while the
	 * runtime stops, it is the one that was given to chore_start().
	 */
	bool (*step)(struct sched *sched, struct chore *chore);
};

/* Takes the first step at once. @sched may be NULL if the steps need none. */
void chore_start(struct sched *sched, struct chore *chore);

#endif
