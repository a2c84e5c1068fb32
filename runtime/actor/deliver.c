/*
 * What each kind of signal does when it reaches its actor. Links follow Erlang's protocol, in
 * which an unlink is acknowledged, so that both ends agree however their signals cross.
 */
#include "actor/deliver.h"

#include <errno.h>

#include "actor/activation.h"
#include "actor/exit.h"
#include "actor/post.h"
#include "actor/quota.h"

/* Each function below that returns a bool says whether it has kept the signal. */

static bool take_reply(struct sched *sched, struct actor *actor, struct signal *signal)
{
	struct activation *act = actor->activation;

	if (!act || act->tag != signal_envelope(signal)->tag)
		return false;
	act->tag = PERCH_NONE;
	act->reply = signal;
	if (actor->state == ACTOR_WAITING)
		actor_wake(sched, actor);
	return true;
}

/* A job goes before the messages, but not before the actor's start or an earlier job. */
static void take_job(struct sched *sched, struct actor *actor, struct signal *job)
{
	struct signal **link = &actor->mailbox.head;

	while (*link && ((*link)->kind == SIGNAL_START || (*link)->kind == SIGNAL_JOB))
		link = &(*link)->next;
	if (!*link) {
		actor_enqueue(sched, actor, job);
		return;
	}
	job->next = *link;
	*link = job;
	actor->mailbox_length++;
}

static bool keep_as_bond(struct sched *sched, struct actor *actor, struct signal *signal,
			 enum signal_kind kind)
{
	if (!actor_extra(actor)) {
		signal_bounce(sched, signal, PERCH_ATOM("enomem"));
		return true;
	}
	signal->kind = kind;
	bonds_add(&actor->extra->bonds, signal);
	return true;
}

static void enqueue_notice(struct sched *sched, struct actor *actor, enum signal_kind kind,
			   perch_term term)
{
	struct signal *notice = signal_new_vital(sched, kind, NULL, term);

	if (notice)
		actor_enqueue(sched, actor, notice);
}

static bool is_linked(struct actor *actor, perch_term peer)
{
	struct signal *link = actor_find_bond(actor, BOND_LINK, peer);

	return link && link->term == PERCH_NIL;
}

static void trap_exit(struct sched *sched, struct actor *actor, perch_term from, perch_term reason)
{
	const perch_term notice[] = { PERCH_HEADER(PERCH_KIND_TUPLE, 3), PERCH_ATOM("EXIT"), from,
				      reason };

	if (actor->behaviour->terminate && !actor->behaviour->run && actor->extra &&
	    from == actor->extra->parent)
		enqueue_notice(sched, actor, SIGNAL_STOP, reason);
	else
		enqueue_notice(sched, actor, SIGNAL_MESSAGE, (uintptr_t)notice);
}

static bool take_exit(struct sched *sched, struct actor *actor, struct signal *signal)
{
	perch_term from = signal_envelope(signal)->from;
	bool sent = signal->kind == SIGNAL_EXIT, kill = sent && signal->term == PERCH_ATOM("kill");

	if (!sent && !(is_linked(actor, from) && actor_drop_bond(sched, actor, BOND_LINK, from)))
		return false;
	if (kill)
		signal->term = PERCH_ATOM("killed");
	if (actor->flags & ACTOR_ATTACHED || (actor->flags & ACTOR_TRAPS_EXITS && !kill)) {
		trap_exit(sched, actor, from, signal->term);
		return false;
	}
	if (signal->term == PERCH_NORMAL && !(sent && from == actor->pid))
		return false;
	actor_end_by(sched, actor, signal);
	return true;
}

static void take_unlink(struct sched *sched, struct actor *actor, const struct envelope *unlink)
{
	struct envelope ack = { .from = actor->pid, .to = unlink->from, .tag = unlink->tag };

	if (is_linked(actor, unlink->from))
		actor_drop_bond(sched, actor, BOND_LINK, unlink->from);
	signal_notify(sched, SIGNAL_UNLINK_ACK, &ack, PERCH_NIL);
}

