/* What supervisors and workloads share: when to restart an actor, and how to stop one. */
#ifndef ACTOR_SUPERVISE_RESTART_H
#define ACTOR_SUPERVISE_RESTART_H

#include <perch/supervisor.h>

#define RESTART_INTENSITY_MAX 1000000
#define RESTART_SHUTDOWN_MS 5000

/* The times of the latest restarts. */
struct restart_window {
	uint64_t *times; /* a ring of @intensity, made at the first restart */
	uint64_t count;
	uint32_t intensity;
	int64_t period_ms;
};

/* Counts a restart. False if it is one too many, or without memory. */
bool restart_admit(struct restart_window *window);
void restart_window_free(struct restart_window *window);

bool restart_is_due(enum perch_restart policy, perch_term reason);

/*
 * Sends @pid the exit signal ``shutdown``. An actor made of handlers that traps exits is stopped by
 * it, through its terminate callback; with @gently, so is any that has that callback.
 */
void restart_ask_to_stop(struct perch_actor *self, perch_term pid, bool gently);

/* Waits for the notice of monitor @ref. Returns whether it came. */
bool restart_await_down(struct perch_actor *self, perch_term ref, int64_t timeout_ms);

#endif
