/*
 * The monitor thread. At each tick it looks for rounds that last too long and for vacant
 * schedulers, and gives unused memory back. It sleeps while every scheduler does.
 */
#ifndef SCHED_MONITOR_H
#define SCHED_MONITOR_H

int monitor_start(void);
void monitor_stop(void);

/* Any thread calls it after a sequentially consistent store that the monitor should see. */
void monitor_rouse(void);

#endif
