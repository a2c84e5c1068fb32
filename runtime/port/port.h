/* What the rest of the runtime may ask of the ports. */
#ifndef PORT_PORT_H
#define PORT_PORT_H

#include <perch/port.h>

/* "io_uring" or "epoll", while the runtime runs. */
const char *port_backend(void);

/* Why that is not io_uring, or "". */
const char *port_backend_reason(void);

/*
 * Between sched_pool_create() and sched_pool_start(): gives every shared scheduler the same kind of
 * poller. @backend is perch_options.io. Logs the cause of an error.
 */
int port_system_start(const char *backend);

/* Once every actor has ended: gives closed ports a moment to send their output, then ends them. */
void port_system_drain(void);

/* Between sched_pool_stop() and sched_pool_destroy(). */
void port_system_stop(void);

#endif
