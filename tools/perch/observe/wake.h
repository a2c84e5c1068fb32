/* "perch wake": a waker and a sleeper, and the mechanisms by which one wakes the other. */
#ifndef OBSERVE_WAKE_H
#define OBSERVE_WAKE_H

#include <pthread.h>

#include "cli.h"

#define WAKE_SAMPLES_MAX 16384
#define WAKE_GAPS_MAX 12
#define WAKE_MECHANISMS 8

/* What the waker and the sleeper of one run share. */
struct wake_pair {
	const struct wake_mechanism *mechanism;
	int sleeper_cpu, waker_cpu; /* open() may swap them */
	unsigned int spin_us; /* for the runtime; 0 is its default */
	int introduce_fd; /* of the program in wake.bpf.c, or -1 */
	pthread_t thread;
	atomic_bool ending;

	/* The sleeper's. A change of @answers publishes the rest. */
	_Atomic uint32_t answers __cacheline_aligned;
	uint64_t awake_at;
	long sleeps; /* its voluntary context switches so far */
	_Atomic int error;
};

/* Its functions return 0 or -errno. */
struct wake_mechanism {
	const char *name;
	const char *needs; /* what the host must have for open() to work, or NULL */
	int (*open)(struct wake_pair *pair);
	int (*signal)(struct wake_pair *pair);
	/* Returns once for each signal, on a thread made for it. NULL if open() starts a sleeper. */
	int (*wait)(struct wake_pair *pair);
	void (*close)(struct wake_pair *pair);
};

extern const struct wake_mechanism wake_spin, wake_futex, wake_condvar, wake_semaphore;
extern const struct wake_mechanism wake_eventfd, wake_uring_futex, wake_msg_ring, wake_perch;

/* The first thing that a sleeper does when it is awake. */
void wake_answer(struct wake_pair *pair);

enum wake_placement {
	WAKE_CROSS_CORE,
	WAKE_SAME_CORE,
	WAKE_PLACEMENTS
};

struct wake_plan {
	const struct wake_mechanism *mechanisms[WAKE_MECHANISMS];
	unsigned int mechanism_count, gap_count;
	int64_t gaps_ns[WAKE_GAPS_MAX]; /* rising */
	bool placements[WAKE_PLACEMENTS];
	int cpus[2]; /* the sleeper's, and another */
	int64_t run_ns;
	unsigned int spin_us;
	struct wake_bpf *bpf; /* or NULL */
};

struct wake_result {
	unsigned int samples, slept; /* no samples: it was not run */
	uint64_t p50_ns, p99_ns, p999_ns;
	double cpu; /* the share of a core that all but the waker used */
	unsigned int kernel_wakeups;
	uint64_t kernel_p50_ns;
};

struct wake_results {
	int errors[WAKE_MECHANISMS];
	struct wake_result runs[WAKE_MECHANISMS][WAKE_PLACEMENTS][WAKE_GAPS_MAX];
};

/* Sets @plan->bpf and returns NULL, or returns why the kernel cannot be watched. */
const char *wake_watch_kernel(struct wake_plan *plan);
void wake_unwatch_kernel(struct wake_plan *plan);

/* One mechanism, placement and gap. Returns 0 or -errno. */
int wake_run(const struct wake_plan *plan, const struct wake_mechanism *mechanism,
	     enum wake_placement placement, int64_t gap_ns, struct wake_result *result);

/* Writes latency and CPU against the gap, as SVG. */
void wake_chart(FILE *file, const struct wake_plan *plan, const struct wake_results *results);

#endif
