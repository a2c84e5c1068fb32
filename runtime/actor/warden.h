/* The warden: a thread for the chores that are too slow for a scheduler, or may block. */
#ifndef ACTOR_WARDEN_H
#define ACTOR_WARDEN_H

#include <stdint.h>

/*
 * After the schedulers have started, and before they stop. Starting returns 0 or -errno. @chores
 * returns the nanoseconds for which the warden may rest, or -1 for until it is roused.
 */
int warden_start(int64_t (*chores)(void));
void warden_stop(void);

/* Has it look for work. Any thread; it never blocks. */
void warden_rouse(void);

#endif
