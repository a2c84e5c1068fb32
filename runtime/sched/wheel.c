/*
 * The timer wheel. A timer sits at the level of the highest group of six bits in which its tick
 * differs from the present one, so the first occupied slot of the lowest level is always the next.
 */
#include "sched/wheel.h"

#define LEVEL_BITS 6

void wheel_init(struct wheel *wheel, uint64_t now_ns)
{
	list_init(&wheel->fresh);
	wheel->now = now_ns >> WHEEL_TICK_SHIFT;
	wheel->next = WHEEL_NEVER;
	for (int level = 0; level < WHEEL_LEVELS; level++) {
		wheel->occupied[level] = 0;
		for (int index = 0; index < WHEEL_SLOTS; index++)
			list_init(&wheel->slots[level][index].timers);
	}
}

/* A timer that is overdue goes into the slot of the present tick. */
static void place(struct wheel *wheel, struct timer *timer)
{
	uint64_t due = max((uint64_t)timer->due, wheel->now);
	unsigned int level = (63 - __builtin_clzll((due ^ wheel->now) | 1)) / LEVEL_BITS;
	unsigned int index = due >> (level * LEVEL_BITS) & (WHEEL_SLOTS - 1);
	struct wheel_slot *slot = &wheel->slots[level][index];

	slot->earliest = list_empty(&slot->timers) ? due : min(slot->earliest, due);
	list_add_tail(&timer->node, &slot->timers);
	wheel->occupied[level] |= 1ULL << index;
	wheel->next = min(wheel->next, due);
}

static void place_fresh(struct wheel *wheel, uint64_t now_ns)
{
	struct timer *timer, *following;

	list_for_each_entry_safe(timer, following, &wheel->fresh, node) {
		if (timer->due < 0)
			timer->due = (int64_t)DIV_ROUND_UP(now_ns + ~timer->due,
							   1ULL << WHEEL_TICK_SHIFT);
		place(wheel, timer);
	}
	list_init(&wheel->fresh);
}

/* The next slot that holds a timer, or NULL. Updates the wheel's next tick. */
static struct wheel_slot *first_slot(struct wheel *wheel)
{
	for (int level = 0; level < WHEEL_LEVELS; level++) {
		uint64_t *occupied = &wheel->occupied[level];

		for (; *occupied; *occupied &= *occupied - 1) {
			struct wheel_slot *slot = &wheel->slots[level][__builtin_ctzll(*occupied)];

			if (!list_empty(&slot->timers)) {
				wheel->next = slot->earliest;
				return slot;
			}
		}
	}
	wheel->next = WHEEL_NEVER;
	return NULL;
}

static void expire(struct wheel *wheel, struct sched *sched, uint64_t tick)
{
	struct wheel_slot *slot;

	while ((slot = first_slot(wheel)) && slot->earliest <= tick) {
		struct list_head timers = LIST_HEAD_INIT(timers);

		/* Every other slot lies later, so their timers stay rightly placed. */
		wheel->now = slot->earliest;
		list_splice_tail(&slot->timers, &timers);
		while (!list_empty(&timers)) {
			struct timer *timer = list_first_entry(&timers, struct timer, node);

			timer_cancel(timer);
			if ((uint64_t)timer->due > wheel->now)
				place(wheel, timer);
			else
				timer->fire(sched, timer);
		}
	}
}

void wheel_advance(struct wheel *wheel, struct sched *sched, uint64_t now_ns)
{
	uint64_t tick = now_ns >> WHEEL_TICK_SHIFT;

	if (!list_empty(&wheel->fresh))
		place_fresh(wheel, now_ns);
	if (wheel->next <= tick)
		expire(wheel, sched, tick);
}

uint64_t wheel_deadline(struct wheel *wheel)
{
	if (!list_empty(&wheel->fresh))
		place_fresh(wheel, clock_now_ns());
	if (wheel->next == WHEEL_NEVER || !first_slot(wheel))
		return WHEEL_NEVER;
	return wheel->next << WHEEL_TICK_SHIFT;
}

void wheel_drain(struct wheel *wheel, struct sched *sched)
{
	while (wheel_deadline(wheel) != WHEEL_NEVER)
		expire(wheel, sched, wheel->next);
}
