/* The requests about the runtime as a whole. They read counters, and wait for no scheduler. */
#include <unistd.h>

#include <perch/node.h>

#include "control/request.h"
#include "control/server.h"
#include "mem/arena.h"
#include "port/port.h"
#include "sched/crew.h"

static perch_term describe_scheduler(struct perch_actor *self, unsigned int id)
{
	struct sched *sched = sched_by_id(id);
	/* The workers of shared schedulers last as long as the runtime. */
	struct worker *worker = load_acquire(&sched->worker);
	int tid = worker ? load_relaxed(&worker->tid) : 0;

	return perch_format(self,
			    "#{id => ~u, cpu => ~i, node => ~i, tid => ~i, online => ~t,"
			    "  queued => ~u, reductions => ~u, busy_ms => ~u, stand_ins => ~u}",
			    id, sched->cpu, sched->node, tid,
			    perch_bool(id < perch_schedulers_online()),
			    load_relaxed(&sched->stats.queued),
			    load_relaxed(&sched->stats.reductions),
			    load_relaxed(&sched->stats.busy_ns) / NSEC_PER_MSEC,
			    load_relaxed(&sched->stats.stand_ins));
}

perch_term control_status(struct control_request *request)
{
	struct perch_actor *self = request->self;
	struct arena_stats memory = arena_stats();
	perch_term schedulers = PERCH_NIL;

	for (unsigned int id = perch_schedulers(); id--;)
		schedulers = perch_cons(self, describe_scheduler(self, id), schedulers);
	return perch_format(self,
			    "#{version => ~s, pid => ~i, actors => ~u, stuck => ~u, pages => ~s,"
			    "  memory_used => ~u, memory_mapped => ~u, memory_hugetlb => ~u,"
			    "  io => ~s, node => ~a, nodes => ~t, schedulers => ~t}",
			    PERCH_VERSION, getpid(), control_actor_count(), crew_stuck_count(),
			    arena_pages(), memory.used, memory.mapped, memory.hugetlb,
			    port_backend(), perch_node(), perch_nodes(self), schedulers);
}

perch_term control_schedulers(struct control_request *request)
{
	perch_term wanted = control_argument(request, "online");
	uint64_t count;

	if (wanted && (!perch_get_uint(wanted, &count) || count > perch_schedulers() ||
		       perch_set_schedulers_online(count)))
		return control_fail(request, "from 1 to %u schedulers can be online",
				    perch_schedulers());
	return perch_format(request->self, "#{online => ~u, schedulers => ~u}",
			    perch_schedulers_online(), perch_schedulers());
}
