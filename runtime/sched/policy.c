/* The balancing policy. Documentation/scheduling.md gives the reasons. */
#include "sched/policy.h"

#include <limits.h>
#include <stdlib.h>

/* All of a scheduler's time, or one whole task, in fixed point. */
#define WHOLE 1024
#define SMOOTHING_NS (8 * NSEC_PER_MSEC)

/* The queues of tasks that send messages swing widely, so only a lasting surplus counts. */
#define SURPLUS_PATIENCE_NS (32 * NSEC_PER_MSEC)
/* An odd task moves on when the tasks of another scheduler are this far ahead of its own. */
#define LEAD_NS (250 * NSEC_PER_USEC)

#define RETREAT_BELOW (WHOLE / 4)
#define RETREAT_FILL (WHOLE / 2)
#define RETREAT_CALM_NS (200 * NSEC_PER_MSEC)

/* With this many tasks for each scheduler of its node, a burst goes to other nodes at once. */
#define BURST_TASKS 4

#define PULLS_BUSY 32
#define PULLS_UPWARD 32
#define PULLS_MAX_DOUBLINGS 2
/* Longer work is worth a core of its own, whoever asks for it. */
#define PULL_STRETCH_NS (20 * NSEC_PER_USEC)

struct planner {
	const struct policy_machine *machine;
	const struct policy_load *loads;
	struct policy_history *history;
	struct policy_plan *plan;
	uint64_t period_ns;
};

/* Schedulers with too much to do, or too little, and by how much. */
struct imbalances {
	unsigned int count;
	struct imbalance {
		uint32_t id, amount;
	} of[POLICY_MAX_SCHEDULERS];
};

static unsigned int distance(const struct policy_machine *machine, unsigned int a, unsigned int b)
{
	return machine->distance[machine->node[a]][machine->node[b]];
}

static uint32_t smooth(uint32_t share, uint64_t spent_ns, uint64_t period_ns)
{
	return (uint32_t)((share * SMOOTHING_NS + min(spent_ns, period_ns) * WHOLE) /
			  (SMOOTHING_NS + period_ns));
}

static void observe(const struct policy_load *load, uint64_t period_ns,
		    struct policy_history *history)
{
	const struct policy_totals *now = &load->totals, *then = &history->totals;
	uint64_t busy_ns = now->busy_ns - then->busy_ns;

	history->busy = smooth(history->busy, busy_ns, period_ns);
	history->high = smooth(history->high, now->high_ns - then->high_ns, period_ns);
	history->max = smooth(history->max, now->max_ns - then->max_ns, period_ns);
	if (busy_ns)
		history->computing = now->computing_ns - then->computing_ns > busy_ns / 2;
	if (load->crowded || now->arrivals != then->arrivals || history->busy >= RETREAT_BELOW)
		history->calm_ns = 0;
	else
		history->calm_ns += period_ns;
	history->totals = *now;
}

/* The share of its time that a scheduler has left for tasks of @priority. */
static uint32_t availability(const struct planner *p, unsigned int id, int priority)
{
	const struct policy_history *history = &p->history[id];
	uint32_t taken = priority == TASK_MAX ? 0 : history->max;

	if (!p->loads[id].usable)
		return 0;
	if (priority == TASK_NORMAL || priority == TASK_LOW)
		taken += history->high;
	return taken < WHOLE ? WHOLE - taken : 1;
}

static bool competes(const struct planner *p, unsigned int id)
{
	return p->loads[id].usable && p->loads[id].queued[TASK_NORMAL] && p->history[id].computing;
}

/* Where tasks do not divide evenly, those in the shorter queues get ahead of their equals. */
static void track_leads(const struct planner *p)
{
	uint64_t period_ns = min(p->period_ns, (uint64_t)SMOOTHING_NS), time = 0, tasks = 0;

	for (unsigned int id = 0; id < p->machine->count; id++) {
		if (competes(p, id)) {
			time += period_ns * availability(p, id, TASK_NORMAL) / WHOLE;
			tasks += p->loads[id].queued[TASK_NORMAL];
		}
	}
	for (unsigned int id = 0; id < p->machine->count; id++) {
		int64_t lead = 0;

		if (tasks && competes(p, id))
			lead = p->history[id].lead_ns - (int64_t)(time / tasks) +
			       (int64_t)(period_ns * availability(p, id, TASK_NORMAL) / WHOLE /
					 p->loads[id].queued[TASK_NORMAL]);
		p->history[id].lead_ns = min(max(lead, -4 * LEAD_NS), 4 * LEAD_NS);
	}
}

