/* The schedulers' probes that need state. Each hook costs a load or a few while nobody traces. */
#ifndef SCHED_PROBES_H
#define SCHED_PROBES_H

#include "os/probe.h"
#include "sched/sched.h"

PROBE_DECLARE(park);
PROBE_DECLARE(wake_request);
PROBE_DECLARE(wake_up);
PROBE_DECLARE(resume);
PROBE_DECLARE(idle);
PROBE_DECLARE(round);
PROBE_DECLARE(queue_delay);
PROBE_DECLARE(steal);
PROBE_DECLARE(migrate);
PROBE_DECLARE(stand_in);

void sched_trace_idle(struct sched *sched);
void sched_trace_request(struct sched *sched);
void sched_trace_woken(struct sched *sched);
void sched_trace_round(struct sched *sched);

/* A task with TASK_SAMPLED has got its turn. The run callback must report that. */
void sched_trace_sampled(struct sched *sched, struct task *task);

/* The scheduler has run out of work. */
static inline void sched_probe_idle(struct sched *sched)
{
	if (probe_enabled(resume) || probe_enabled(idle))
		sched_trace_idle(sched);
}

/* Any thread, before it wakes a scheduler that it saw asleep. */
static inline void sched_probe_request(struct sched *sched)
{
	if (probe_enabled(resume) || probe_enabled(wake_request))
		sched_trace_request(sched);
}

/* The scheduler is back from the kernel. */
static inline void sched_probe_woken(struct sched *sched)
{
	if (probe_enabled(resume) || probe_enabled(wake_up))
		sched_trace_woken(sched);
}

/* A round is about to begin with sched->current. */
static inline void sched_probe_round(struct sched *sched)
{
	if (probe_enabled(resume) || probe_enabled(round) || probe_enabled(queue_delay))
		sched_trace_round(sched);
}

#endif
