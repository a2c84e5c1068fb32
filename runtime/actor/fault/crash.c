/* The end of an actor that has crashed, and its report, which the warden symbolises. */
#include "actor/fault/crash.h"

#include <stdio.h>
#include <stdlib.h>

#include "actor/exit.h"
#include "actor/inspect/blame.h"
#include "actor/module/changeover.h"
#include "actor/system.h"
#include "actor/version.h"
#include "os/rate.h"

#define REPORT_INTERVAL_NS NSEC_PER_SEC
#define REPORT_BURST 20

struct report {
	struct report *next;
	struct crash crash;
	char module[LOG_FIELD_MAX], actor[LOG_FIELD_MAX];
	struct perch_module *versions[2]; /* pinned; either may be NULL */
};

static struct {
	struct report *_Atomic waiting; /* newest first */
	struct rate rate;
	uint64_t summarised_at;
} reports;

static void file_report(struct actor *actor, const struct crash *crash)
{
	const struct perch_behaviour *upgrading_to = changeover_target(actor);
	struct report *report;

	if (!rate_allow(&reports.rate, REPORT_INTERVAL_NS, REPORT_BURST)) {
		if (load_relaxed(&reports.rate.refused) <= SCHED_MAX)
			warden_rouse();
		return;
	}
	report = mem_alloc(sizeof(*report));
	if (!report)
		return;
	report->crash = *crash;
	actor_task_ops.describe(&actor->task, report->module, report->actor, LOG_FIELD_MAX);
	report->versions[0] = actor->behaviour->module;
	report->versions[1] = upgrading_to ? upgrading_to->module : NULL;
	for (size_t i = 0; i < ARRAY_SIZE(report->versions); i++)
		if (report->versions[i])
			atomic_fetch_add(&report->versions[i]->pins, 1);
	report->next = load_relaxed(&reports.waiting);
	while (!atomic_compare_exchange_weak(&reports.waiting, &report->next, report))
		;
	warden_rouse();
}

void crash_land(void)
{
	struct fiber *fiber = worker_current()->fiber;
	struct crash *crash = crash_of(fiber);
	struct activation *act;
	perch_term reason[3];

	if (crash->reserve_open)
		stack_close_reserve(fiber->stack);
	crash->reserve_open = false;
	act = actor_enter(&container_of(fiber, struct activation, fiber)->handle);
	if (actor_is_dead(act->actor))
		activation_abandon(act);
	file_report(act->actor, crash);
	reason[0] = PERCH_HEADER(PERCH_KIND_TUPLE, 2);
	reason[1] = PERCH_ATOM("crash");
	reason[2] = perch_atom_literal(crash->kind);
	changeover_rescue(act, (uintptr_t)reason);
	activation_abort(act, (uintptr_t)reason);
}

static void log_frame(const char *text, void *context)
{
	const struct report *report = context;

	log_write(LOG_LEVEL_ERROR, report->module, report->actor, "    at %s", text);
}

static void publish(struct report *report)
{
	struct crash *crash = &report->crash;
	char where[sizeof(", at address 0x0123456789abcdef")] = "";

	if (crash->has_address)
		snprintf(where, sizeof(where), ", at address 0x%lx", (unsigned long)crash->address);
	log_write(LOG_LEVEL_ERROR, report->module, report->actor, "crashed: %s%s", crash->kind,
		  where);
	blame_trim(&crash->trace);
	backtrace_describe(&crash->trace, log_frame, report);
	for (size_t i = 0; i < ARRAY_SIZE(report->versions); i++)
		if (report->versions[i])
			atomic_fetch_sub(&report->versions[i]->pins, 1);
	mem_free(report);
}

/* The rate limit keeps the list, and so the recursion, short. */
static void publish_oldest_first(struct report *report)
{
	if (!report)
		return;
	publish_oldest_first(report->next);
	publish(report);
}

bool crash_report_all(void)
{
	unsigned long long unreported;

	publish_oldest_first(atomic_exchange(&reports.waiting, NULL));
	if (clock_now_ns() - reports.summarised_at < REPORT_INTERVAL_NS)
		return load_relaxed(&reports.rate.refused);
	unreported = rate_take_refused(&reports.rate);
	if (unreported) {
		log_error("%llu more crashed, too quickly for a backtrace of each", unreported);
		reports.summarised_at = clock_now_ns();
	}
	return false;
}
