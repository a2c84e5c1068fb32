/* The right to touch a scheduler: a futex lock that one thread may take and another release. */
#include "sched/tenure.h"

#include "os/futex.h"
#include "sched/balance.h"
#include "sched/inbox.h"
#include "sched/monitor.h"
#include "sched/park.h"

enum tenure {
	TENURE_FREE,
	TENURE_HELD,
	TENURE_AWAITED
};

/* This and sched_claim() pair with the exchange in sched_vacate(), which hands everything on. */
bool sched_try_claim(struct sched *sched)
{
	uint32_t expected = TENURE_FREE;

	return atomic_compare_exchange_strong(&sched->tenure, &expected, TENURE_HELD);
}

void sched_claim(struct sched *sched)
{
	if (sched_try_claim(sched))
		return;
	while (atomic_exchange(&sched->tenure, TENURE_AWAITED) != TENURE_FREE)
		futex_wait(&sched->tenure, TENURE_AWAITED, -1);
}

void sched_occupy(struct sched *sched, struct worker *worker)
{
	if (worker) {
		/* A stand-in finishes the round that was stuck, but is not to blame for its age. */
		if (!sched->private)
			store_relaxed(&sched->stats.round_began, clock_now_ns());
		/* Pairs with the acquire in watch_round(), which reads the worker's fields. */
		store_release(&sched->worker, worker);
		atomic_store(&sched->state, SCHED_RUNNING);
		/* The monitor may have gone to sleep while this thread was starting. */
		if (!sched->private)
			monitor_rouse();
	}
	progress_online(&sched->progress);
}

void sched_vacate(struct sched *sched)
{
	uint64_t deadline = sched->backlog ? 0 : sched_deadline(sched);

	sched_flush(sched);
	allocator_flush(sched->allocator);
	progress_offline(&sched->progress);
	store_relaxed(&sched->worker, NULL);
	store_relaxed(&sched->care_deadline, deadline);
	/* Pairs with sched_post(), and with the monitor's last look before it sleeps. */
	atomic_store(&sched->state, SCHED_VACANT);
	if (atomic_exchange(&sched->tenure, TENURE_FREE) == TENURE_AWAITED)
		futex_wake(&sched->tenure, 1);
	if (deadline != WHEEL_NEVER || atomic_load(&sched->inbox))
		monitor_rouse();
}

void sched_take_care(struct sched *sched)
{
	/* Enough rounds to keep up with a sender, few enough to get back to the watch. */
	int rounds = 64;

	if (!sched_try_claim(sched))
		return;
	mem_bind(sched->allocator);
	sched_occupy(sched, NULL);
	do {
		sched_tend(sched);
	} while (sched_has_mail(sched) && --rounds);
	if (!sched->private)
		balance_evacuate(sched);
	mem_bind(NULL);
	sched_vacate(sched);
}
