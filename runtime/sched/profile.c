/* Sampling whether schedulers are in the runtime or in module code. */
#include "sched/profile.h"

#include "os/clock.h"
#include "sched/worker.h"

static _Atomic uint64_t sample_until;

/* The monitor is their one writer. */
static struct {
	_Atomic uint64_t runtime, modules;
} samples[SCHED_MAX_SHARED];

void profile_extend(uint64_t duration_ns)
{
	uint64_t wanted = clock_now_ns() + duration_ns, until = load_relaxed(&sample_until);

	while (until < wanted && !atomic_compare_exchange_weak(&sample_until, &until, wanted))
		;
}

struct profile_samples profile_read(const struct sched *sched)
{
	return (struct profile_samples){
		.runtime = load_relaxed(&samples[sched->id].runtime),
		.modules = load_relaxed(&samples[sched->id].modules),
	};
}

void profile_tick(struct sched *sched, uint64_t now)
{
	struct worker *worker;

	if (now >= load_relaxed(&sample_until))
		return;
	/* Only the monitor frees workers. */
	worker = load_acquire(&sched->worker);
	if (worker && load_relaxed(&worker->in_module))
		counter_add(&samples[sched->id].modules, 1);
	else if (worker)
		counter_add(&samples[sched->id].runtime, 1);
}