static void take_unlink_ack(struct sched *sched, struct actor *actor, const struct envelope *ack)
{
	struct signal *link = actor_find_bond(actor, BOND_LINK, ack->from);

	if (link && link->term != PERCH_NIL && link->term == ack->tag)
		actor_drop_bond(sched, actor, BOND_LINK, ack->from);
}

static void take_down(struct sched *sched, struct actor *actor, struct signal *signal)
{
	struct signal *watched = actor_take_bond(actor, BOND_WATCHED, signal_envelope(signal)->tag);

	if (!watched)
		return;

	const perch_term notice[] = { PERCH_HEADER(PERCH_KIND_TUPLE, 5),
				      PERCH_ATOM("DOWN"),
				      signal_envelope(watched)->tag,
				      PERCH_ATOM("process"),
				      watched->term,
				      signal->term };

	enqueue_notice(sched, actor, SIGNAL_MESSAGE, (uintptr_t)notice);
	signal_free(sched, watched);
}

static int suspend(struct sched *sched, struct actor *actor, perch_term by)
{
	struct signal *bond = actor_find_bond(actor, BOND_SUSPENDER, by);

	if (actor->flags & ACTOR_ATTACHED)
		return -EPERM;
	if (bond) {
		bond->term = PERCH_SMALL(perch_small_value(bond->term) + 1);
		return 0;
	}
	if (actor_add_bond(sched, actor, BOND_SUSPENDER, by, PERCH_NIL, PERCH_SMALL(1)))
		return -ENOMEM;
	actor_pause(actor);
	return 0;
}

static void resume(struct sched *sched, struct actor *actor, perch_term by, bool wholly)
{
	struct signal *bond = actor_find_bond(actor, BOND_SUSPENDER, by);

	if (!bond)
		return;
	bond->term = PERCH_SMALL(perch_small_value(bond->term) - 1);
	if (!wholly && bond->term != PERCH_SMALL(0))
		return;
	actor_drop_bond(sched, actor, BOND_SUSPENDER, by);
	actor_unpause(sched, actor);
}

static bool take_control(struct sched *sched, struct actor *actor, struct signal *signal)
{
	const struct envelope *envelope = signal_envelope(signal);

	switch (signal->kind) {
	case SIGNAL_REPLY:
		return take_reply(sched, actor, signal);
	case SIGNAL_JOB:
		take_job(sched, actor, signal);
		return true;
	case SIGNAL_ACTION:
		envelope->action(sched, actor, signal);
		break;
	case SIGNAL_ABANDON:
		if (!actor_drop_bond(sched, actor, BOND_CALLER, envelope->tag) && actor->quota)
			quota_withdraw(sched, actor, envelope->tag);
		break;
	case SIGNAL_LINK:
		return !actor_find_bond(actor, BOND_LINK, envelope->from) &&
		       keep_as_bond(sched, actor, signal, BOND_LINK);
	case SIGNAL_UNLINK:
		take_unlink(sched, actor, envelope);
		break;
	case SIGNAL_UNLINK_ACK:
		take_unlink_ack(sched, actor, envelope);
		break;
	case SIGNAL_LINK_EXIT:
	case SIGNAL_EXIT:
		return take_exit(sched, actor, signal);
	case SIGNAL_MONITOR:
		return keep_as_bond(sched, actor, signal, BOND_WATCHER);
	case SIGNAL_DEMONITOR:
		actor_drop_bond(sched, actor, BOND_WATCHER, envelope->tag);
		break;
	case SIGNAL_DOWN:
		take_down(sched, actor, signal);
		break;
	case SIGNAL_SUSPEND:
		signal_answer(sched, signal, suspend(sched, actor, envelope->from), PERCH_OK);
		break;
	case SIGNAL_RESUME:
		resume(sched, actor, envelope->from, signal->term == PERCH_TRUE);
		break;
	default:
		break;
	}
	return false;
}

void actor_deliver(struct sched *sched, struct actor *actor, struct signal *signal)
{
	if (signal->kind >= SIGNAL_JOB) {
		if (!take_control(sched, actor, signal))
			signal_free(sched, signal);
	} else if (unlikely(signal->flags & (SIGNAL_COUNTED | SIGNAL_BLOCKED))) {
		quota_deliver(sched, actor, signal);
	} else {
		actor_enqueue(sched, actor, signal);
	}
}
