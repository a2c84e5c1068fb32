/*
 * One run of "perch wake". The waker lets the sleeper lie idle for the gap, reads the clock and
 * signals; the sleeper reads the clock as soon as it is awake, and then counts its context switches.
 */
#include <bpf/bpf.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include <wake.skel.h>

#include "host.h"
#include "os/clock.h"
#include "os/thread.h"
#include "wake.h"

/* A waker on a core of its own spins through shorter gaps, which a sleep would overshoot. */
#define SLEEP_FROM_NS NSEC_PER_MSEC
#define ANSWER_TIMEOUT_NS (30 * NSEC_PER_SEC)
#define WARM_UP_SAMPLES 200
#define SAMPLES_MIN 5

struct waker {
	struct wake_pair pair;
	bool shares_core;
	int64_t gap_ns;
	unsigned int count, slept;
	uint64_t latencies[WAKE_SAMPLES_MAX];
};

const char *wake_watch_kernel(struct wake_plan *plan)
{
	const char *obstacle = host_obstacle(false);

	if (obstacle)
		return obstacle;
	host_set_verbose(false);
	plan->bpf = wake_bpf__open_and_load();
	if (plan->bpf)
		plan->bpf->bss->sleeper = -1;
	if (plan->bpf && !wake_bpf__attach(plan->bpf))
		return NULL;
	wake_unwatch_kernel(plan);
	return "the kernel refuses the BPF programs";
}

void wake_unwatch_kernel(struct wake_plan *plan)
{
	wake_bpf__destroy(plan->bpf);
	plan->bpf = NULL;
}

void wake_answer(struct wake_pair *pair)
{
	static __thread bool introduced;
	uint64_t now = clock_now_ns();
	struct rusage usage;

	if (!introduced && pair->introduce_fd >= 0)
		bpf_prog_test_run_opts(
			pair->introduce_fd,
			&(struct bpf_test_run_opts){ .sz = sizeof(struct bpf_test_run_opts) });
	introduced = true;
	getrusage(RUSAGE_THREAD, &usage);
	pair->awake_at = now;
	pair->sleeps = usage.ru_nvcsw;
	atomic_fetch_add(&pair->answers, 1);
}

static void *sleeper_main(void *argument)
{
	struct wake_pair *pair = argument;
	int err = thread_pin(0, pair->sleeper_cpu);

	while (!err && !(err = pair->mechanism->wait(pair)) && !atomic_load(&pair->ending))
		wake_answer(pair);
	atomic_store(&pair->error, err);
	return NULL;
}

static void sleep_until(uint64_t until)
{
	struct timespec time = clock_timespec((int64_t)until);

	while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL) == EINTR)
		;
}

/* On the sleeper's core, the waker gets out of the way by sleeping through the next gap. */
static int await_answer(struct waker *waker, uint32_t answers, uint64_t signalled_at)
{
	uint64_t now = signalled_at;

	while (load_acquire(&waker->pair.answers) == answers) {
		if (atomic_load(&waker->pair.error))
			return atomic_load(&waker->pair.error);
		if (now - signalled_at > ANSWER_TIMEOUT_NS)
			return -ETIMEDOUT;
		if (waker->shares_core || now - signalled_at > SLEEP_FROM_NS)
			sleep_until(now + max(waker->gap_ns, (int64_t)(now - signalled_at)));
		now = clock_now_ns();
	}
	return 0;
}

static int take_sample(struct waker *waker)
{
	struct wake_pair *pair = &waker->pair;
	uint32_t answers = load_relaxed(&pair->answers);
	uint64_t due = pair->awake_at + waker->gap_ns, signalled_at;
	long sleeps = pair->sleeps;
	int err;

	if ((waker->shares_core || waker->gap_ns >= SLEEP_FROM_NS) && clock_now_ns() < due)
		sleep_until(due);
	while ((signalled_at = clock_now_ns()) < due)
		cpu_relax();
	err = pair->mechanism->signal(pair) ?: await_answer(waker, answers, signalled_at);
	if (err)
		return err;
	waker->latencies[waker->count++] = pair->awake_at - signalled_at;
	waker->slept += pair->sleeps != sleeps;
	return 0;
}

static int take_samples(struct waker *waker, unsigned int most, int64_t duration_ns)
{
	uint64_t deadline = clock_now_ns() + duration_ns;
	unsigned int least = most == WAKE_SAMPLES_MAX ? SAMPLES_MIN : 1;
	int err = 0;

	waker->count = 0;
	waker->slept = 0;
	while (!err && waker->count < most && (waker->count < least || clock_now_ns() < deadline))
		err = take_sample(waker);
	return err;
}

