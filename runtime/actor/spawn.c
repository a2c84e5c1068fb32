/* Starting actors. Whatever can fail is done before the new actor gets its route. */
#include "actor/spawn.h"

#include <errno.h>

#include "actor/post.h"
#include "actor/quota.h"
#include "actor/registry.h"
#include "actor/system.h"
#include "actor/version.h"
#include "os/options.h"

#define KNOWN_FLAGS (PERCH_SPAWN_PRIVATE_THREAD * 2 - 1)

struct birth {
	struct activation *parent;
	const struct perch_spawn_options *options;
	struct actor *child;
	perch_term monitor;
	unsigned int owner;
};

static inline int conceive(struct sched *sched, const struct perch_behaviour *behaviour,
			   const struct envelope *starter, perch_term argument,
			   struct actor **child)
{
	struct signal *start = NULL;
	int err = 0;

	if (unlikely(load_relaxed(&actor_system_closing)))
		return -ESHUTDOWN;
	behaviour = version_newest(behaviour);
	if (unlikely(!behaviour))
		return -ENOENT;
	if (behaviour->init || behaviour->run || starter)
		err = signal_new(sched, SIGNAL_START, starter, argument, &start);
	if (likely(!err))
		err = actor_new(sched, behaviour, child);
	if (start && unlikely(err)) {
		signal_free(sched, start);
	} else if (start) {
		start->flags |= starter ? SIGNAL_AWAITED : 0;
		mailbox_push(&(*child)->mailbox, start);
		(*child)->mailbox_length = 1;
	}
	return err;
}

static inline void launch(struct sched *sched, struct actor *child, unsigned int owner,
			  perch_term name)
{
	perch_term pid = child->pid;
	bool queued = owner != sched->id || child->mailbox.head;

	child->state = queued ? ACTOR_QUEUED : ACTOR_IDLE;
	actor_publish(sched, child, owner);
	if (unlikely(name))
		registry_confirm(name, pid);
	if (unlikely(owner != sched->id))
		actor_post_start(sched, child, owner);
	else if (queued)
		sched_wake(sched, &child->task);
}

/* A child starts beside its parent, where its argument is in the cache. */
static inline unsigned int default_owner(const struct sched *sched)
{
	return likely(!sched->private) ? sched->id : balance_place();
}

perch_term perch_spawn(struct perch_actor *self, const struct perch_behaviour *behaviour,
		       perch_term argument)
{
	perch_term pid = PERCH_NONE;
	struct activation *act;
	struct sched *sched;
	struct actor *child;

	if (unlikely(!is_behaviour(behaviour)))
		return PERCH_NONE;
	act = actor_enter(self);
	sched = activation_sched(act);
	if (likely(!conceive(sched, behaviour, NULL, argument, &child))) {
		pid = child->pid;
		launch(sched, child, default_owner(sched), PERCH_NONE);
	}
	actor_leave(act);
	return pid;
}

static int bind_to_parent(struct sched *sched, struct birth *birth)
{
	struct actor *parent = birth->parent->actor, *child = birth->child;
	unsigned int flags = birth->options->flags;

	if (flags & PERCH_SPAWN_LINK) {
		if (actor_add_bond(sched, child, BOND_LINK, parent->pid, PERCH_NIL, PERCH_NIL) ||
		    actor_add_bond(sched, parent, BOND_LINK, child->pid, PERCH_NIL, PERCH_NIL))
			return -ENOMEM;
		child->extra->parent = parent->pid;
	}
	if (flags & PERCH_SPAWN_MONITOR &&
	    (actor_add_bond(sched, child, BOND_WATCHER, parent->pid, birth->monitor, PERCH_NIL) ||
	     actor_add_bond(sched, parent, BOND_WATCHED, child->pid, birth->monitor, child->pid)))
		return -ENOMEM;
	return 0;
}

static int choose_owner(struct sched *sched, struct birth *birth)
{
	unsigned int flags = birth->options->flags;
	struct sched *private;
	int err;

	if (flags & (PERCH_SPAWN_BOUND | PERCH_SPAWN_PRIVATE_THREAD))
		birth->child->task.flags |= TASK_BOUND;
	if (!(flags & PERCH_SPAWN_PRIVATE_THREAD)) {
		birth->owner = flags & PERCH_SPAWN_BOUND ? birth->options->scheduler :
							   default_owner(sched);
		return 0;
	}
	err = sched_private_start(&private);
	if (!err)
		birth->owner = private->id;
	return err;
}

