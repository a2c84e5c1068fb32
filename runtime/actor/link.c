/* The asking end of links, monitors, exit signals and suspension. deliver.c has the other. */
#include <errno.h>

#include <perch/link.h>

#include "actor/post.h"
#include "actor/quota.h"
#include "actor/registry.h"

static int emit(struct activation *act, enum signal_kind kind, perch_term to, perch_term tag,
		perch_term term)
{
	struct envelope envelope = { .from = act->handle.pid, .to = to, .tag = tag };

	return signal_emit(activation_sched(act), kind, &envelope, term);
}

static int link_to(struct activation *act, perch_term pid)
{
	struct signal *link = actor_find_bond(act->actor, BOND_LINK, pid);
	struct sched *sched = activation_sched(act);
	int err = 0;

	if (pid == act->handle.pid || (link && link->term == PERCH_NIL))
		return 0;
	if (link)
		link->term = PERCH_NIL;
	else
		err = actor_add_bond(sched, act->actor, BOND_LINK, pid, PERCH_NIL, PERCH_NIL);
	if (!err)
		err = emit(act, SIGNAL_LINK, pid, PERCH_NIL, PERCH_NIL);
	if (err)
		actor_drop_bond(sched, act->actor, BOND_LINK, pid);
	return err;
}

int perch_link(struct perch_actor *self, perch_term pid)
{
	struct activation *act;

	if (!perch_is_pid(pid))
		return -EINVAL;
	act = actor_enter(self);
	return actor_return(act, link_to(act, pid));
}

static void unlink_from(struct sched *sched, struct actor *actor, perch_term peer)
{
	struct signal *link = actor_find_bond(actor, BOND_LINK, peer);
	struct envelope envelope = { .from = actor->pid, .to = peer };

	if (!link || link->term != PERCH_NIL)
		return;
	envelope.tag = PERCH_SMALL(term_payload(actor_make_ref(sched)));
	link->term = envelope.tag;
	signal_notify(sched, SIGNAL_UNLINK, &envelope, PERCH_NIL);
}

int perch_unlink(struct perch_actor *self, perch_term pid)
{
	struct activation *act;

	if (!perch_is_pid(pid))
		return -EINVAL;
	act = actor_enter(self);
	unlink_from(activation_sched(act), act->actor, pid);
	return actor_return(act, 0);
}

bool perch_trap_exit(struct perch_actor *self, bool trap)
{
	struct activation *act = actor_enter(self);
	uint8_t before = act->actor->flags;

	act->actor->flags = trap ? before | ACTOR_TRAPS_EXITS : before & ~ACTOR_TRAPS_EXITS;
	actor_leave(act);
	return before & ACTOR_TRAPS_EXITS;
}

/* Whoever ends an actor, as a supervisor does, has no other way; and that frees memory. */
static int send_exit(struct activation *act, perch_term pid, perch_term reason)
{
	struct envelope envelope = { .from = act->handle.pid, .to = pid, .tag = PERCH_NIL };
	struct sched *sched = activation_sched(act);
	int err = signal_emit(sched, SIGNAL_EXIT, &envelope, reason);
	struct signal *signal;

	if (err != -ENOMEM || !perch_is_local_pid(pid) || !perch_is_immediate(reason))
		return err;
	signal = signal_new_vital(sched, SIGNAL_EXIT, &envelope, reason);
	if (!signal)
		return err;
	signal_post(sched, pid, signal);
	return 0;
}

int perch_send_exit(struct perch_actor *self, perch_term pid, perch_term reason)
{
	struct activation *act;

	if (!perch_is_pid(pid))
		return -EINVAL;
	act = actor_enter(self);
	return actor_return(act, send_exit(act, pid, reason));
}

