/*
 * The end of an actor, in three stages: at once it loses its route and name; then it is taken
 * apart, and others are told; and when no queue or handler refers to it any more, it is buried.
 */
#include "actor/exit.h"

#include <errno.h>

#include <perch/runtime.h>

#include "actor/post.h"
#include "actor/quota.h"
#include "actor/registry.h"
#include "actor/timer.h"
#include "os/probe.h"
#include "sched/crew.h"

PROBE_DECLARE(exit);

/* @starter waits for this actor's init. It hears through that wait, and undoes its own bonds. */
static void break_bond(struct sched *sched, struct actor *actor, struct signal *bond,
		       perch_term reason, perch_term starter)
{
	struct envelope to_peer = { .from = actor->pid,
				    .to = signal_envelope(bond)->from,
				    .tag = signal_envelope(bond)->tag };

	if (bond->kind == BOND_LINK && bond->term == PERCH_NIL && to_peer.to != starter) {
		signal_notify(sched, SIGNAL_LINK_EXIT, &to_peer, reason);
	} else if (bond->kind == BOND_WATCHER && to_peer.to != starter) {
		to_peer.from = perch_is_atom(bond->term) ? bond->term : actor->pid;
		signal_notify(sched, SIGNAL_DOWN, &to_peer, reason);
	} else if (bond->kind == BOND_WATCHED) {
		signal_notify(sched, SIGNAL_DEMONITOR, &to_peer, PERCH_NIL);
	} else if (bond->kind == BOND_CALLER) {
		to_peer.error = -ESRCH;
		signal_notify(sched, SIGNAL_REPLY, &to_peer, reason);
	} else if (bond->kind == BOND_SUSPENDED) {
		signal_notify(sched, SIGNAL_RESUME, &to_peer, PERCH_TRUE);
	}
}

static void break_bonds(struct sched *sched, struct actor *actor, perch_term reason,
			perch_term starter)
{
	struct signal *bond = bonds_take_all(&actor->extra->bonds), *following;

	for (; bond; bond = following) {
		following = bond->next;
		break_bond(sched, actor, bond, reason, starter);
		signal_free(sched, bond);
	}
}

static void bounce_all(struct sched *sched, struct signal *signal, perch_term reason)
{
	for (struct signal *following; signal; signal = following) {
		following = signal->next;
		signal_bounce(sched, signal, reason);
	}
}

static perch_term starter_of(const struct actor *actor)
{
	struct signal *start = actor_start_signal(actor);

	return start && start->flags & SIGNAL_AWAITED ? signal_envelope(start)->from : PERCH_NONE;
}

static void take_apart(struct sched *sched, struct actor *actor, perch_term reason)
{
	struct activation *act = actor->activation;
	perch_term starter = starter_of(actor);

	if (actor->extra) {
		actor_release_resources(sched, actor, false, reason);
		actor_timers_end(actor, sched);
	}
	if (act) {
		timer_cancel(&act->timeout);
		if (act->tag)
			activation_give_up(sched, act);
		if (act->signal && act->signal->flags & SIGNAL_AWAITED)
			signal_answer(sched, act->signal, -ESRCH, reason);
		activation_unskip(act);
	}
	bounce_all(sched, actor->mailbox.head, reason);
	mailbox_init(&actor->mailbox);
	bounce_all(sched, actor->held, reason);
	if (actor->quota)
		bounce_all(sched, actor->quota->blocked.head, reason);
	if (actor->extra)
		break_bonds(sched, actor, reason, starter);
	actor_table_remove(&actor_local(sched)->slots, actor->pid);
	counter_add(&actor_local(sched)->ended, 1);
	probe(exit, sched->id, actor->pid, actor->behaviour->name, (int)(reason == PERCH_NORMAL));
}

static void free_remains(struct sched *sched, struct actor *actor)
{
	if (actor->extra)
		actor_release_resources(sched, actor, true, PERCH_UNDEFINED);
	if (actor->activation)
		activation_clear(sched, actor->activation);
	actor_free(sched, actor);
	sched->retiring = sched->private;
}