static int equip(struct sched *sched, struct birth *birth)
{
	const struct perch_spawn_options *options = birth->options;
	int err = actor_set_limits(birth->child, &options->limits);

	birth->child->task.priority = options->priority;
	if (!err && options->name)
		err = registry_reserve(birth->child, options->name);
	if (!err && birth->parent)
		err = bind_to_parent(sched, birth);
	return err ?: choose_owner(sched, birth);
}

static void forget_child(struct sched *sched, const struct birth *birth, perch_term pid)
{
	actor_drop_bond(sched, birth->parent->actor, BOND_LINK, pid);
	actor_drop_bond(sched, birth->parent->actor, BOND_WATCHED, birth->monitor);
}

static void miscarry(struct sched *sched, struct birth *birth)
{
	struct actor *child = birth->child;

	if (birth->parent)
		forget_child(sched, birth, child->pid);
	registry_remove(child);
	if (child->mailbox.head)
		signal_free(sched, child->mailbox.head);
	actor_table_remove(&actor_local(sched)->slots, child->pid);
	actor_free(sched, child);
}

int actor_spawn_ward(struct sched *sched, const struct ward *ward, perch_term *pid)
{
	struct birth birth = { .options = ward->options };
	int err = conceive(sched, ward->behaviour, ward->starter, ward->argument, &birth.child);
	struct mailbox first;

	if (err)
		return err;
	err = actor_add_resource(birth.child, ward->resource) ?: equip(sched, &birth);
	if (err) {
		miscarry(sched, &birth);
		return err;
	}
	if (ward->prelude) {
		mailbox_init(&first);
		mailbox_push(&first, ward->prelude);
		mailbox_prepend(&birth.child->mailbox, &first);
		birth.child->mailbox_length++;
	}
	*pid = birth.child->pid;
	launch(sched, birth.child, birth.owner, ward->options->name);
	return 0;
}

static int await_init(struct birth *birth, perch_term pid, perch_term *reason)
{
	struct activation *act = birth->parent;
	struct envelope kill = { .from = act->handle.pid, .to = pid, .tag = PERCH_NIL };
	int err = actor_await(act, birth->options->timeout_ms ?: PERCH_INFINITY, "spawn", reason);

	if (err)
		forget_child(activation_sched(act), birth, pid);
	if (err == -ETIMEDOUT)
		signal_notify(activation_sched(act), SIGNAL_EXIT, &kill, PERCH_ATOM("kill"));
	return err;
}

static int spawn(struct birth *birth, const struct perch_behaviour *behaviour, perch_term argument,
		 perch_term *result)
{
	struct activation *act = birth->parent;
	struct sched *sched = activation_sched(act);
	struct envelope starter = { .from = act->handle.pid, .to = PERCH_NIL };
	bool waits = birth->options->flags & PERCH_SPAWN_WAIT;
	perch_term pid, success;
	int err;

	starter.tag = waits ? actor_expect(act) : PERCH_NIL;
	birth->monitor = actor_make_ref(sched);
	err = starter.tag ?
		      conceive(sched, behaviour, waits ? &starter : NULL, argument, &birth->child) :
		      -ENOMEM;
	if (!err) {
		pid = birth->child->pid;
		success = birth->options->flags & PERCH_SPAWN_MONITOR ?
				  perch_tuple(&act->handle, pid, birth->monitor) :
				  pid;
		err = success ? equip(sched, birth) : -ENOMEM;
		if (err)
			miscarry(sched, birth);
	}
	if (err) {
		actor_unexpect(act);
		return err;
	}
	launch(sched, birth->child, birth->owner, birth->options->name);
	err = waits ? await_init(birth, pid, result) : 0;
	if (!err)
		*result = success;
	return err;
}

int perch_spawn_with(struct perch_actor *self, const struct perch_behaviour *behaviour,
		     perch_term argument, const struct perch_spawn_options *options,
		     perch_term *result)
{
	struct perch_spawn_options copy;
	struct birth birth = { .options = &copy };
	perch_term outcome = PERCH_NONE;
	int err = -EINVAL;

	if (is_behaviour(behaviour) && !options_copy(&copy, sizeof(copy), options) &&
	    !(copy.flags & ~KNOWN_FLAGS) && copy.priority <= PERCH_PRIORITY_MAX &&
	    copy.scheduler < sched_pool.count) {
		birth.parent = actor_enter(self);
		err = actor_return(birth.parent, spawn(&birth, behaviour, argument, &outcome));
	}
	if (result)
		*result = outcome;
	return err;
}
