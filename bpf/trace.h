/*
 * What trace.bpf.c shares with its loader. People and scripts read the pinned maps by these names:
 * add at the end, and never renumber.
 */
#ifndef BPF_TRACE_H
#define BPF_TRACE_H

#include <linux/types.h>

#include "sync/lock.h"

#define TRACE_MAX_SCHEDULERS 512
#define TRACE_COMM_SIZE 16
#define TRACE_NAME_SIZE 64

/* Each has a map of summaries, under its name in lower case. */
enum trace_metric {
	WAKE_LATENCY,
	QUEUE_DELAY,
	LOCK_WAIT,
	LOCK_HOLD,
	PREEMPTION,
	TRACE_METRICS
};

enum wake_stage {
	REQUEST_TO_WAKEUP,
	WAKEUP_TO_CPU,
	CPU_TO_ACTOR,
	WHOLE_WAKE,
	WAKE_STAGES
};

struct wake_key {
	__s32 scheduler;
	enum wake_stage stage;
};

struct queue_key {
	__s32 scheduler;
};

struct lock_key {
	__s32 scheduler; /* -1 for all other threads */
	enum lock_class class;
};

struct preemption_key {
	__s32 scheduler;
	char by[TRACE_COMM_SIZE];
};

/* Any of those keys, padded with zeroes. */
union series {
	struct preemption_key preemption; /* the largest, so that initialising it clears all */
	struct wake_key wake;
	struct lock_key lock;
	__s32 scheduler;
};

/* An event is counted in the first range that it fits. */
struct summary {
	__u64 count, total_ns, max_ns;
	__u64 under_1us, under_10us, under_100us, under_1ms, under_10ms, under_100ms, longer;
};

/* The finer histogram that percentiles come from has eight buckets for each power of two. */
#define BUCKET_BITS 3
#define BUCKETS ((64 - BUCKET_BITS + 1) << BUCKET_BITS)

struct bucket_key {
	enum trace_metric metric;
	__u32 bucket;
	union series series;
};

static inline __u32 bucket_of(__u64 ns)
{
	__u32 shift = 0;

	/* BPF has no instruction that counts leading zeroes. */
	for (__u32 step = 32; step; step /= 2) {
		if (ns >> step >> BUCKET_BITS) {
			ns >>= step;
			shift += step;
		}
	}
	return (shift << BUCKET_BITS) + ns;
}

/* The least value in a bucket. */
static inline __u64 bucket_floor(__u32 bucket)
{
	__u32 shift = bucket >> BUCKET_BITS;

	return shift ? (__u64)(bucket - ((shift - 1) << BUCKET_BITS)) << (shift - 1) : bucket;
}

/* What found no room. */
struct trace_drops {
	__u64 samples, events;
};

enum event_kind {
	EVENT_ROUND,
	EVENT_IDLE,
	EVENT_WAKE,
	EVENT_PREEMPTED,
	EVENT_LOCK_WAIT,
	EVENT_STEAL,
	EVENT_MIGRATE,
	EVENT_STAND_IN,
};

/* An entry of the timeline. */
struct event {
	enum event_kind kind;
	__s32 scheduler;
	__u64 at_ns, duration_ns;
	__u32 other; /* a lock class, or the scheduler that takes tasks */
	__u32 count;
	char module[TRACE_NAME_SIZE], name[TRACE_NAME_SIZE];
};

#endif
