/*
 * Upgrading a module, all or nothing. Its actors are held between two handlers, each builds its new
 * state, and only if all succeed does the new version take over. Those that have no upgrade
 * callback cannot fail, and are not held. They, and any whose handler did not return in time, catch
 * up by themselves afterwards.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include <perch/text.h>
#include <perch/timer.h>

#include "actor/inspect/inspect.h"
#include "actor/module/changeover.h"
#include "actor/module/lineage.h"

/* Counted in looks at the actors, not in time, so that a loaded machine leaves nobody behind. */
#define QUICK_LOOKS 4 /* without a pause; then one a millisecond */
#define BLOCKED_LOOKS 100
#define MAX_LOOKS 5000

struct upgrade {
	struct perch_actor *self;
	struct perch_module *version;
	bool committed;

	perch_term *pids;
	size_t room;
	_Atomic size_t count;

	/* As of the latest look: those that only wait for their turn, and those that wait for more. */
	_Atomic size_t pending, blocked;
	_Atomic size_t moved;
	_Atomic int error;
	bool overdue;
	char *why;
};

static bool is_behind(const struct upgrade *upgrade, const struct actor *actor)
{
	const struct perch_module *version = actor->behaviour->module;

	/* An actor never comes back from its run callback. */
	return version && version->module == upgrade->version->module &&
	       version != upgrade->version && !actor->behaviour->run;
}

static const struct perch_behaviour *target(const struct upgrade *upgrade, struct actor *actor)
{
	return version_behaviour(upgrade->version, actor->behaviour->name);
}

static void fail(struct upgrade *upgrade, int err, struct actor *actor, const char *cause)
{
	perch_term who = actor->extra && actor->extra->name ? actor->extra->name : actor->pid;
	int none = 0;

	if (atomic_compare_exchange_strong(&upgrade->error, &none, err))
		module_explain(err, upgrade->why, "%s stays as it was: cannot move %s (%s): %s",
			       upgrade->version->name, PERCH_SHOW(who), actor->behaviour->name,
			       cause);
}

static void count_waiting(struct upgrade *upgrade, const struct actor *actor)
{
	atomic_fetch_add(actor->state == ACTOR_QUEUED ? &upgrade->pending : &upgrade->blocked, 1);
}

static void note(struct upgrade *upgrade, const struct actor *actor)
{
	size_t index = atomic_fetch_add(&upgrade->count, 1);

	if (index < upgrade->room)
		upgrade->pids[index] = actor->pid;
}

static void find_migrant(struct sched *sched __maybe_unused, struct actor *actor, void *context)
{
	struct upgrade *upgrade = context;
	char why[CHANGEOVER_WHY_MAX];

	if (!is_behind(upgrade, actor))
		return;
	if (!changeover_possible(actor->behaviour, target(upgrade, actor), why))
		fail(upgrade, -ECANCELED, actor, why);
	else if (target(upgrade, actor)->upgrade)
		note(upgrade, actor);
}

static void gather(struct sched *sched, struct actor *actor, void *context)
{
	struct upgrade *upgrade = context;

	if (!is_behind(upgrade, actor))
		return;
	if (changeover_hold(sched, actor, target(upgrade, actor))) {
		fail(upgrade, -ENOMEM, actor, "out of memory");
	} else if (changeover_step(actor, NULL) != CHANGEOVER_HELD) {
		count_waiting(upgrade, actor);
		changeover_unblock(sched, actor);
	}
}

static void stage(struct sched *sched, struct actor *actor, void *context)
{
	struct upgrade *upgrade = context;
	char why[CHANGEOVER_WHY_MAX];
	enum changeover_step step;

	changeover_stage(sched, actor);
	step = changeover_step(actor, why);
	if (step == CHANGEOVER_REFUSED)
		fail(upgrade, -ECANCELED, actor, why);
	else if (step == CHANGEOVER_STAGING && upgrade->overdue)
		fail(upgrade, -ECANCELED, actor, "its upgrade callback did not return in time");
	else if (step == CHANGEOVER_STAGING)
		atomic_fetch_add(&upgrade->pending, 1);
}

static void settle(struct sched *sched, struct actor *actor, void *context)
{
	struct upgrade *upgrade = context;

	if (upgrade->committed && changeover_step(actor, NULL) == CHANGEOVER_STAGED)
		atomic_fetch_add(&upgrade->moved, 1);
	changeover_settle(sched, actor, upgrade->committed);
}

static void find_laggard(struct sched *sched, struct actor *actor, void *context)
{
	if (!is_behind(context, actor))
		return;
	changeover_catch_up(sched, actor);
	note(context, actor);
}

