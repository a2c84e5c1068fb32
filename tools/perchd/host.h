/*
 * Keeping the workloads as the configuration has them. Each @self is an attached thread; the
 * functions take turns, under one lock.
 */
#ifndef PERCHD_HOST_H
#define PERCHD_HOST_H

#include "settings.h"

/* Applies what does not need a running runtime, and takes over @config. Returns 0 or -ENOMEM. */
int host_init(const struct command_line *line, struct config *config);

/* Starts the workloads. One that fails is logged, and does not hold up the others. */
void host_start(struct perch_actor *self);

/*
 * Reads the configuration again and applies the difference. Returns a map of what was done, or
 * PERCH_NONE with the cause in @why and nothing changed.
 */
perch_term host_reload(struct perch_actor *self, char why[CONFIG_WHY_MAX]);

/* Saves the tables whose time has come. Returns the nanoseconds until the next, or -1. */
int64_t host_tend(struct perch_actor *self);

/* Stops the workloads and saves their tables. Returns 0, or -EIO if a table could not be saved. */
int host_stop(struct perch_actor *self);

void host_free(void);

#endif
