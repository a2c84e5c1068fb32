/* Passing a scheduler from one thread to another, by way of being vacant. */
#ifndef SCHED_TENURE_H
#define SCHED_TENURE_H

#include "sched/sched.h"

static inline bool sched_is_vacant(struct sched *sched)
{
	return atomic_load(&sched->state) == SCHED_VACANT;
}

/* Takes a vacant scheduler. sched_claim() waits for whoever has it, which is never for long. */
void sched_claim(struct sched *sched);
bool sched_try_claim(struct sched *sched);

/* Makes a claimed scheduler ready for @worker to run; NULL stands for a caretaker. */
void sched_occupy(struct sched *sched, struct worker *worker);

/* Publishes what the scheduler has pending, and leaves it to the monitor's care. */
void sched_vacate(struct sched *sched);

/* Does the chores of a vacant scheduler, unless another thread has it. Its tasks run elsewhere. */
void sched_take_care(struct sched *sched);

#endif
