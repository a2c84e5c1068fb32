/*
 * Workloads: the named actors that a host starts and keeps running. Each is restarted by its own
 * policy, on the scheduler where it ended and before anyone hears of that, so its name stays
 * valid. One that fails too often is left as failed; the others go on.
 *
 * @self is an attached thread. Listing and stopping need no scheduler to run an actor.
 */
#ifndef ACTOR_SUPERVISE_WORKLOAD_H
#define ACTOR_SUPERVISE_WORKLOAD_H

#include <perch/supervisor.h>

#include "actor/module/module.h"

#define WORKLOAD_MAX 65536

/* Zero is the default of every field but @module. */
struct workload_spec {
	const char *module; /* as for module_require() */
	const char *name; /* to register it under; the module's */
	perch_term argument; /* copied; [] */
	enum perch_restart restart; /* permanent */
	int intensity; /* restarts allowed in a period, at most 1,000,000; 100, none if negative */
	int64_t period_ms; /* 10 seconds */
	int64_t start_ms; /* for its init; 30 seconds */
	int64_t shutdown_ms; /* from being asked to stop until it is killed; 5 seconds */
	enum perch_priority priority;
	bool private_thread;
	struct perch_limits limits;
};

enum workload_state {
	WORKLOAD_STARTING,
	WORKLOAD_RUNNING,
	WORKLOAD_STOPPING,
	WORKLOAD_EXITED, /* and its policy asks for no restart */
	WORKLOAD_FAILED,
};

struct workload_status {
	perch_term name, module; /* atoms */
	perch_term pid; /* or PERCH_NONE */
	enum workload_state state;
	uint64_t restarts;
	char reason[256]; /* why it last ended, as text; empty if it never has */
};

/* "starting", "running", "stopping", "exited" or "failed". */
const char *workload_state_name(enum workload_state state);

/*
 * Loads the module, starts its main behaviour and waits for init. It replaces a workload of that
 * name that has exited or failed. @started may be NULL. Returns 0 or, with the cause in @why and
 * no workload left: -EEXIST, -ESRCH if init failed, -ETIMEDOUT, or another error of
 * module_require() or perch_spawn_with().
 */
int workload_start(struct perch_actor *self, const struct workload_spec *spec,
		   struct workload_status *started, char why[MODULE_WHY_MAX]);

/*
 * Lets the workload run its terminate callback, with reason ``shutdown``, kills it at its deadline
 * and forgets it. Returns 0, or -ESRCH if there is none of that name.
 */
int workload_stop(struct perch_actor *self, perch_term name);

/* Stops all, newest first, within @timeout_ms in all. Returns how many had to be killed. */
unsigned int workload_stop_all(struct perch_actor *self, int64_t timeout_ms);

/* Any thread. Returns 0 or -ESRCH. */
int workload_find(perch_term name, struct workload_status *status);

/* Any thread. All of them, oldest first, in an array to free(). Returns how many, or -ENOMEM. */
int workload_list(struct workload_status **list);

/* Once no actor is left. */
void workload_forget_all(void);

#endif
