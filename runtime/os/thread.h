/* Starting and placing the runtime's own threads. */
#ifndef OS_THREAD_H
#define OS_THREAD_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

#include "os/topology.h"

/*
 * Starts a thread that takes no asynchronous signal (those belong to the host program), and that
 * may run on every CPU of the runtime, even if its creator is pinned.
 */
int thread_start(pthread_t *thread, const char *name, void *(*body)(void *), void *argument);

/* Pins thread @tid (0: the caller) to @cpu; a negative @cpu frees it again. */
int thread_pin(int tid, int cpu);

/* Sets the CPUs on which threads that are not pinned run. Call it while there are none. */
void thread_set_cpus(const struct topology *topology);

/* The CPU time that @thread has had, or 0 if that is unknown. */
uint64_t thread_cpu_ns(pthread_t thread);

/* Whether a thread of this process is known to be on a CPU or waiting for one. */
bool thread_is_runnable(int tid);

#endif
