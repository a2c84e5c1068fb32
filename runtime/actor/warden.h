/* The warden: a thread for the chores that are too slow for a scheduler, or may block. */
#ifndef ACTOR_WARDEN_H
#define ACTOR_WARDEN_H

/* After the schedulers have started, and before they stop. Starting returns 0 or -errno. */
int warden_start(void);
void warden_stop(void);

/* Has it look for work. Any thread; it never blocks. */
void warden_rouse(void);

#endif
