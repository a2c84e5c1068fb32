/*
 * Bells. A waiter tests its condition while it holds its scheduler, and a ring takes effect on that
 * scheduler too, so one that finds the actor not waiting can safely be dropped.
 */
#include "actor/bell.h"

#include "actor/exit.h"
#include "sched/inbox.h"

#define WARM_STACK_LINES 6

enum bell_flags {
	BELL_POSTED = 1 << 0, /* its packet is in an inbox */
	BELL_DELETED = 1 << 1,
};

struct bell {
	perch_term pid;
	struct packet packet;
	_Atomic uint32_t flags;
	/* Keeps the actor, and so the schedulers, in being while a thread from outside posts. */
	struct mutex outside_lock;
	bool silent;
};

/* Its address tells this wait from all others. */
static const char waiting_for_bell[] = "lock";

static void wake_here(struct sched *sched, perch_term pid)
{
	struct actor *actor = actor_of(pid);

	if (actor->state != ACTOR_WAITING || actor->activation->waiting_in != waiting_for_bell)
		return;
	/* It runs soon, on a stack that has probably left the cache and the TLB. */
	for (size_t line = 0; line < WARM_STACK_LINES && actor->activation->fiber.stack; line++)
		prefetchw((char *)actor->activation->fiber.context.sp + line * CACHE_LINE);
	actor_wake(sched, actor);
}

static void open_bell(struct sched *sched, struct packet *packet)
{
	struct bell *bell = container_of(packet, struct bell, packet);
	perch_term pid = bell->pid;
	uint64_t route = actor_route(pid);

	if (route_is_live(route) && (route & ROUTE_OWNER) != sched->id) {
		sched_post(sched_by_id(route & ROUTE_OWNER), packet);
		return;
	}
	/* Acquires the conditions of all the rings that shared this packet. */
	if (atomic_fetch_and_explicit(&bell->flags, ~BELL_POSTED, memory_order_acq_rel) &
	    BELL_DELETED)
		mem_free(bell);
	if (route_is_live(route))
		wake_here(sched, pid);
}

struct bell *bell_new(perch_term pid)
{
	struct bell *bell = mem_alloc(CACHE_LINE);

	if (bell)
		*bell = (struct bell){ .pid = pid, .packet.open = open_bell };
	return bell;
}

void bell_delete(struct bell *bell)
{
	if (!(atomic_fetch_or_explicit(&bell->flags, BELL_DELETED, memory_order_acq_rel) &
	      BELL_POSTED))
		mem_free(bell);
}

static void ring(struct sched *sched, struct bell *bell)
{
	uint64_t route = actor_route(bell->pid);

	if (unlikely(!route_is_live(route)))
		return;
	if (sched && (route & ROUTE_OWNER) == sched->id)
		wake_here(sched, bell->pid);
	else if (!atomic_fetch_or_explicit(&bell->flags, BELL_POSTED, memory_order_acq_rel))
		sched_post(sched_by_id(route & ROUTE_OWNER), &bell->packet);
}

void bell_ring(struct sched *sched, struct bell *bell)
{
	if (likely(sched)) {
		ring(sched, bell);
		return;
	}
	mutex_lock(&bell->outside_lock, LOCK_SCHED);
	if (!bell->silent)
		ring(NULL, bell);
	mutex_unlock(&bell->outside_lock, LOCK_SCHED);
}

void bell_silence(struct bell *bell)
{
	mutex_lock(&bell->outside_lock, LOCK_SCHED);
	bell->silent = true;
	mutex_unlock(&bell->outside_lock, LOCK_SCHED);
}

bool bell_wait(struct activation *act, bool (*done)(const void *argument), const void *argument,
	       int64_t timeout_ms)
{
	bool is_done;

	activation_set_timeout(act, timeout_ms);
	while (!(is_done = done(argument)) && !act->timed_out) {
		if (unlikely(fiber_reserve(&act->fiber)))
			activation_abort(act, PERCH_ATOM("enomem"));
		activation_wait(act, ACTOR_WAITING, waiting_for_bell);
	}
	timer_cancel(&act->timeout);
	return is_done;
}
