/* Whether this host and user allow tracing. */
#ifndef OBSERVE_HOST_H
#define OBSERVE_HOST_H

#include <stdbool.h>

/* NULL, or what stands in the way of kernel tracepoints, and with @probes of USDT, and the remedy. */
const char *host_obstacle(bool probes);

/* Lets libbpf explain itself on standard error, or keeps it quiet. */
void host_set_verbose(bool verbose);

#endif
