/* Spinning, parking and waking. */
#include "sched/park.h"

#include "os/futex.h"
#include "sched/balance.h"
#include "sched/crew.h"
#include "sched/fence.h"
#include "sched/fiber.h"
#include "sched/inbox.h"
#include "sched/monitor.h"
#include "sched/probes.h"

/* Nothing announces thread progress, so a sleeper that waits for it looks again after these. */
#define FENCE_POLL_NS (100 * NSEC_PER_USEC)
#define RECLAIM_POLL_NS (2 * NSEC_PER_MSEC)
/* A shorter gap is no sign that other schedulers have more to do. */
#define ASK_AFTER_NS (25 * NSEC_PER_USEC)
#define SPINS_PER_CLOCK 16
#define PARKED_FIBERS 16
/* The first round after a sleep is short, so that a burst is noticed and shared early. */
#define ROUND_AFTER_PARK 64

uint64_t sched_deadline(struct sched *sched)
{
	uint64_t deadline = wheel_deadline(&sched->wheel);

	if (!list_empty(&sched->fences))
		return min(deadline, sched->now + FENCE_POLL_NS);
	if (progress_pending(&sched->progress))
		return min(deadline, sched->now + RECLAIM_POLL_NS);
	return deadline;
}

void sched_rouse(struct sched *sched)
{
	uint32_t state = atomic_load(&sched->state);

	if (state == SCHED_PARKED || state == SCHED_POLLING)
		sched_probe_request(sched);
	while (state != SCHED_RUNNING && state != SCHED_VACANT &&
	       !atomic_compare_exchange_weak(&sched->state, &state, SCHED_RUNNING))
		;
	if (state == SCHED_PARKED)
		futex_wake(&sched->state, 1);
	else if (state == SCHED_POLLING)
		sched_pool.poller->wake(sched);
	else if (state == SCHED_VACANT)
		monitor_rouse();
}

static bool has_input(struct sched *sched)
{
	return atomic_load(&sched->inbox) || atomic_load(&sched_pool.stopping);
}

static bool has_chores(struct sched *sched)
{
	return (sched->io_pending && sched_pool.poller->ready(sched)) || fence_is_due(sched);
}

/* Returns whether work came before @until. */
static bool spin(struct sched *sched, uint64_t until)
{
	uint64_t now;

	store_relaxed(&sched->state, SCHED_SPINNING);
	do {
		for (int i = 0; i < SPINS_PER_CLOCK; i++) {
			if (has_input(sched))
				return true;
			cpu_relax();
		}
		if (load_relaxed(&sched->state) == SCHED_RUNNING || has_chores(sched))
			return true;
		now = clock_now_ns();
		if (now - sched->now >= ASK_AFTER_NS)
			balance_ask(sched);
	} while (now < until);
	return false;
}

static void park(struct sched *sched, uint64_t deadline)
{
	uint32_t state = sched->io_pending ? SCHED_POLLING : SCHED_PARKED;
	int64_t timeout = -1;

	if (deadline != WHEEL_NEVER)
		timeout = max((int64_t)(deadline - clock_now_ns()), (int64_t)0);
	/* Pairs with the push and the load in sched_post(). */
	atomic_store(&sched->state, state);
	if (!timeout || has_input(sched) || has_chores(sched))
		return;
	counter_add(&sched->stats.parks, 1);
	if (!sched->private)
		probe(park, sched->id, timeout, (int)(state == SCHED_POLLING));
	if (state == SCHED_POLLING)
		sched_pool.poller->wait(sched, timeout);
	else
		futex_wait(&sched->state, state, timeout);
	sched_probe_woken(sched);
}

/*
 * Spinning pays if the last gap was short enough for it, and is given up by halves if not. It also
 * is when I/O ended the sleep: a steady stream of requests would keep a core busy doing nothing.
 */
static void adapt_spin(struct sched *sched, int64_t gap)
{
	int64_t longest = sched_pool.config.spin_ns;
	bool pays = gap <= longest + longest / 2 && load_relaxed(&sched->state) != SCHED_POLLING;

	sched->spin_ns = pays ? longest : sched->spin_ns / 2;
	if (sched->spin_ns < NSEC_PER_USEC)
		sched->spin_ns = 0;
}

static void sleep_until(struct sched *sched, uint64_t deadline)
{
	balance_ask(sched);
	fiber_shed(sched, PARKED_FIBERS);
	allocator_idle(sched->allocator);
	if (sched_pool.config.wait == PERCH_WAIT_SPIN && !sched->private) {
		spin(sched, deadline);
		return;
	}
	park(sched, deadline);
	adapt_spin(sched, (int64_t)(clock_now_ns() - sched->now));
	sched->usual_size = min(sched->usual_size, ROUND_AFTER_PARK);
	/* The monitor may have seen this scheduler asleep, and gone to sleep itself. */
	atomic_store(&sched->state, SCHED_RUNNING);
	if (!sched->private)
		monitor_rouse();
}

void sched_idle(struct sched *sched)
{
	uint64_t deadline = sched_deadline(sched);

	sched_flush(sched);
	sched_probe_idle(sched);
	progress_offline(&sched->progress);
	/* Beside a stuck handler, spinning spends the share of the core that a wake-up will need. */
	if (crew_stuck_count())
		sched->spin_ns = 0;
	if (!sched->spin_ns || !spin(sched, min(deadline, sched->now + sched->spin_ns))) {
		if (deadline > sched->now + sched->spin_ns)
			sleep_until(sched, deadline);
	}
	store_relaxed(&sched->state, SCHED_RUNNING);
	progress_online(&sched->progress);
}
