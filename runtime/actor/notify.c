/* The runtime's own signals: notices, answers, and what is owed for one that cannot be delivered. */
#include <errno.h>

#include "actor/post.h"
#include "actor/remote.h"

const struct remote_ops *_Atomic actor_remote;

/* Sends what a signal that cannot be delivered owes its sender. */
static void refuse(struct sched *sched, enum signal_kind kind, const struct envelope *envelope,
		   perch_term term, perch_term reason)
{
	struct envelope back = { .from = envelope->to, .to = envelope->from, .tag = envelope->tag };

	if (kind == SIGNAL_LINK) {
		signal_notify(sched, SIGNAL_LINK_EXIT, &back, reason);
	} else if (kind == SIGNAL_UNLINK) {
		signal_notify(sched, SIGNAL_UNLINK_ACK, &back, PERCH_NIL);
	} else if (kind == SIGNAL_MONITOR) {
		back.from = perch_is_atom(term) ? term : back.from;
		signal_notify(sched, SIGNAL_DOWN, &back, reason);
	}
}

void signal_bounce(struct sched *sched, struct signal *signal, perch_term reason)
{
	if (signal->kind == SIGNAL_ACTION || signal->kind == SIGNAL_JOB) {
		signal_envelope(signal)->action(sched, NULL, signal);
	} else if (signal->flags & SIGNAL_ENVELOPED) {
		signal_answer(sched, signal, -ESRCH, reason);
		refuse(sched, signal->kind, signal_envelope(signal), signal->term, reason);
	}
	signal_free(sched, signal);
}

int signal_emit_remote(struct sched *sched, struct activation *waiter, enum signal_kind kind,
		       const struct envelope *envelope, perch_term term)
{
	const struct remote_ops *remote = load_acquire(&actor_remote);

	if (remote)
		return remote->send(sched, waiter, kind, envelope, term);
	if (kind == SIGNAL_CALL)
		actor_answer(sched, envelope->from, envelope->tag, -ESRCH,
			     PERCH_ATOM("noconnection"));
	else if (perch_is_local_pid(envelope->from))
		refuse(sched, kind, envelope, term, PERCH_ATOM("noconnection"));
	return 0;
}

int signal_emit(struct sched *sched, enum signal_kind kind, const struct envelope *envelope,
		perch_term term)
{
	struct signal *signal;
	int err;

	if (unlikely(!perch_is_local_pid(envelope->to)))
		return signal_emit_remote(sched, NULL, kind, envelope, term);
	err = signal_new(sched, kind, envelope, term, &signal);
	if (likely(!err))
		signal_post(sched, envelope->to, signal);
	return err;
}

void signal_notify(struct sched *sched, enum signal_kind kind, const struct envelope *envelope,
		   perch_term term)
{
	struct signal *signal;

	if (likely(!signal_emit(sched, kind, envelope, term)) || !perch_is_local_pid(envelope->to))
		return;
	signal = signal_new_vital(sched, kind, envelope, term);
	if (signal)
		signal_post(sched, envelope->to, signal);
}

void actor_answer(struct sched *sched, perch_term pid, perch_term tag, int error, perch_term term)
{
	struct envelope envelope = { .from = PERCH_NIL, .to = pid, .tag = tag, .error = error };

	signal_notify(sched, SIGNAL_REPLY, &envelope, term);
}

void signal_answer(struct sched *sched, struct signal *signal, int error, perch_term term)
{
	const struct envelope *asked = signal_envelope(signal);
	struct envelope back;

	if (!(signal->flags & SIGNAL_AWAITED))
		return;
	signal->flags &= ~SIGNAL_AWAITED;
	back = (struct envelope){ asked->to, asked->from, asked->tag, { .error = error } };
	signal_notify(sched, SIGNAL_REPLY, &back, term);
}

void actor_notify(struct sched *sched, perch_term to, perch_term message)
{
	struct signal *signal = signal_new_vital(sched, SIGNAL_MESSAGE, NULL, message);

	if (signal)
		signal_post(sched, to, signal);
}

int actor_post_action(struct sched *sched, enum signal_kind kind, signal_action *action,
		      struct envelope envelope, perch_term term)
{
	envelope.action = action;
	return perch_is_local_pid(envelope.to) ? signal_emit(sched, kind, &envelope, term) :
						 -EINVAL;
}
