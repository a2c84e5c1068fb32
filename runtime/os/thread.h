/* Starting and placing the runtime's own threads. */
#ifndef OS_THREAD_H
#define OS_THREAD_H

#include <pthread.h>
#include <stdint.h>
#include <stdbool.h>

#include "os/topology.h"

/*
 * Starts a thread that takes no asynchronous signal (those belong to the host program), and that
 * may run on every CPU of the runtime, even if its creator is pinned.
 */
int thread_start(pthread_t *thread, const char *name, void *(*body)(void *), void *argument);

/* Pins thread @tid (0: the caller) to @cpu; a negative @cpu frees it again. */
int thread_pin(int tid, int cpu);

/*
 * Asks the kernel to run thread @tid (0: the caller) in slices of @ns. One that wakes need not wait
 * for the end of a longer slice. It changes nobody's share; before Linux 6.12, nothing.
 */
void thread_set_slice(int tid, uint64_t ns);

/* For threads that must not wait behind a spinning handler, which has the default. */
#define THREAD_SHORT_SLICE_NS 100000

/* Sets the CPUs on which threads that are not pinned run. Call it while there are none. */
void thread_set_cpus(const struct topology *topology);

/* The CPU time that @thread has had, or 0 if that is unknown. */
uint64_t thread_cpu_ns(pthread_t thread);

/* Whether a thread of this process is known to be on a CPU or waiting for one. */
bool thread_is_runnable(int tid);

#endif
