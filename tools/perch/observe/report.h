/* Printing what the maps of trace.bpf.c hold. */
#ifndef OBSERVE_REPORT_H
#define OBSERVE_REPORT_H

#include "cli.h"
#include "trace.h"

/* The maps that are read and pinned: one for each enum trace_metric, then these. */
enum {
	REPORT_BUCKETS = TRACE_METRICS,
	REPORT_DROPPED,
	REPORT_MAPS
};

extern const char *const report_map_names[REPORT_MAPS];

/* These take a descriptor for each of those maps. */
struct trace_drops report_drops(const int *maps);
int report_print(struct cli *cli, const int *maps);

#endif
