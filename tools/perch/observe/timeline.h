/* What each scheduler ran, in the JSON trace format that Perfetto opens. */
#ifndef OBSERVE_TIMELINE_H
#define OBSERVE_TIMELINE_H

#include <stdint.h>
#include <sys/types.h>

struct timeline;

/* Creates the file, for the events in the BPF ring @ring_fd. NULL after telling the user why. */
struct timeline *timeline_open(const char *path, int ring_fd, pid_t pid, unsigned int schedulers);

/* Writes the events that have gathered. */
void timeline_drain(struct timeline *timeline);

/* Completes the file, for a trace that ended at @end_ns, and frees. Returns an exit code. */
int timeline_close(struct timeline *timeline, uint64_t end_ns, uint64_t dropped);

#endif
