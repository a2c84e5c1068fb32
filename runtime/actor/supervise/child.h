/* A supervisor's children. @self is the supervisor, and @children its list, oldest first. */
#ifndef ACTOR_SUPERVISE_CHILD_H
#define ACTOR_SUPERVISE_CHILD_H

#include <perch/supervisor.h>

#include "actor/signal.h"

struct child_spec {
	const struct perch_behaviour *behaviour; /* a handle, which outlives upgrades */
	struct perch_child_options options;
};

/* While it runs, the supervisor's actor has a BOND_CHILD that leads from its pid to this. */
struct child {
	struct list_head node, retry_node;
	perch_term pid; /* or PERCH_NONE */
	struct child_spec spec;
	struct signal *argument;
};

/* Appends one that does not run yet. NULL, with the cause in *@err, if it cannot. */
struct child *child_add(struct perch_actor *self, struct list_head *children,
			const struct child_spec *spec, perch_term argument, int *err);

/* Both forget one that does not run; the second is for whoever holds the scheduler. */
void child_remove(struct perch_actor *self, struct child *child);
void child_free(struct sched *sched, struct child *child);

/* Finds the child that runs as @pid, and notes that it no longer does. Or NULL. */
struct child *child_take(struct perch_actor *self, perch_term pid);

/* Waits for its init. Errors and @result as for perch_spawn_with(). */
int child_start(struct perch_actor *self, struct child *child, perch_term *result);

/* Asks it to stop, kills it at its deadline, and returns when it has ended. */
void child_stop(struct perch_actor *self, struct child *child);

/* Stops @first and all after it, newest first, and forgets those that are temporary. */
void children_stop_from(struct perch_actor *self, struct list_head *children,
			struct list_head *first);

/* Stops them all side by side, within the longest of their deadlines. */
void children_stop_at_once(struct perch_actor *self, struct list_head *children);

#endif