static int compare(const void *left, const void *right)
{
	const uint64_t *a = left, *b = right;

	return (*a > *b) - (*a < *b);
}

static uint64_t percentile(const uint64_t *sorted, unsigned int count, unsigned int per_mille)
{
	return count ? sorted[DIV_ROUND_UP(count * per_mille, 1000) - 1] : 0;
}

static int64_t cpu_time_ns(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return time.tv_sec * NSEC_PER_SEC + time.tv_nsec;
}

/* The sleeper's, and that of the runtime's other threads. */
static int64_t others_cpu_ns(const struct wake_pair *pair)
{
	int64_t own = cpu_time_ns(CLOCK_THREAD_CPUTIME_ID);
	clockid_t clock;

	/* Unlike the process's clock, a thread's is exact while it runs on another core. */
	if (pair->mechanism->wait && !pthread_getcpuclockid(pair->thread, &clock))
		return cpu_time_ns(clock);
	return cpu_time_ns(CLOCK_PROCESS_CPUTIME_ID) - own;
}

static void read_kernel(struct wake_bpf *bpf, uint64_t *room, struct wake_result *result)
{
	unsigned int count = min(bpf->bss->count, (__u64)WAKE_SAMPLES_MAX);

	static_assert(ARRAY_SIZE(bpf->bss->delays_ns) == WAKE_SAMPLES_MAX, "as in wake.bpf.c");
	for (unsigned int i = 0; i < count; i++)
		room[i] = bpf->bss->delays_ns[i];
	qsort(room, count, sizeof(*room), compare);
	result->kernel_wakeups = count;
	result->kernel_p50_ns = percentile(room, count, 500);
}

static int measure(const struct wake_plan *plan, struct waker *waker, struct wake_result *result)
{
	int err = take_samples(waker, WARM_UP_SAMPLES, plan->run_ns / 10);
	int64_t cpu_ns = others_cpu_ns(&waker->pair);
	uint64_t began = clock_now_ns();

	if (plan->bpf)
		plan->bpf->bss->count = 0;
	err = err ?: take_samples(waker, WAKE_SAMPLES_MAX, plan->run_ns);
	if (err)
		return err;
	cpu_ns = others_cpu_ns(&waker->pair) - cpu_ns;
	result->cpu = min(max((double)cpu_ns / (double)(clock_now_ns() - began), 0.0), 1.0);
	qsort(waker->latencies, waker->count, sizeof(uint64_t), compare);
	result->samples = waker->count;
	result->slept = waker->slept;
	result->p50_ns = percentile(waker->latencies, waker->count, 500);
	result->p99_ns = percentile(waker->latencies, waker->count, 990);
	result->p999_ns = percentile(waker->latencies, waker->count, 999);
	if (plan->bpf)
		read_kernel(plan->bpf, waker->latencies, result);
	return 0;
}

static int run_opened(const struct wake_plan *plan, struct waker *waker, struct wake_result *result)
{
	struct wake_pair *pair = &waker->pair;
	int err = 0;

	if (pair->mechanism->wait)
		err = -pthread_create(&pair->thread, NULL, sleeper_main, pair);
	if (err)
		return err;
	err = thread_pin(0, pair->waker_cpu) ?: measure(plan, waker, result);
	if (pair->mechanism->wait) {
		atomic_store(&pair->ending, true);
		pair->mechanism->signal(pair);
		pthread_join(pair->thread, NULL);
	}
	return err;
}

int wake_run(const struct wake_plan *plan, const struct wake_mechanism *mechanism,
	     enum wake_placement placement, int64_t gap_ns, struct wake_result *result)
{
	static struct waker waker;
	struct cpumask allowed;
	int err;

	waker.pair = (struct wake_pair){
		.mechanism = mechanism,
		.sleeper_cpu = plan->cpus[0],
		.waker_cpu = plan->cpus[placement == WAKE_CROSS_CORE],
		.spin_us = plan->spin_us,
		.introduce_fd = plan->bpf ? bpf_program__fd(plan->bpf->progs.introduce) : -1,
	};
	waker.shares_core = placement == WAKE_SAME_CORE;
	waker.gap_ns = gap_ns;
	if (sched_getaffinity(0, sizeof(allowed), (cpu_set_t *)&allowed))
		return -errno;
	err = mechanism->open(&waker.pair);
	if (err)
		return err;
	prctl(PR_SET_TIMERSLACK, 1);
	err = run_opened(plan, &waker, result);
	prctl(PR_SET_TIMERSLACK, 0);
	/* The runtime takes its CPUs from those of the thread that starts it. */
	sched_setaffinity(0, sizeof(allowed), (cpu_set_t *)&allowed);
	if (mechanism->close)
		mechanism->close(&waker.pair);
	return err;
}
