/* The monitor thread. */
#include "sched/monitor.h"

#include "mem/arena.h"
#include "os/futex.h"
#include "os/thread.h"
#include "sched/crew.h"
#include "sched/fiber.h"
#include "sched/profile.h"
#include "sched/tenure.h"

#define TICK_NS NSEC_PER_MSEC
/* Stuck handlers come in company, and their delays add up, so after one the watch is closer. */
#define ALERT_NS (10 * NSEC_PER_MSEC)
#define ALERT_TICK_NS (TICK_NS / 4)
/* Each look costs a busy core about 10 us, so there are fewer once all has been well for a while. */
#define CALM_AFTER_NS (100 * NSEC_PER_MSEC)
#define CALM_TICK_NS (4 * TICK_NS)
/* A round that has lasted this long is asked to end. */
#define OVERDUE_NS (TICK_NS / 2)
/* CPU time in which a handler that calls the runtime at all would have heard a request. */
#define HEARING_NS (200 * NSEC_PER_USEC)
/* Nothing announces that the kernel would grant a thread again. */
#define RESTAFF_NS (20 * NSEC_PER_MSEC)

enum monitor_state {
	MONITOR_AWAKE,
	MONITOR_ASLEEP,
	MONITOR_STOPPING
};

static struct {
	_Atomic uint32_t state __cacheline_aligned;
	pthread_t thread;
	uint64_t alert_until __cacheline_aligned;
	uint64_t calm_from;
} monitor = { .state = MONITOR_STOPPING };

void monitor_rouse(void)
{
	uint32_t expected = MONITOR_ASLEEP;

	if (atomic_load(&monitor.state) == MONITOR_ASLEEP &&
	    atomic_compare_exchange_strong(&monitor.state, &expected, MONITOR_AWAKE))
		futex_wake(&monitor.state, 1);
}

static bool is_watched(const struct sched *sched)
{
	return STAND_INS && !sched->private;
}

/*
 * For a worker that has not heard a request to yield. One that is blocked leaves its core idle, so it
 * gets less time. One that the kernel has kept from its CPU is not stuck: a stand-in would fare
 * no better.
 */
static bool is_stuck(const struct sched *sched, struct worker *worker, int64_t overdue)
{
	uint64_t cpu_ns = thread_cpu_ns(worker->thread);

	if (cpu_ns && cpu_ns - sched->asked_at_cpu_ns < HEARING_NS)
		return overdue >= sched_pool.config.stuck_ns / 4 &&
		       !thread_is_runnable(load_relaxed(&worker->tid));
	return overdue >= sched_pool.config.stuck_ns;
}

/* Asks a round that is overdue to end. Takes the scheduler away if the asking goes unheard. */
static void watch_round(struct sched *sched, uint64_t now)
{
	struct worker *worker = load_acquire(&sched->worker);
	uint32_t request = WORKER_GO_ON;
	uint64_t began;
	bool in_module;

	profile_tick(sched, now);
	/* Pairs with the release in worker_leave(): this is the round of that handler, or a later. */
	in_module = worker && load_acquire(&worker->in_module);
	began = load_relaxed(&sched->stats.round_began);
	if (!worker || (int64_t)(now - began) < OVERDUE_NS)
		return;
	if (atomic_compare_exchange_strong(&worker->request, &request, WORKER_YIELD)) {
		sched->asked_at_cpu_ns = thread_cpu_ns(worker->thread);
		monitor.alert_until = max(monitor.alert_until, now + TICK_NS);
	} else if (in_module && is_stuck(sched, worker, (int64_t)(now - began)) &&
		   crew_seize(sched, worker, began)) {
		monitor.alert_until = now + ALERT_NS;
		monitor.calm_from = now + CALM_AFTER_NS;
		sched_vacate(sched);
	}
}

static bool restaff(struct sched *sched)
{
	if (sched->private || !sched_try_claim(sched))
		return false;
	if (!atomic_load(&sched_pool.stopping) && !crew_staff(sched))
		return true;
	sched_vacate(sched);
	return false;
}