static int descending(const void *left, const void *right)
{
	const uint32_t *a = left, *b = right;

	return (*a < *b) - (*a > *b);
}

/* Divides @total tasks in proportion to availability. */
static void set_limits(const struct planner *p, int priority, uint64_t total, uint32_t *limits)
{
	uint32_t claims[POLICY_MAX_SCHEDULERS];
	uint64_t available = 0, odd = total;
	unsigned int claimants = 0;

	for (unsigned int id = 0; id < p->machine->count; id++)
		available += availability(p, id, priority);
	for (unsigned int id = 0; id < p->machine->count; id++) {
		uint64_t share = total * availability(p, id, priority) * WHOLE / (available ?: 1);
		int64_t claim = (int64_t)(share % WHOLE) + 2L * WHOLE;

		limits[id] = (uint32_t)(share / WHOLE);
		odd -= limits[id];
		if (!p->loads[id].usable)
			continue;
		/* An odd task stays where it is, until others have been ahead for long enough. */
		if (p->loads[id].queued[priority] > limits[id])
			claim += WHOLE / 2;
		if (priority == TASK_NORMAL)
			claim += p->history[id].lead_ns * (WHOLE / 2) / LEAD_NS;
		claims[claimants++] = (uint32_t)claim * POLICY_MAX_SCHEDULERS + id;
	}
	qsort(claims, claimants, sizeof(*claims), descending);
	for (unsigned int i = 0; i < odd && i < claimants; i++)
		limits[claims[i] % POLICY_MAX_SCHEDULERS]++;
}

static bool must_shed(const struct planner *p, unsigned int id, int priority, uint32_t limit)
{
	struct policy_history *history = &p->history[id];
	uint32_t slack = history->computing ? limit / 64 : limit / 8 + 1;

	if (!p->loads[id].crowded || p->loads[id].queued[priority] <= limit + slack) {
		history->surplus_ns[priority] = 0;
		return false;
	}
	history->surplus_ns[priority] += min(p->period_ns, (uint64_t)NSEC_PER_MSEC);
	return history->computing || history->surplus_ns[priority] >= SURPLUS_PATIENCE_NS;
}

/* Lays paths of at most @reach from @source. Returns the shortest distance beyond that. */
static unsigned int connect(const struct planner *p, struct imbalance *source,
			    struct imbalances *targets, unsigned int reach, struct policy_path path)
{
	unsigned int beyond = UINT_MAX;

	for (unsigned int i = targets->count; i-- && source->amount;) {
		struct imbalance *target = &targets->of[i];
		unsigned int length = distance(p->machine, source->id, target->id);

		if (length > reach) {
			beyond = min(beyond, length);
			continue;
		}
		path.from = (uint16_t)source->id;
		path.to = (uint16_t)target->id;
		path.count = min(source->amount, target->amount);
		p->plan->paths[p->plan->path_count++] = path;
		source->amount -= path.count;
		target->amount -= path.count;
		if (!target->amount)
			*target = targets->of[--targets->count];
	}
	return beyond;
}

static void lay_paths(const struct planner *p, int priority, const uint32_t *limits)
{
	struct imbalances sources, targets;

	sources.count = 0;
	targets.count = 0;
	for (unsigned int id = 0; id < p->machine->count; id++) {
		uint32_t queued = p->loads[id].queued[priority];

		if (p->loads[id].usable && must_shed(p, id, priority, limits[id]))
			sources.of[sources.count++] = (struct imbalance){ id, queued - limits[id] };
		else if (queued < limits[id])
			targets.of[targets.count++] = (struct imbalance){ id, limits[id] - queued };
	}
	/* Every source has its pick of the near targets before any looks further. */
	for (unsigned int reach = 0, next; reach != UINT_MAX; reach = next) {
		next = UINT_MAX;
		for (unsigned int i = 0; i < sources.count; i++) {
			struct policy_path path = { .priority = priority,
						    .limit = limits[sources.of[i].id] };

			next = min(next, connect(p, &sources.of[i], &targets, reach, path));
		}
	}
}

