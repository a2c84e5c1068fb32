/* One actor's move to a new version. While it is held it is suspended, and so takes no stack. */
#include "actor/module/changeover.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include <perch/text.h>

#include "actor/deliver.h"
#include "actor/exit.h"
#include "actor/inspect/inspect.h"
#include "actor/module/lineage.h"
#include "actor/post.h"
#include "actor/quota.h"

#define UNBLOCK_MAX_HOPS 16

/* The actor counts as a user of both versions for as long as this lasts. */
struct changeover {
	struct actor_resource resource;
	const struct perch_behaviour *to;
	void *state;
	enum changeover_step step;
	bool held, in_callback;
	bool alone; /* no verdict will come: it is catching up */
	bool cancelled; /* during its callback */
	/* Once staged with @keeps_both, the actor's kept term is {Old, New}. */
	bool keeps_both, has_old, has_new;
	perch_term kept_before;
	char why[CHANGEOVER_WHY_MAX];
};

static void release(struct sched *sched, struct actor *actor __maybe_unused,
		    struct actor_resource *resource, perch_term reason __maybe_unused)
{
	struct changeover *change = container_of(resource, struct changeover, resource);

	version_leave(sched, change->to);
	mem_free(change->state);
	mem_free(change);
}

static struct changeover *changeover_of(struct actor *actor)
{
	struct actor_resource *resource = actor_find_late_resource(actor, release);

	return resource ? container_of(resource, struct changeover, resource) : NULL;
}

static struct changeover *begin(struct sched *sched, struct actor *actor,
				const struct perch_behaviour *to)
{
	struct changeover *change = mem_zalloc(sizeof(*change));

	if (!change || actor_add_late_resource(actor, &change->resource)) {
		mem_free(change);
		return NULL;
	}
	change->resource.release = release;
	change->to = to;
	version_enter(sched, to);
	return change;
}

static void hold(struct actor *actor, struct changeover *change, enum changeover_step step)
{
	change->step = step;
	change->held = true;
	actor_pause(actor);
}

static void let_go(struct sched *sched, struct actor *actor, struct changeover *change,
		   enum changeover_step step)
{
	change->step = step;
	if (change->held)
		actor_unpause(sched, actor);
	change->held = false;
}

static void end(struct sched *sched, struct actor *actor, struct changeover *change, bool commit)
{
	if (change->keeps_both)
		actor->kept = (commit ? change->has_new : change->has_old) ?
				      perch_tuple_at(actor->kept, commit) :
				      PERCH_NONE;
	if (commit) {
		const struct perch_behaviour *from = actor->behaviour;
		void *old_state = actor->user_state;

		/* The record takes the old version and state, which release() gives up. */
		actor->behaviour = change->to;
		change->to = from;
		if (change->state) {
			actor->user_state = change->state;
			change->state = old_state == actor->inline_state ? NULL : old_state;
		}
	}
	let_go(sched, actor, change, CHANGEOVER_NONE);
	actor_remove_resource(&change->resource);
	release(sched, actor, &change->resource, PERCH_NONE);
}

bool changeover_possible(const struct perch_behaviour *from, const struct perch_behaviour *to,
			 char why[CHANGEOVER_WHY_MAX])
{
	if (!to)
		snprintf(why, CHANGEOVER_WHY_MAX, "the new version lacks its behaviour");
	else if (!to->upgrade &&
		 (to->state_size != from->state_size || to->version != from->version))
		snprintf(why, CHANGEOVER_WHY_MAX,
			 "its state has another size or version, and there is no upgrade callback");
	else
		return true;
	return false;
}

/* Acts on the outcome of the callback, on the actor's own activation. */
static void conclude(struct activation *act, struct changeover *change, bool staged)
{
	struct sched *sched = activation_sched(act);
	struct actor *actor = act->actor;

	change->in_callback = false;
	if (!staged || change->cancelled) {
		actor->kept = change->kept_before;
		act->chores &= ~CHORE_KEEP;
	}
	if (change->alone && !staged)
		actor_log(actor, LOG_LEVEL_WARN, "stays on its old version: %s", change->why);
	if (change->alone || change->cancelled) {
		end(sched, actor, change, change->alone && staged);
	} else {
		hold(actor, change, staged ? CHANGEOVER_STAGED : CHANGEOVER_REFUSED);
		sched_cut_round(sched);
	}
	act->handle.state = actor->user_state;
}

static int keep_both(struct activation *act, struct changeover *change)
{
	perch_term before = change->kept_before, after = act->actor->kept;

	act->actor->kept = perch_tuple(&act->handle, before ?: PERCH_NIL, after ?: PERCH_NIL);
	change->has_old = before;
	change->has_new = after;
	change->keeps_both = act->actor->kept;
	return change->keeps_both ? 0 : -ENOMEM;
}

static int run_callback(struct activation *act, struct changeover *change)
{
	const struct perch_behaviour *from = act->actor->behaviour, *to = change->to;
	const void *old_state = act->actor->user_state;
	int err;

	change->state = mem_zalloc(to->state_size ?: 1);
	if (!change->state)
		return -ENOMEM;
	change->in_callback = true;
	act->handle.state = change->state;
	worker_leave(act->fiber.worker);
	err = to->upgrade(&act->handle, old_state, from->state_size, from->version);
	actor_enter(&act->handle);
	if (!err && act->chores & CHORE_KEEP && !change->alone && !change->cancelled)
		return keep_both(act, change);
	return err;
}

