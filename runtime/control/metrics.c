/* The request "metrics": the runtime's counters. It waits for no scheduler. */
#include <unistd.h>

#include "actor/actor.h"
#include "control/request.h"
#include "control/server.h"
#include "mem/arena.h"
#include "sched/crew.h"
#include "sched/profile.h"
#include "sync/lock.h"

/* Longer than the usual time between two scrapes. */
#define PROFILE_NS (300 * NSEC_PER_SEC)

static perch_term describe_scheduler(struct perch_actor *self, unsigned int id)
{
	struct sched *sched = sched_by_id(id);
	struct profile_samples samples = profile_read(sched);
	const struct sched_stats *stats = &sched->stats;

	return perch_format(self,
			    "#{id => ~u, cpu => ~i, queued => ~u, rounds => ~u, reductions => ~u,"
			    "  busy_ns => ~u, parks => ~u, steals => ~u, migrations => ~u,"
			    "  stand_ins => ~u, runtime_samples => ~u, module_samples => ~u}",
			    id, sched->cpu, load_relaxed(&stats->queued),
			    load_relaxed(&stats->rounds), load_relaxed(&stats->reductions),
			    load_relaxed(&stats->busy_ns), load_relaxed(&stats->parks),
			    load_relaxed(&stats->steals), load_relaxed(&stats->migrations),
			    load_relaxed(&stats->stand_ins), samples.runtime, samples.modules);
}

/* Only the classes that @scheduler has used. */
static perch_term add_locks(struct perch_actor *self, int scheduler, perch_term rows)
{
	for (int class = LOCK_CLASS_COUNT; class --;) {
		struct lock_stats stats = lock_stats_read(class, scheduler);
		perch_term row;

		if (!stats.tries && !stats.collisions)
			continue;
		row = perch_format(self,
				   "#{scheduler => ~t, class => ~s, tries => ~u, collisions => ~u,"
				   "  wait_ns => ~u}",
				   scheduler < 0 ? PERCH_UNDEFINED : PERCH_SMALL(scheduler),
				   lock_class_name(class), stats.tries, stats.collisions,
				   stats.wait_ns);
		rows = perch_cons(self, row, rows);
	}
	return rows;
}

perch_term control_metrics(struct control_request *request)
{
	struct perch_actor *self = request->self;
	perch_term schedulers = PERCH_NIL, locks = add_locks(self, LOCK_NO_SCHEDULER, PERCH_NIL);
	struct arena_stats memory = arena_stats();
	uint64_t spawned = 0;

	profile_extend(PROFILE_NS);
	for (unsigned int id = perch_schedulers(); id--;) {
		schedulers = perch_cons(self, describe_scheduler(self, id), schedulers);
		locks = add_locks(self, (int)id, locks);
	}
	for (unsigned int id = 0; id < load_acquire(&sched_pool.created); id++)
		spawned += load_relaxed(&actor_locals[id].spawned);
	return perch_format(self,
			    "#{pid => ~i, now_ns => ~u, actors => ~u, spawned => ~u, stuck => ~u,"
			    "  memory_used => ~u, memory_mapped => ~u, memory_hugetlb => ~u,"
			    "  online => ~u, schedulers => ~t, locks => ~t, workloads => ~t}",
			    getpid(), clock_now_ns(), control_actor_count(), spawned,
			    crew_stuck_count(), memory.used, memory.mapped, memory.hugetlb,
			    perch_schedulers_online(), schedulers, locks,
			    control_workloads(request));
}