/* When a scheduler next needs the monitor: 0 for every tick. */
static uint64_t needed_at(struct sched *sched)
{
	uint32_t state = atomic_load(&sched->state);

	if (state == SCHED_VACANT)
		return atomic_load(&sched->inbox) ? 0 : atomic_load(&sched->care_deadline);
	return state <= SCHED_SPINNING && is_watched(sched) ? 0 : WHEEL_NEVER;
}

/* Returns whether the scheduler has been at work since the last tick. */
static bool watch(struct sched *sched, uint64_t now)
{
	uint64_t round = load_relaxed(&sched->stats.rounds);
	bool active = is_watched(sched) && round != sched->watched_round;

	if (is_watched(sched) && atomic_load(&sched->state) == SCHED_RUNNING)
		watch_round(sched, now);
	sched->watched_round = round;
	if (!sched_is_vacant(sched))
		return active;
	if (restaff(sched))
		return true;
	if (!sched->private || needed_at(sched) <= now) {
		sched_take_care(sched);
		monitor.calm_from = now + CALM_AFTER_NS;
	}
	return active;
}

static uint64_t do_chores(uint64_t now)
{
	uint64_t again = min(crew_watch(now), fiber_trim(now));

	return arena_trim_pending() ? min(again, (uint64_t)arena_trim(now)) : again;
}

static int64_t tick_ns(uint64_t now)
{
	if (now < monitor.alert_until)
		return ALERT_TICK_NS;
	return now < monitor.calm_from ? TICK_NS : CALM_TICK_NS;
}

/* Sleeps for at least a tick, unless it had meant to sleep for longer and is roused. */
static void rest(bool active, uint64_t now)
{
	uint32_t state = MONITOR_AWAKE;
	uint64_t until;

	/* Announced before the last look, so that whatever changes after it brings a wake-up. */
	if (!active && atomic_compare_exchange_strong(&monitor.state, &state, MONITOR_ASLEEP)) {
		until = do_chores(now);
		for (unsigned int id = 0; id < atomic_load(&sched_pool.created); id++) {
			until = min(until, needed_at(sched_by_id(id)));
			if (id < sched_pool.count && sched_is_vacant(sched_by_id(id)))
				until = min(until, now + RESTAFF_NS);
		}
		if (until > now + TICK_NS)
			futex_wait(&monitor.state, MONITOR_ASLEEP,
				   until == WHEEL_NEVER ? -1 : (int64_t)(until - now));
		state = MONITOR_ASLEEP;
		atomic_compare_exchange_strong(&monitor.state, &state, MONITOR_AWAKE);
		if (until > now + TICK_NS)
			return;
	} else {
		do_chores(now);
	}
	futex_wait(&monitor.state, MONITOR_AWAKE, tick_ns(now));
}

static void *monitor_main(void *unused __maybe_unused)
{
	thread_set_slice(0, THREAD_SHORT_SLICE_NS);
	while (atomic_load(&monitor.state) != MONITOR_STOPPING) {
		uint64_t now = clock_now_ns();
		bool active = false;

		for (unsigned int id = 0; id < load_acquire(&sched_pool.created); id++)
			active |= watch(sched_by_id(id), now);
		rest(active, now);
	}
	return NULL;
}

static void trim_is_pending(void *unused __maybe_unused)
{
	monitor_rouse();
}

int monitor_start(void)
{
	int err;

	atomic_store(&monitor.state, MONITOR_AWAKE);
	err = thread_start(&monitor.thread, "perch-monitor", monitor_main, NULL);
	if (err)
		atomic_store(&monitor.state, MONITOR_STOPPING);
	else
		arena_on_trim_pending(trim_is_pending, NULL);
	return err;
}

void monitor_stop(void)
{
	if (atomic_exchange(&monitor.state, MONITOR_STOPPING) == MONITOR_STOPPING)
		return;
	arena_on_trim_pending(NULL, NULL);
	futex_wake(&monitor.state, 1);
	pthread_join(monitor.thread, NULL);
}