static void stage(struct activation *act, struct changeover *change)
{
	int err;

	change->kept_before = act->actor->kept;
	if (!changeover_possible(act->actor->behaviour, change->to, change->why)) {
		conclude(act, change, false);
		return;
	}
	err = change->to->upgrade ? run_callback(act, change) : 0;
	if (err)
		snprintf(change->why, sizeof(change->why),
			 "its upgrade callback failed with %d (%s)", err,
			 strerrordesc_np(-err) ?: "no errno");
	conclude(act, change, !err);
}

/* The one job of this file. It goes by what is wanted now, so a stale one does no harm. */
static void proceed(struct sched *sched, struct actor *actor, struct signal *job __maybe_unused)
{
	struct changeover *change = actor ? changeover_of(actor) : NULL;
	const struct perch_behaviour *newest;

	if (!actor)
		return;
	if (!change) {
		newest = version_newest(actor->behaviour);
		change = newest == actor->behaviour ? NULL : begin(sched, actor, newest);
		if (change) {
			change->alone = true;
			stage(actor->activation, change);
		}
	} else if (!actor->behaviour->module) {
		/* Its init has made it a supervisor. */
		end(sched, actor, change, false);
	} else if (change->step == CHANGEOVER_WANTED) {
		hold(actor, change, CHANGEOVER_HELD);
		sched_cut_round(sched);
	} else if (change->step == CHANGEOVER_STAGING) {
		stage(actor->activation, change);
	}
}

static void post_job(struct sched *sched, struct actor *actor, bool after_mail)
{
	struct envelope envelope = { PERCH_NIL, actor->pid, PERCH_NIL, { .action = proceed } };
	struct signal *job = signal_new_vital(sched, SIGNAL_JOB, &envelope, PERCH_NIL);

	if (job && after_mail)
		actor_enqueue(sched, actor, job);
	else if (job)
		actor_deliver(sched, actor, job);
}

enum changeover_step changeover_step(struct actor *actor, char *why)
{
	struct changeover *change = changeover_of(actor);

	if (!change || change->cancelled)
		return CHANGEOVER_NONE;
	if (why)
		strcpy(why, change->why);
	return change->step;
}

const struct perch_behaviour *changeover_target(struct actor *actor)
{
	struct changeover *change = changeover_of(actor);

	return change ? change->to : NULL;
}

int changeover_hold(struct sched *sched, struct actor *actor, const struct perch_behaviour *to)
{
	const struct signal *next = actor->mailbox.head;
	struct changeover *change;

	if (changeover_of(actor))
		return 0;
	change = begin(sched, actor, to);
	if (!change)
		return -ENOMEM;
	change->step = CHANGEOVER_WANTED;
	if (actor->activation || actor->task.flags & TASK_SUSPENDED ||
	    (next && next->kind >= SIGNAL_START))
		post_job(sched, actor, false);
	else
		hold(actor, change, CHANGEOVER_HELD);
	return 0;
}

static void follow_call(struct sched *sched, struct actor *caller, int64_t hops);

static void reach_callee(struct sched *sched, struct actor *actor, struct signal *signal)
{
	struct changeover *change = actor ? changeover_of(actor) : NULL;

	if (change && change->step == CHANGEOVER_HELD) {
		post_job(sched, actor, true);
		let_go(sched, actor, change, CHANGEOVER_WANTED);
	} else if (actor) {
		follow_call(sched, actor, perch_small_value(signal->term) + 1);
	}
}

static void follow_call(struct sched *sched, struct actor *caller, int64_t hops)
{
	struct envelope envelope = { .from = PERCH_NIL, .tag = PERCH_NIL };

	if (caller->state != ACTOR_WAITING || hops == UNBLOCK_MAX_HOPS)
		return;
	envelope.to = caller->activation->callee;
	actor_post_action(sched, SIGNAL_ACTION, reach_callee, envelope, PERCH_SMALL(hops));
}

void changeover_unblock(struct sched *sched, struct actor *actor)
{
	follow_call(sched, actor, 0);
}

void changeover_stage(struct sched *sched, struct actor *actor)
{
	struct changeover *change = changeover_of(actor);

	if (!change || change->step != CHANGEOVER_HELD)
		return;
	post_job(sched, actor, false);
	let_go(sched, actor, change, CHANGEOVER_STAGING);
}

void changeover_settle(struct sched *sched, struct actor *actor, bool commit)
{
	struct changeover *change = changeover_of(actor);

	if (!change || change->alone)
		return;
	if (change->in_callback)
		change->cancelled = true;
	else
		end(sched, actor, change, commit && change->step == CHANGEOVER_STAGED);
}

void changeover_catch_up(struct sched *sched, struct actor *actor)
{
	post_job(sched, actor, false);
}

void changeover_rescue(struct activation *act, perch_term reason)
{
	struct changeover *change = changeover_of(act->actor);
	struct sched *sched = activation_sched(act);
	struct actor *actor = act->actor;

	if (!change || !change->in_callback || act->chores & CHORE_TERMINATING)
		return;
	snprintf(change->why, sizeof(change->why), "its upgrade callback ended with %.60s",
		 PERCH_SHOW(reason));
	activation_release_frames(act, reason);
	conclude(act, change, false);
	if (act->examined)
		mailbox_push(&act->skipped, act->examined);
	act->examined = NULL;
	if (actor->quota)
		quota_clear_bookmark(actor->quota);
	activation_unskip(act);
	activation_clear(sched, act);
	actor->reductions -= sched->budget;
	actor->state = ACTOR_QUEUED;
	sched_enqueue(sched, &actor->task);
	worker_restart(&act->fiber);
}
