/*
 * Looking at actors. It is done on their own schedulers, by signal, and works however stuck their
 * handlers are: a scheduler without a thread is still served by the monitor.
 */
#ifndef ACTOR_INSPECT_H
#define ACTOR_INSPECT_H

#include "actor/activation.h"

struct actor_summary {
	perch_term pid;
	perch_term name; /* or PERCH_NONE */
	perch_term behaviour; /* its name as an atom, which outlives a module */
	/* "idle", "runnable", "running", "suspended", or what it waits in, such as "call". */
	const char *status;
	int scheduler; /* or PERCH_PRIVATE_THREAD */
	enum perch_priority priority;
	uint32_t mailbox_length;
	uint64_t reductions;
	uint64_t refused; /* messages that its mailbox turned away or dropped */
	size_t bytes; /* record, state and heaps; not the mailbox, which would take a walk */
};

/* For the actor's owner; constant time. A "running" actor has lost its scheduler, or is private. */
void actor_summarise(struct sched *sched, struct actor *actor, struct actor_summary *summary);

/* Runs on the actor's scheduler, beside calls for other actors on others. It must not wait. */
typedef void actor_visitor(struct sched *sched, struct actor *actor, void *context);

/*
 * Visits the actor @pid, or for PERCH_NONE every actor that lives throughout, and returns when
 * that is done: 0, -ENOMEM, or -ESRCH if @pid is dead. @self must be an attached thread, since
 * nothing may end it meanwhile.
 */
int actor_visit(struct perch_actor *self, perch_term pid, actor_visitor *visitor, void *context);

/* The same for those of @count actors that are alive. Returns 0 or -ENOMEM. */
int actor_visit_each(struct perch_actor *self, const perch_term *pids, size_t count,
		     actor_visitor *visitor, void *context);

/* For the actor's owner: a log line under its name, within the rate limit of perch_log(). */
void actor_log(struct actor *actor, enum log_level level, const char *format, ...) __printf(3, 4);

#endif
