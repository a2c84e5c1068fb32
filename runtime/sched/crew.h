/* All the workers: starting them, keeping spares, and watching those whose handler is stuck. */
#ifndef SCHED_CREW_H
#define SCHED_CREW_H

#include "sched/sched.h"
#include "sched/worker.h"

void crew_init(void);

/*
 * Hands a claimed scheduler to a spare or new thread. Returns 0, -ENOMEM, or -EAGAIN when there
 * may be no more threads; then the caller still has the scheduler.
 */
int crew_staff(struct sched *sched);

/* Takes @sched from @worker, which was asked to yield, if that is still in module code. */
bool crew_seize(struct sched *sched, struct worker *worker, uint64_t since);

/* The task of @fiber has ended, but its handler may run on: have it interrupted. */
void crew_doom(struct fiber *fiber);

/* Logs and interrupts stuck handlers, and joins threads. Returns when to call again. */
uint64_t crew_watch(uint64_t now_ns);

/* The handlers that run without their scheduler now. */
unsigned int crew_stuck_count(void);

/* Whether WORKER_INTERRUPT has a handler. Until then it is not sent. */
void crew_enable_interrupts(bool enabled);

/* Waits for every thread to end, which they do once the pool is stopping. 0 or -ETIMEDOUT. */
int crew_dismiss(int64_t timeout_ns);

/* For the workers themselves. */
struct sched *crew_await_scheduler(struct worker *worker);
void crew_came_back(struct worker *worker);
void crew_finish(struct worker *worker);

#endif
