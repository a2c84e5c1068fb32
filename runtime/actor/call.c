/*
 * Calls. The request is its own monitor: whoever drops it unanswered fails the call. The reply
 * goes to the waiting activation, not through the mailbox, so its length does not matter.
 */
#include <errno.h>

#include <perch/message.h>

#include "actor/post.h"
#include "actor/registry.h"
#include "actor/send.h"

static int call(struct activation *act, perch_term to, perch_term request, int64_t timeout_ms,
		perch_term *reply)
{
	struct envelope envelope = { .from = act->handle.pid, .to = to };
	int err = likely(perch_is_local_pid(to)) ? 0 : actor_resolve(&envelope.to);

	if (unlikely(err || envelope.to == envelope.from)) {
		if (err == -ESRCH && reply)
			*reply = PERCH_ATOM("noproc");
		return err ?: -EDEADLK;
	}
	envelope.tag = actor_expect(act);
	err = envelope.tag ?
		      actor_send(activation_sched(act), act, SIGNAL_CALL, &envelope, request) :
		      -ENOMEM;
	if (unlikely(err)) {
		actor_unexpect(act);
		return err;
	}
	act->callee = envelope.to;
	return actor_await(act, timeout_ms, "call", reply);
}

int perch_call(struct perch_actor *self, perch_term to, perch_term request, int64_t timeout_ms,
	       perch_term *reply)
{
	struct activation *act = actor_enter(self);
	perch_term answer = PERCH_NONE;
	int err = actor_return(act, call(act, to, request, timeout_ms, reply ? &answer : NULL));

	if (reply)
		*reply = answer;
	return err;
}

perch_term perch_defer(struct perch_actor *self)
{
	struct activation *act = actor_enter(self);
	struct signal *request = act->signal;
	perch_term caller = PERCH_NONE;

	if (request && request->kind == SIGNAL_CALL && request->flags & SIGNAL_AWAITED) {
		const struct envelope *envelope = signal_envelope(request);

		caller = perch_tuple(self, envelope->from, envelope->tag, self->pid);
		if (caller && !actor_add_bond(activation_sched(act), act->actor, BOND_CALLER,
					      envelope->from, envelope->tag, PERCH_NIL))
			request->flags &= ~SIGNAL_AWAITED;
		else
			caller = PERCH_NONE;
	}
	actor_leave(act);
	return caller;
}

int perch_reply(struct perch_actor *self, perch_term caller, perch_term reply)
{
	perch_term callee = perch_tuple_at(caller, 2);
	struct envelope envelope = { .from = self->pid,
				     .to = perch_tuple_at(caller, 0),
				     .tag = perch_tuple_at(caller, 1) };
	struct activation *act;
	int err;

	if (perch_tuple_size(caller) != 3 || !perch_is_pid(envelope.to) || !perch_is_pid(callee))
		return -EINVAL;
	act = actor_enter(self);
	err = signal_emit(activation_sched(act), SIGNAL_REPLY, &envelope, reply);
	envelope.to = callee;
	if (!err && callee == self->pid)
		actor_drop_bond(activation_sched(act), act->actor, BOND_CALLER, envelope.tag);
	else if (!err && perch_is_local_pid(callee))
		signal_notify(activation_sched(act), SIGNAL_ABANDON, &envelope, PERCH_NIL);
	return actor_return(act, err);
}

perch_term perch_make_ref(struct perch_actor *self)
{
	struct activation *act = actor_enter(self);
	perch_term ref = actor_make_ref(activation_sched(act));

	actor_leave(act);
	return ref;
}