static perch_term monitor(struct activation *act, perch_term target)
{
	const perch_term named[] = { PERCH_HEADER(PERCH_KIND_TUPLE, 2), target, term_node_name() };
	struct sched *sched = activation_sched(act);
	perch_term ref = actor_make_ref(sched), peer = target;
	int err = actor_resolve(&peer);

	if (err == -EINVAL)
		return PERCH_NONE;
	/* As in Erlang, monitoring oneself sets nothing up. */
	if (peer == act->handle.pid)
		return ref;
	/* No slot has index 0, so the notice for an unknown name comes as for a dead pid. */
	if (err)
		peer = term_pid(0);
	if (actor_add_bond(sched, act->actor, BOND_WATCHED, peer, ref,
			   perch_is_atom(target) ? (uintptr_t)named : target))
		return PERCH_NONE;
	if (!emit(act, SIGNAL_MONITOR, peer, ref, PERCH_NIL))
		return ref;
	actor_drop_bond(sched, act->actor, BOND_WATCHED, ref);
	return PERCH_NONE;
}

perch_term perch_monitor(struct perch_actor *self, perch_term target)
{
	struct activation *act = actor_enter(self);
	perch_term ref = monitor(act, target);

	actor_leave(act);
	return ref;
}

static void flush_notice(struct sched *sched, struct actor *actor, perch_term ref)
{
	for (struct signal **link = &actor->mailbox.head; *link; link = &(*link)->next) {
		struct signal *signal = *link;

		if (signal->kind == SIGNAL_MESSAGE && perch_tuple_size(signal->term) == 5 &&
		    perch_tuple_at(signal->term, 1) == ref) {
			mailbox_unlink(&actor->mailbox, link);
			actor_dequeued(sched, actor, signal);
			signal_free(sched, signal);
			return;
		}
	}
}

static bool demonitor(struct sched *sched, struct actor *actor, perch_term ref, bool flush)
{
	struct signal *watched = actor_take_bond(actor, BOND_WATCHED, ref);
	struct envelope envelope = { .from = actor->pid, .tag = ref };

	if (!watched) {
		if (flush)
			flush_notice(sched, actor, ref);
		return false;
	}
	envelope.to = signal_envelope(watched)->from;
	signal_notify(sched, SIGNAL_DEMONITOR, &envelope, PERCH_NIL);
	signal_free(sched, watched);
	return true;
}

bool perch_demonitor(struct perch_actor *self, perch_term ref, bool flush)
{
	struct activation *act;

	if (!perch_is_ref(ref))
		return false;
	act = actor_enter(self);
	return actor_return(act, demonitor(activation_sched(act), act->actor, ref, flush));
}

/* Changes how often the caller has suspended @pid, in a bond that exists. */
static void count_suspends(struct activation *act, perch_term pid, int change)
{
	struct signal *bond = actor_find_bond(act->actor, BOND_SUSPENDED, pid);

	bond->term = PERCH_SMALL(perch_small_value(bond->term) + change);
	if (bond->term == PERCH_SMALL(0))
		actor_drop_bond(activation_sched(act), act->actor, BOND_SUSPENDED, pid);
}

static int suspend(struct activation *act, perch_term pid)
{
	perch_term tag;
	int err;

	/* The bond comes first, so that the other is resumed even if the caller ends right away. */
	if (!actor_find_bond(act->actor, BOND_SUSPENDED, pid) &&
	    actor_add_bond(activation_sched(act), act->actor, BOND_SUSPENDED, pid, PERCH_NIL,
			   PERCH_SMALL(0)))
		return -ENOMEM;
	tag = actor_expect(act);
	err = tag ? emit(act, SIGNAL_SUSPEND, pid, tag, PERCH_NIL) : -ENOMEM;
	if (err)
		actor_unexpect(act);
	else
		err = actor_await(act, PERCH_INFINITY, "suspend", NULL);
	count_suspends(act, pid, !err);
	return err;
}

int perch_suspend(struct perch_actor *self, perch_term pid)
{
	struct activation *act;

	if (!perch_is_local_pid(pid) || pid == self->pid)
		return pid == self->pid ? -EDEADLK : -EINVAL;
	act = actor_enter(self);
	return actor_return(act, suspend(act, pid));
}

int perch_resume(struct perch_actor *self, perch_term pid)
{
	struct activation *act = actor_enter(self);
	int err = -EINVAL;

	if (perch_is_local_pid(pid) && actor_find_bond(act->actor, BOND_SUSPENDED, pid))
		err = emit(act, SIGNAL_RESUME, pid, PERCH_NIL, PERCH_FALSE);
	if (!err)
		count_suspends(act, pid, -1);
	return actor_return(act, err);
}
