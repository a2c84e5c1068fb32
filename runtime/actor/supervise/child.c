/* Starting and stopping a supervisor's children. */
#include "actor/supervise/child.h"

#include <errno.h>

#include <perch/link.h>
#include <perch/message.h>

#include "actor/activation.h"
#include "actor/supervise/restart.h"

void child_free(struct sched *sched, struct child *child)
{
	list_del(&child->node);
	list_del(&child->retry_node);
	signal_free(sched, child->argument);
	mem_free(child);
}

struct child *child_add(struct perch_actor *self, struct list_head *children,
			const struct child_spec *spec, perch_term argument, int *err)
{
	struct activation *act = actor_enter(self);
	struct child *child = mem_zalloc(sizeof(*child));

	*err = child ? signal_new(activation_sched(act), SIGNAL_MESSAGE, NULL, argument,
				  &child->argument) :
		       -ENOMEM;
	if (*err) {
		mem_free(child);
		child = NULL;
	} else {
		child->spec = *spec;
		list_add_tail(&child->node, children);
		list_init(&child->retry_node);
	}
	actor_leave(act);
	return child;
}

void child_remove(struct perch_actor *self, struct child *child)
{
	struct activation *act = actor_enter(self);

	child_free(activation_sched(act), child);
	actor_leave(act);
}

struct child *child_take(struct perch_actor *self, perch_term pid)
{
	struct activation *act = actor_enter(self);
	struct signal *bond = actor_take_bond(act->actor, BOND_CHILD, pid);
	struct child *child = bond ? signal_unpack_pointer(bond->term) : NULL;

	if (child) {
		child->pid = PERCH_NONE;
		signal_free(activation_sched(act), bond);
	}
	actor_leave(act);
	return child;
}

int child_start(struct perch_actor *self, struct child *child, perch_term *result)
{
	const struct perch_child_options *options = &child->spec.options;
	unsigned int place = options->private_thread ? PERCH_SPAWN_PRIVATE_THREAD : 0;
	struct activation *act;
	int err;

	list_del_init(&child->retry_node);
	err = perch_spawn_with(
		self, child->spec.behaviour, child->argument->term,
		PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_LINK | PERCH_SPAWN_WAIT | place,
				    .priority = options->priority, .name = options->name,
				    .limits = options->limits),
		result);
	if (err)
		return err;
	act = actor_enter(self);
	err = actor_return(act, actor_add_bond(activation_sched(act), act->actor, BOND_CHILD,
					       *result, PERCH_NIL, signal_pack_pointer(child)));
	if (err)
		perch_kill(self, *result);
	else
		child->pid = *result;
	return err;
}

/* Returns the monitor that tells of its end. */
static perch_term ask_to_stop(struct perch_actor *self, perch_term pid)
{
	perch_term ref = perch_monitor(self, pid);

	perch_unlink(self, pid);
	if (ref)
		restart_ask_to_stop(self, pid, false);
	else
		perch_kill(self, pid);
	return ref;
}

void child_stop(struct perch_actor *self, struct child *child)
{
	perch_term pid = child->pid, ref;

	if (!pid)
		return;
	child_take(self, pid);
	ref = ask_to_stop(self, pid);
	if (!ref || restart_await_down(self, ref, child->spec.options.shutdown_ms))
		return;
	perch_kill(self, pid);
	restart_await_down(self, ref, PERCH_INFINITY);
}

void children_stop_from(struct perch_actor *self, struct list_head *children,
			struct list_head *first)
{
	struct list_head *end = first->prev, *node = children->prev;

	while (node != end) {
		struct child *child = list_entry(node, struct child, node);

		node = node->prev;
		child_stop(self, child);
		if (child->spec.options.restart == PERCH_TEMPORARY)
			child_remove(self, child);
	}
}

struct countdown {
	struct perch_actor *self;
	size_t left;
};

static bool is_last_down(perch_term message, void *context)
{
	struct countdown *countdown = context;

	return perch_tuple_size(message) == 5 &&
	       child_take(countdown->self, perch_tuple_at(message, 3)) && !--countdown->left;
}

void children_stop_at_once(struct perch_actor *self, struct list_head *children)
{
	struct countdown countdown = { .self = self };
	uint64_t timeout_ms = 0; /* as such, PERCH_INFINITY is the greatest */
	struct child *child;

	list_for_each_entry(child, children, node) {
		if (child->pid && !ask_to_stop(self, child->pid))
			child_take(self, child->pid);
		countdown.left += !!child->pid;
		timeout_ms = max(timeout_ms, (uint64_t)child->spec.options.shutdown_ms);
	}
	if (!countdown.left ||
	    perch_receive_if(self, (int64_t)timeout_ms, is_last_down, &countdown))
		return;
	list_for_each_entry(child, children, node) {
		if (child->pid)
			perch_kill(self, child->pid);
	}
	perch_receive_if(self, PERCH_INFINITY, is_last_down, &countdown);
}