static void balance_priority(const struct planner *p, int priority)
{
	uint32_t limits[POLICY_MAX_SCHEDULERS];
	unsigned int usable = 0, idle = 0, crowded = 0;
	uint64_t total = 0;

	for (unsigned int id = 0; id < p->machine->count; id++) {
		const struct policy_load *load = &p->loads[id];

		if (!load->usable)
			continue;
		usable++;
		crowded += load->crowded;
		idle += !(load->queued[TASK_NORMAL] | load->queued[TASK_LOW] |
			  load->queued[TASK_HIGH] | load->queued[TASK_MAX]);
		total += load->queued[priority];
	}
	/* With too few tasks to go round, stealing finds the nearest idle schedulers. */
	if (!total || !crowded || (idle && total < usable)) {
		for (unsigned int id = 0; id < p->machine->count; id++)
			p->history[id].surplus_ns[priority] = 0;
		return;
	}
	set_limits(p, priority, total, limits);
	lay_paths(p, priority, limits);
}

/* Packs the work of calm schedulers onto lower ones, the nearest that has room. */
static void compact(const struct planner *p)
{
	struct imbalances hosts;

	hosts.count = 0;
	for (unsigned int id = 0; id < p->machine->count; id++) {
		uint32_t busy = p->history[id].busy;
		struct imbalance *best = NULL;

		for (unsigned int i = 0;
		     i < hosts.count && p->history[id].calm_ns >= RETREAT_CALM_NS; i++) {
			struct imbalance *host = &hosts.of[i];

			if (host->amount >= busy &&
			    (!best || distance(p->machine, id, host->id) <
					      distance(p->machine, id, best->id)))
				best = host;
		}
		p->plan->retreat[id] = (int16_t)(best ? (int)best->id : POLICY_STAY);
		if (best)
			best->amount -= busy;
		else if (p->loads[id].usable && !p->loads[id].crowded && busy < RETREAT_FILL)
			hosts.of[hosts.count++] = (struct imbalance){ id, RETREAT_FILL - busy };
	}
}

void policy_plan(const struct policy_machine *machine, const struct policy_load *loads,
		 uint64_t period_ns, struct policy_history *history, struct policy_plan *plan)
{
	const struct planner planner = { machine, loads, history, plan, period_ns };

	for (unsigned int id = 0; id < machine->count; id++)
		observe(&loads[id], period_ns, &history[id]);
	track_leads(&planner);
	plan->path_count = 0;
	for (int priority = 0; priority < TASK_PRIORITIES; priority++)
		balance_priority(&planner, priority);
	compact(&planner);
}

unsigned int policy_share(const struct policy_machine *machine, unsigned int self,
			  unsigned int length, uint64_t crowded_ns, uint16_t *idle,
			  unsigned int count)
{
	unsigned int chosen = 0, reach = distance(machine, self, self);

	if (crowded_ns < POLICY_CROWDED_NS)
		return 0;
	while (reach != UINT_MAX) {
		unsigned int beyond = UINT_MAX;

		for (unsigned int i = chosen; i < count && chosen + 1 < length; i++) {
			uint16_t id = idle[i];

			if (distance(machine, self, id) > reach) {
				beyond = min(beyond, distance(machine, self, id));
				continue;
			}
			idle[i] = idle[chosen];
			idle[chosen++] = id;
		}
		/* A far scheduler's own neighbours get the first chance to answer it. */
		if (crowded_ns < 2 * POLICY_CROWDED_NS && length < BURST_TASKS * (chosen + 1))
			break;
		reach = beyond;
	}
	return chosen;
}

bool policy_should_follow(const struct policy_pull *pull)
{
	/* The waker has nothing else to do, so the two take turns. A tie goes to the lower. */
	if (pull->idle_there)
		return pull->stretch_ns < PULL_STRETCH_NS &&
		       (pull->there < pull->here || pull->pulls >= PULLS_UPWARD);
	/* Both have a queue, so the move idles no core. One that talks to all soon gives up. */
	return pull->queued_here > 1 && pull->queued_there > 1 &&
	       pull->pulls >= (unsigned int)PULLS_BUSY
				      << min(pull->follows, (unsigned int)PULLS_MAX_DOUBLINGS);
}