static void watch_laggard(struct sched *sched __maybe_unused, struct actor *actor, void *context)
{
	const struct signal *next = actor->mailbox.head;

	/* Any other has refused. */
	if (is_behind(context, actor) &&
	    (actor->activation || (next && next->kind >= SIGNAL_START)))
		count_waiting(context, actor);
}

static void count_moved(struct sched *sched __maybe_unused, struct actor *actor, void *context)
{
	struct upgrade *upgrade = context;

	if (actor->behaviour->module == upgrade->version)
		atomic_fetch_add(&upgrade->moved, 1);
}

/* Shows every actor to @finder, which notes those that the later looks are for. */
static int survey(struct upgrade *upgrade, actor_visitor *finder)
{
	int err;

	free(upgrade->pids);
	atomic_store(&upgrade->count, 0);
	/* Those that are spawned meanwhile need room too. Any beyond it catch up unwatched. */
	upgrade->room = 2 * actor_count() + 1024;
	upgrade->pids = malloc(upgrade->room * sizeof(*upgrade->pids));
	if (!upgrade->pids)
		upgrade->room = 0;
	err = actor_visit(upgrade->self, PERCH_NONE, finder, upgrade);
	return err || upgrade->pids ? err : -ENOMEM;
}

static int look(struct upgrade *upgrade, actor_visitor *visitor)
{
	atomic_store(&upgrade->pending, 0);
	atomic_store(&upgrade->blocked, 0);
	return actor_visit_each(upgrade->self, upgrade->pids,
				min(atomic_load(&upgrade->count), upgrade->room), visitor, upgrade);
}

static int look_until_done(struct upgrade *upgrade, actor_visitor *visitor)
{
	uint64_t deadline = clock_now_ns() + MAX_LOOKS * NSEC_PER_MSEC;

	for (int looks = 0;; looks++) {
		int err;

		upgrade->overdue = looks >= BLOCKED_LOOKS && clock_now_ns() > deadline;
		err = look(upgrade, visitor) ?: atomic_load(&upgrade->error);
		if (err || upgrade->overdue)
			return err;
		if (!atomic_load(&upgrade->pending) &&
		    (!atomic_load(&upgrade->blocked) || looks >= BLOCKED_LOOKS))
			return 0;
		if (looks >= QUICK_LOOKS)
			perch_sleep(upgrade->self, 1);
	}
}

static void await_grace(struct perch_actor *self)
{
	uint64_t grace = progress_start();

	for (int looks = 0; !progress_reached(grace); looks++)
		perch_sleep(self, looks >= QUICK_LOOKS);
}

static int switch_over(struct upgrade *upgrade)
{
	int err = survey(upgrade, find_migrant) ?: atomic_load(&upgrade->error);

	if (!err)
		err = look_until_done(upgrade, gather) ?: look_until_done(upgrade, stage);
	if (err && !atomic_load(&upgrade->error))
		module_explain(err, upgrade->why, "%s stays as it was: %s", upgrade->version->name,
			       strerror(-err));
	upgrade->committed = !err;
	if (!err)
		lineage_commit(upgrade->version);
	/* Nobody may be left held, whatever memory is short. */
	while (look(upgrade, settle))
		perch_sleep(upgrade->self, 1);
	if (err)
		lineage_reject(upgrade->version);
	return err;
}

static int upgrade_to(struct perch_actor *self, struct perch_module *version,
		      struct perch_load_result *result)
{
	struct upgrade upgrade = { .self = self, .version = version, .why = result->why };
	int err;

	result->module = perch_atom(version->name);
	err = switch_over(&upgrade);
	/* After this, every actor that was spawned in an old version can be found. */
	await_grace(self);
	if (!err) {
		if (lineage_laggards(version) && !survey(&upgrade, find_laggard) &&
		    !look_until_done(&upgrade, watch_laggard))
			look(&upgrade, count_moved);
		result->generation = version->generation;
		result->moved = atomic_load(&upgrade.moved);
		result->remaining = lineage_laggards(version);
	}
	free(upgrade.pids);
	module_sweep();
	return err;
}

int perch_load(struct perch_actor *self, const char *file, struct perch_load_result *result)
{
	struct perch_load_result outcome = { .size = result ? result->size : 0 };
	struct perch_module *version;
	int err = -EPERM;

	if (activation_of(self)->fiber.stack)
		module_explain(err, outcome.why, "only an attached thread can load a module");
	else
		err = lineage_begin(file, &version, outcome.why);
	if (!err) {
		err = upgrade_to(self, version, &outcome);
		lineage_end();
	}
	if (result)
		memcpy(result, &outcome, min(outcome.size, sizeof(outcome)));
	return err;
}
