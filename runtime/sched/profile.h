/* Where busy schedulers spend their time: the monitor looks at each of its ticks, while asked to. */
#ifndef SCHED_PROFILE_H
#define SCHED_PROFILE_H

#include "sched/sched.h"

/* Ticks that found a scheduler at work, since the process began. */
struct profile_samples {
	uint64_t runtime, modules;
};

/* Keeps the sampling on for at least @duration_ns from now. Any thread. */
void profile_extend(uint64_t duration_ns);

struct profile_samples profile_read(const struct sched *sched);

/* For the monitor, on a shared scheduler that is running. */
void profile_tick(struct sched *sched, uint64_t now);

#endif
