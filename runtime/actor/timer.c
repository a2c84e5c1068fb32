/* Timers that send a message, and sleeping. */
#include "actor/timer.h"

#include <errno.h>

#include <perch/timer.h>

#include "actor/activation.h"
#include "actor/post.h"

#define FIRST_SLOTS 4
/* Moving an actor means moving each timer, so one with more room than this stays where it is. */
#define MOVABLE_SLOTS 256
#define SLOT_FREE 1

struct actor_timer {
	struct timer timer;
	struct actor *owner; /* NULL once that has ended */
	int64_t number;
	perch_term to;
	perch_term message;
	struct signal *copy; /* that holds the message; an immediate gets one only if it fires */
};

unsigned int actor_timer_limit;

static struct actor_timer *timer_in(const struct actor_timers *timers, uint32_t slot)
{
	uintptr_t entry = timers->slots[slot];

	return entry & SLOT_FREE ? NULL : (struct actor_timer *)entry;
}

static int grow_slots(struct actor *actor)
{
	struct actor_timers *timers = &actor->extra->timers;
	uint32_t capacity = timers->capacity ? timers->capacity * 2 : FIRST_SLOTS;
	uintptr_t *slots = mem_realloc(timers->slots, capacity * sizeof(*slots));

	if (!slots)
		return -ENOMEM;
	if (capacity == 2 * MOVABLE_SLOTS)
		actor_anchor(actor);
	timers->slots = slots;
	timers->capacity = capacity;
	return 0;
}

static void free_slots(struct actor *actor)
{
	struct actor_timers *timers = &actor->extra->timers;

	if (timers->capacity > MOVABLE_SLOTS)
		actor_unanchor(actor);
	mem_free(timers->slots);
	*timers = (struct actor_timers){ .serial = timers->serial };
}

static int make_room(struct actor *actor)
{
	struct actor_timers *timers;

	if (unlikely(!actor->extra) && !actor_extra(actor))
		return -ENOMEM;
	timers = &actor->extra->timers;
	if (unlikely(timers->count >= actor_timer_limit))
		return -EAGAIN;
	return likely(timers->count < timers->capacity) ? 0 : grow_slots(actor);
}

static void enrol(struct actor_timers *timers, struct actor_timer *timer)
{
	uint32_t slot = timers->first_free;

	if (timers->count++ < timers->used)
		timers->first_free = (uint32_t)(timers->slots[slot] >> 1);
	else
		slot = timers->used++;
	timers->slots[slot] = (uintptr_t)timer;
	/* Positive, and small enough to be an immediate. */
	timers->serial = timers->serial % (PERCH_SMALL_MAX >> ACTOR_TIMER_BITS) + 1;
	timer->number = (int64_t)(timers->serial << ACTOR_TIMER_BITS | slot);
}

static inline void disown(struct actor_timer *timer)
{
	struct actor_timers *timers = &timer->owner->extra->timers;
	uint32_t slot = timer->number % ACTOR_TIMERS_MAX;

	timers->slots[slot] = (uintptr_t)timers->first_free << 1 | SLOT_FREE;
	timers->first_free = slot;
	if (!--timers->count && timers->capacity > MOVABLE_SLOTS)
		free_slots(timer->owner);
}

static inline void cancel(struct sched *sched, struct actor_timer *timer)
{
	timer_cancel(&timer->timer);
	if (timer->copy)
		signal_free(sched, timer->copy);
	allocator_free(sched->allocator, timer);
}

static void fire(struct sched *sched, struct timer *expired)
{
	struct actor_timer *timer = container_of(expired, struct actor_timer, timer);
	perch_term to = perch_is_atom(timer->to) ? perch_whereis(timer->to) : timer->to;

	if (timer->owner)
		disown(timer);
	if (to && timer->copy) {
		signal_post(sched, to, timer->copy);
		timer->copy = NULL;
	} else if (to) {
		actor_notify(sched, to, timer->message);
	}
	cancel(sched, timer);
}

static int64_t send_after(struct sched *sched, struct actor *actor, int64_t ms, perch_term to,
			  perch_term message)
{
	struct actor_timer *timer;
	int err = make_room(actor);

	if (unlikely(err))
		return err;
	timer = allocator_alloc(sched->allocator, sizeof(*timer));
	if (unlikely(!timer))
		return -ENOMEM;
	timer->copy = NULL;
	if (!perch_is_immediate(message))
		err = signal_new(sched, SIGNAL_MESSAGE, NULL, message, &timer->copy);
	if (unlikely(err)) {
		allocator_free(sched->allocator, timer);
		return err;
	}
	timer->timer.fire = fire;
	timer->owner = actor;
	timer->to = to;
	timer->message = message;
	enrol(&actor->extra->timers, timer);
	timer_set(&sched->wheel, &timer->timer, ms);
	return timer->number;
}

int64_t perch_send_after(struct perch_actor *self, int64_t ms, perch_term to, perch_term message)
{
	struct activation *act;
	int64_t number;

	if (ms < 0 || !(perch_is_local_pid(to) || perch_is_atom(to)))
		return -EINVAL;
	act = actor_enter(self);
	number = send_after(activation_sched(act), act->actor, ms, to, message);
	actor_leave(act);
	return number;
}

int perch_cancel_timer(struct perch_actor *self, int64_t number)
{
	struct activation *act = actor_enter(self);
	struct actor_extra *extra = act->actor->extra;
	uint32_t slot = (uint64_t)number % ACTOR_TIMERS_MAX;
	struct actor_timer *timer;

	timer = extra && slot < extra->timers.used ? timer_in(&extra->timers, slot) : NULL;
	if (!timer || timer->number != number)
		return actor_return(act, -ENOENT);
	disown(timer);
	cancel(activation_sched(act), timer);
	return actor_return(act, 0);
}

#define for_each_timer(timer, timers)                          \
	for (uint32_t slot = 0; slot < (timers)->used; slot++) \
		if (((timer) = timer_in(timers, slot)))

void actor_timers_depart(struct actor *actor)
{
	struct actor_timer *timer;

	for_each_timer(timer, &actor->extra->timers)
		timer_cancel(&timer->timer);
}

void actor_timers_arrive(struct actor *actor, struct sched *sched)
{
	struct actor_timer *timer;

	for_each_timer(timer, &actor->extra->timers)
		timer_resume(&sched->wheel, &timer->timer);
}

void actor_timers_end(struct actor *actor, struct sched *sched)
{
	struct actor_timer *timer;

	for_each_timer(timer, &actor->extra->timers) {
		timer->owner = NULL;
		if (timer->to == actor->pid)
			cancel(sched, timer);
	}
	free_slots(actor);
}

int perch_sleep(struct perch_actor *self, int64_t ms)
{
	struct activation *act = actor_enter(self);

	if (fiber_reserve(&act->fiber))
		return actor_return(act, -ENOMEM);
	activation_set_timeout(act, ms);
	activation_wait(act, ACTOR_WAITING, "sleep");
	return actor_return(act, 0);
}

uint64_t perch_now_ns(void)
{
	return clock_now_ns();
}
