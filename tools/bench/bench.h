/* What a workload is, and what it may use besides the public API. */
#ifndef BENCH_H
#define BENCH_H

#include <perch/perch.h>

#define BENCH_FIGURES_MAX 8
#define BENCH_SCALE_MAX 1000

/* One run of a workload. */
struct bench_run {
	/* Multiplies the amount of work. */
	double scale;
	uint64_t started_ns, stopped_ns;
	uint64_t ops;
	unsigned int figure_count;
	struct bench_figure {
		const char *key;
		double value;
	} figures[BENCH_FIGURES_MAX];
};

struct bench_workload {
	const char *name;
	const char *summary;
	/*
	 * Runs in an actor of its own: does the work, checks the result, ends the actors that it
	 * started and returns the number of operations. All of it is timed, unless it marks a phase
	 * with bench_start() and bench_stop().
	 */
	uint64_t (*run)(struct perch_actor *self, struct bench_run *run);
	/* It measures memory, which a warm-up would hide. */
	bool no_warm_up;
	/* It cannot run inside perchd. */
	bool embedded_only;
};

/* Ends with NULL. */
extern const struct bench_workload *const bench_workloads[];

/* The command "perch bench"; @argv[0] is "bench". Returns the exit code. */
int bench_main(int argc, char **argv);

const struct bench_workload *bench_find(const char *name);

/* Warms up, then runs into @run. Returns PERCH_OK, or the reason for failing. */
perch_term bench_measure(struct perch_actor *self, const struct bench_workload *workload,
			 double scale, struct bench_run *run);

static inline void bench_start(struct bench_run *run)
{
	run->started_ns = perch_now_ns();
}

static inline void bench_stop(struct bench_run *run)
{
	run->stopped_ns = perch_now_ns();
}

static inline double bench_seconds(const struct bench_run *run)
{
	return (double)(run->stopped_ns - run->started_ns) / 1e9;
}

/* @count times @scale, rounded, and at least 1. */
int64_t bench_scaled(int64_t count, double scale);

/* Adds a number to the result. "make bench" holds all contestants to the same "checksum". */
void bench_figure(struct bench_run *run, const char *key, double value);

/* Sorts @samples, in nanoseconds, and adds their percentiles to the result. */
void bench_percentiles(struct bench_run *run, uint64_t *samples, int64_t count);

/* Fails the run, from any of its actors. */
void bench_fail(struct perch_actor *self, const char *what) __attribute__((noreturn));

#define bench_check(self, condition)                                    \
	do {                                                            \
		if (__builtin_expect(!(condition), 0))                  \
			bench_fail(self, __FILE__ ": not " #condition); \
	} while (0)

static inline void bench_send(struct perch_actor *self, perch_term to, perch_term message)
{
	bench_check(self, perch_send(self, to, message) == 0);
}

static inline perch_term bench_spawn(struct perch_actor *self,
				     const struct perch_behaviour *behaviour, perch_term argument)
{
	perch_term pid = perch_spawn(self, behaviour, argument);

	bench_check(self, pid != PERCH_NONE);
	return pid;
}

static inline int64_t bench_int(struct perch_actor *self, perch_term term)
{
	int64_t value;

	bench_check(self, perch_get_int(term, &value));
	return value;
}

/* Receives @count integers and adds them up. */
int64_t bench_sum(struct perch_actor *self, int64_t count);

/* An actor's state that adds up a known number of integers for its parent. */
struct bench_tally {
	perch_term parent;
	int64_t left, sum;
};

/* An init callback for such an actor, which takes {Parent, Count}. */
void bench_tally_init(struct perch_actor *self, perch_term argument);

/* With the last number, sends the sum to the parent and ends the actor. */
static inline void bench_tally_add(struct perch_actor *self, int64_t n)
{
	struct bench_tally *tally = perch_state(self);

	tally->sum += n;
	if (--tally->left)
		return;
	bench_send(self, tally->parent, perch_int(self, tally->sum));
	perch_stop(self, PERCH_NORMAL);
}

/* Answers a call of N with N + 1, and ends on any message. */
extern struct perch_behaviour bench_successor;

#endif