void actor_bury(struct sched *sched, struct actor *actor)
{
	struct activation *act = actor->activation;

	free_remains(sched, actor);
	if (act) {
		fiber_reset(&act->fiber);
		fiber_put_idle(sched, &act->fiber);
	}
}

static void mark_dead(struct actor *actor)
{
	actor->task.flags |= TASK_DEAD;
	/* In this order, so that whoever sees the actor gone can take its name. */
	registry_remove(actor);
	route_set(actor->pid, 0);
}

static void end_victim(struct sched *sched, struct actor *actor, perch_term reason)
{
	take_apart(sched, actor, reason);
	if (actor->state == ACTOR_RUNNING) {
		crew_doom(&actor->activation->fiber);
		sched_cut_round(sched);
	} else if (actor->state != ACTOR_QUEUED) {
		actor_bury(sched, actor);
	}
}

/* One end brings others through links. They queue here, or a long chain would exhaust the stack. */
static void end_doomed(struct sched *sched, struct actor_local *local)
{
	struct signal *cause;

	while ((cause = mailbox_pop(&local->doomed))) {
		end_victim(sched, actor_of(signal_envelope(cause)->to), cause->term);
		signal_free(sched, cause);
	}
	local->ending = false;
}

void actor_end_by(struct sched *sched, struct actor *actor, struct signal *cause)
{
	struct actor_local *local = actor_local(sched);

	mark_dead(actor);
	signal_envelope(cause)->to = actor->pid;
	mailbox_push(&local->doomed, cause);
	if (!local->ending) {
		local->ending = true;
		end_doomed(sched, local);
	}
}

void actor_end(struct sched *sched, struct actor *actor, perch_term reason)
{
	struct envelope envelope = { .from = actor->pid, .to = actor->pid, .tag = PERCH_NIL };
	struct signal *cause;

	if (actor_is_dead(actor) || actor->flags & ACTOR_ATTACHED)
		return;
	cause = signal_new_vital(sched, SIGNAL_EXIT, &envelope, reason);
	if (cause)
		actor_end_by(sched, actor, cause);
}

void activation_finish(struct activation *act, perch_term reason)
{
	struct sched *sched = activation_sched(act);
	struct actor_local *local = actor_local(sched);
	struct actor *actor = act->actor;

	if (likely(!actor_is_dead(actor))) {
		mark_dead(actor);
		local->ending = true;
		take_apart(sched, actor, reason ?: PERCH_ATOM("enomem"));
		end_doomed(sched, local);
	}
	free_remains(sched, actor);
}

void activation_abort(struct activation *act, perch_term reason)
{
	activation_finish(act, reason);
	worker_restart(&act->fiber);
}

void activation_abandon(struct activation *act)
{
	activation_abort(act, PERCH_UNDEFINED);
}

void activation_terminate(struct activation *act, perch_term reason)
{
	const struct perch_behaviour *behaviour = act->actor->behaviour;

	if (behaviour->terminate && !(act->chores & CHORE_TERMINATING)) {
		/* As the stop reason it is a root, should the callback collect. */
		act->chores |= CHORE_TERMINATING | CHORE_STOP;
		act->stop_reason = reason;
		/* An upgrade callback that exits has another state in hand. */
		act->handle.state = act->actor->user_state;
		worker_leave(act->fiber.worker);
		behaviour->terminate(&act->handle, reason);
		actor_enter(&act->handle);
		reason = act->stop_reason;
	}
	activation_finish(act, reason);
}

void perch_stop(struct perch_actor *self, perch_term reason)
{
	struct activation *act = activation_of(self);

	act->stop_reason = reason;
	act->chores |= CHORE_STOP;
}

void perch_exit(struct perch_actor *self, perch_term reason)
{
	struct activation *act = activation_of(self);

	if (!act->fiber.stack) {
		perch_stop(self, reason);
		perch_detach(self);
		pthread_exit(NULL);
	}
	activation_terminate(actor_enter(self), reason);
	worker_restart(&act->fiber);
}

bool perch_alive(perch_term pid)
{
	return actor_slots && perch_is_local_pid(pid) && route_is_live(actor_route(pid));
}
