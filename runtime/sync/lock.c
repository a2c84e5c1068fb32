/* A futex mutex that spins briefly, and counts its use per lock class and per scheduler. */
#include "sync/lock.h"

#include <sched.h>

#include "os/clock.h"
#include "os/compiler.h"
#include "os/futex.h"
#include "os/probe.h"

/* About what sleeping and being woken would cost. */
#define SPIN_NS (5 * NSEC_PER_USEC)
#define SPINS_PER_CLOCK_READ 16
#define OTHER_ROWS 64

enum {
	UNLOCKED,
	LOCKED,
	LOCKED_WITH_SLEEPERS
};

struct lock_counters {
	_Atomic uint64_t tries, collisions, wait_ns;
};

struct lock_row {
	struct lock_counters classes[LOCK_CLASS_COUNT];
} __cacheline_aligned;

/* A scheduler's row has one writer. Other threads share theirs with those on the same CPU. */
static struct lock_row scheduler_rows[LOCK_MAX_SCHEDULERS];
static struct lock_row other_rows[OTHER_ROWS];

static __thread_fast int this_scheduler = LOCK_NO_SCHEDULER;
static __thread_fast volatile int held_count;

/* The last lock of each class that this thread took while a tracer was attached. */
static __thread_fast struct {
	const struct mutex *mutex;
	uint64_t since;
} held[LOCK_CLASS_COUNT];

/* Both give the class, the scheduler (or -1) and nanoseconds. */
PROBE_DECLARE(lock_wait);
PROBE_DECLARE(lock_hold);

static struct lock_counters *own_counters(enum lock_class class)
{
	if (likely(this_scheduler >= 0))
		return &scheduler_rows[this_scheduler].classes[class];
	return &other_rows[(unsigned int)sched_getcpu() % OTHER_ROWS].classes[class];
}

static void count(_Atomic uint64_t *counter, uint64_t n)
{
	if (likely(this_scheduler >= 0))
		counter_add(counter, n);
	else
		atomic_fetch_add_explicit(counter, n, memory_order_relaxed);
}

void lock_count_try(enum lock_class class)
{
	count(&own_counters(class)->tries, 1);
}

void lock_count_wait(enum lock_class class, uint64_t waited_ns)
{
	struct lock_counters *counters = own_counters(class);

	count(&counters->collisions, 1);
	count(&counters->wait_ns, waited_ns);
	probe(lock_wait, (int)class, this_scheduler, waited_ns);
}

static bool try_acquire(struct mutex *mutex)
{
	uint32_t expected = UNLOCKED;

	/* Pairs with the exchange in mutex_unlock(), as does the one in wait_for(). */
	return atomic_compare_exchange_strong_explicit(&mutex->state, &expected, LOCKED,
						       memory_order_acquire, memory_order_relaxed);
}

static bool spin_until(struct mutex *mutex, uint64_t deadline)
{
	do {
		for (int i = 0; i < SPINS_PER_CLOCK_READ; i++) {
			cpu_relax();
			if (load_relaxed(&mutex->state) == UNLOCKED && try_acquire(mutex))
				return true;
		}
	} while (clock_now_ns() < deadline);
	return false;
}

static __noinline void wait_for(struct mutex *mutex, enum lock_class class)
{
	uint64_t start = clock_now_ns();

	if (!spin_until(mutex, start + SPIN_NS))
		while (atomic_exchange_explicit(&mutex->state, LOCKED_WITH_SLEEPERS,
						memory_order_acquire) != UNLOCKED)
			futex_wait(&mutex->state, LOCKED_WITH_SLEEPERS, -1);
	lock_count_wait(class, clock_now_ns() - start);
}

static void note_acquired(const struct mutex *mutex, enum lock_class class)
{
	if (probe_enabled(lock_hold)) {
		held[class].mutex = mutex;
		held[class].since = clock_now_ns();
	}
}

void mutex_lock(struct mutex *mutex, enum lock_class class)
{
	held_count++;
	lock_count_try(class);
	if (unlikely(!try_acquire(mutex)))
		wait_for(mutex, class);
	note_acquired(mutex, class);
}

bool mutex_trylock(struct mutex *mutex, enum lock_class class)
{
	/* Nobody waits here, so a failure is no collision: those match the lock_wait probe. */
	lock_count_try(class);
	if (!try_acquire(mutex))
		return false;
	held_count++;
	note_acquired(mutex, class);
	return true;
}

/* Only holds that put somebody to sleep are reported: a probe hit costs more than the others. */
static __noinline void wake_sleeper(struct mutex *mutex, enum lock_class class)
{
	bool traced = probe_enabled(lock_hold) && held[class].mutex == mutex;
	uint64_t hold_ns = traced ? clock_now_ns() - held[class].since : 0;

	futex_wake(&mutex->state, 1);
	if (traced) {
		held[class].mutex = NULL;
		probe(lock_hold, (int)class, this_scheduler, hold_ns);
	}
}

void mutex_unlock(struct mutex *mutex, enum lock_class class)
{
	uint32_t state = atomic_exchange_explicit(&mutex->state, UNLOCKED, memory_order_release);

	debug_assert(state != UNLOCKED);
	if (unlikely(state == LOCKED_WITH_SLEEPERS))
		wake_sleeper(mutex, class);
	held_count--;
}

/* A signal handler may have interrupted the sanitizer. */
__attribute__((no_sanitize("thread"))) bool mutex_any_held(void)
{
	return held_count;
}

static bool is_scheduler(int scheduler)
{
	return scheduler >= 0 && scheduler < LOCK_MAX_SCHEDULERS;
}

void lock_stats_bind(int scheduler)
{
	this_scheduler = is_scheduler(scheduler) ? scheduler : LOCK_NO_SCHEDULER;
}

static void add_counters(struct lock_stats *sum, const struct lock_counters *counters)
{
	sum->tries += load_relaxed(&counters->tries);
	sum->collisions += load_relaxed(&counters->collisions);
	sum->wait_ns += load_relaxed(&counters->wait_ns);
}

struct lock_stats lock_stats_read(enum lock_class class, int scheduler)
{
	struct lock_stats sum = { 0 };

	if (is_scheduler(scheduler))
		add_counters(&sum, &scheduler_rows[scheduler].classes[class]);
	else
		for (int row = 0; row < OTHER_ROWS; row++)
			add_counters(&sum, &other_rows[row].classes[class]);
	return sum;
}

#define LOCK_CLASS_NAME(id, name) [id] = (name),

const char *lock_class_name(enum lock_class class)
{
	static const char *const names[] = { LOCK_CLASS_LIST(LOCK_CLASS_NAME) };

	return class < LOCK_CLASS_COUNT ? names[class] : "unknown";
}
