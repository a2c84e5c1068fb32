/* Routing signals, at the sender's end and at the receiver's. */
#include "actor/post.h"

#include "actor/bundle.h"
#include "actor/deliver.h"
#include "sched/fence.h"
#include "sched/inbox.h"

/* In the pid of an entry: the old owner passes it on, so it is not to be held back. */
#define FORWARDED 1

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
	struct signal *signal = simple_signal_vital(sched, message, words);

	if (signal)
		post_by_route(sched, to, signal, FORWARDED);
}

static inline void deliver_simple(struct sched *sched, perch_term to, perch_term message,
				  size_t words)
{
	if (unlikely(!route_is_direct(actor_route(to), sched) ||
		     !actor_enqueue_simple(sched, actor_of(to), message, words)))
		deliver_slowly(sched, to, message, words);
}

void actor_deliver_batch(struct sched *sched, const uint64_t *entry, size_t count)
{
	for (const uint64_t *end = entry + count; entry < end;) {
		size_t words;
		perch_term to = entry[0], item = simple_read(&entry[1], &words);

		entry += 1 + simple_room(words);
		if (likely(words || perch_is_immediate(item)))
			deliver_simple(sched, to, item, words);
		else if (item)
			post_by_route(sched, to, (struct signal *)(uintptr_t)item, FORWARDED);
		else
			sched_wake(sched, &((struct actor *)(uintptr_t)to)->task);
	}
}
