/* Routing signals, at the sender's end and at the receiver's. */
#include "actor/post.h"

#include <errno.h>

#include "actor/bundle.h"
#include "actor/deliver.h"
#include "actor/remote.h"
#include "sched/fence.h"
#include "sched/inbox.h"

/* In the pid of an entry: the old owner passes it on, so it is not to be held back. */
#define FORWARDED 1

const struct remote_ops *_Atomic actor_remote;

struct late_bounce {
	struct fence fence;
	struct signal *signal;
};

static void open_late_bounce(struct sched *sched, struct packet *packet)
{
	struct late_bounce *bounce = container_of(packet, struct late_bounce, fence.packet);

	signal_bounce(sched, bounce->signal, PERCH_ATOM("noproc"));
	allocator_free(sched->allocator, bounce);
}

/* The notice of an actor's end must not overtake its last messages, which may be in a batch yet. */
static __cold void bounce_off_dead(struct sched *sched, struct signal *signal)
{
	struct late_bounce *bounce = NULL;

	if (signal->kind == SIGNAL_MONITOR || signal->kind == SIGNAL_LINK ||
	    signal->flags & SIGNAL_AWAITED)
		bounce = allocator_alloc(sched->allocator, sizeof(*bounce));
	if (!bounce) {
		signal_bounce(sched, signal, PERCH_ATOM("noproc"));
		return;
	}
	bounce->signal = signal;
	fence_start(sched, &bounce->fence, open_late_bounce);
}

static void post_by_route(struct sched *sched, perch_term to, struct signal *signal,
			  uint64_t in_batch)
{
	uint64_t route = actor_route(to), entry[] = { to | in_batch, (uintptr_t)signal };
	struct actor *actor;

	if (unlikely(!route_is_live(route))) {
		bounce_off_dead(sched, signal);
		return;
	}
	if ((route & ROUTE_OWNER) != sched->id) {
		if (sched_outbox_put_vital(sched, route & ROUTE_OWNER, entry, ARRAY_SIZE(entry)))
			signal_free(sched, signal);
		return;
	}
	actor = actor_of(to);
	if (unlikely(route & ROUTE_MOVING) && !(to & FORWARDED)) {
		signal->next = actor->held;
		actor->held = signal;
		return;
	}
	actor_deliver(sched, actor, signal);
}

void signal_post(struct sched *sched, perch_term to, struct signal *signal)
{
	post_by_route(sched, to, signal, 0);
}

void actor_settle(struct sched *sched, uint64_t pid)
{
	uint64_t route = actor_route(pid);
	struct signal *signal, *oldest = NULL;
	struct actor *actor;

	if (!route_is_live(route))
		return;
	actor = actor_of(pid);
	actor->task.flags &= ~TASK_UNSETTLED;
	route_set(pid, route & ~ROUTE_MOVING);
	while ((signal = actor->held)) {
		actor->held = signal->next;
		signal->next = oldest;
		oldest = signal;
	}
	/* By pid, because any of them may end the actor. */
	while ((signal = oldest)) {
		oldest = signal->next;
		signal_post(sched, pid, signal);
	}
}

void actor_post_start(struct sched *sched, struct actor *actor, unsigned int owner)
{
	uint64_t entry[] = { (uintptr_t)actor, 0 };

	sched_outbox_put_vital(sched, owner, entry, ARRAY_SIZE(entry));
}

/* Its receiver has moved, ended or set a quota since it was sent, or memory is short. */
static __noinline void deliver_slowly(struct sched *sched, perch_term to, perch_term message,
				      size_t words)
{
	struct signal *signal = simple_signal(sched, message, words) ?:
					signal_new_vital(sched, SIGNAL_MESSAGE, NULL, message);

	if (signal)
		post_by_route(sched, to, signal, FORWARDED);
}

void actor_deliver_batch(struct sched *sched, const uint64_t *words, size_t count)
{
	const uint64_t *end = words + count, here = ROUTE_LIVE | sched->id;

	while (words < end) {
		size_t size;
		perch_term to = words[0], item = simple_read(&words[1], &size);

		words += 1 + (size ?: 1);
		if (likely(size || perch_is_immediate(item))) {
			if (unlikely(actor_route(to) != here ||
				     !actor_enqueue_simple(sched, actor_of(to), item, size)))
				deliver_slowly(sched, to, item, size);
		} else if (item) {
			post_by_route(sched, to, (struct signal *)(uintptr_t)item, FORWARDED);
		} else {
			sched_wake(sched, &((struct actor *)(uintptr_t)to)->task);
		}
	}
}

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

	if (!(signal->flags & SIGNAL_AWAITED))
		return;
	signal->flags &= ~SIGNAL_AWAITED;
	signal_notify(
		sched, SIGNAL_REPLY,
		&(struct envelope){
			.from = asked->to, .to = asked->from, .tag = asked->tag, .error = error },
		term);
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
