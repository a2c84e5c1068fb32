/* The timer wheel against a plain list of deadlines, on a clock that the test turns. */
#include <kselftest_harness.h>

#include "sched/wheel.h"
#include "term/random.h"

#define TIMERS 200
#define STEPS 20000
#define TICK_NS (1ULL << WHEEL_TICK_SHIFT)

static struct wheel wheels[2];
static struct term_random dice;
static uint64_t now, last_fired;
static unsigned int fired, mistakes;

static struct entry {
	struct timer timer;
	bool set;
	int wheel;
	uint64_t tick; /* the first at which it may fire */
} entries[TIMERS];

static void cancel(struct entry *entry)
{
	timer_cancel(&entry->timer);
	entry->set = false;
}

static void fire(struct sched *unused __maybe_unused, struct timer *timer)
{
	struct entry *entry = container_of(timer, struct entry, timer);

	mistakes += !entry->set || timer_pending(timer);
	mistakes += entry->tick > now / TICK_NS || entry->tick < last_fired;
	entry->set = false;
	last_fired = entry->tick;
	fired++;
	if (!random_below(&dice, 8))
		cancel(&entries[random_below(&dice, TIMERS)]);
}

static void advance(void)
{
	for (int i = 0; i < 2; i++) {
		last_fired = 0;
		wheel_advance(&wheels[i], NULL, now);
	}
}

/* Every order of magnitude is as likely as any other. */
static uint64_t up_to_bits(unsigned int bits)
{
	return random_below(&dice, 1ULL << random_below(&dice, bits + 1));
}

static void change(struct entry *entry)
{
	int64_t ms = (int64_t)up_to_bits(42);

	if (entry->set && random_below(&dice, 2)) {
		entry->wheel = !entry->wheel;
		timer_cancel(&entry->timer);
		timer_resume(&wheels[entry->wheel], &entry->timer);
	} else if (entry->set) {
		cancel(entry);
	} else {
		entry->set = true;
		entry->tick = DIV_ROUND_UP(now + min(ms, TIMER_MAX_MS) * NSEC_PER_MSEC, TICK_NS);
		timer_set(&wheels[entry->wheel], &entry->timer, ms);
	}
}

static uint64_t earliest(int wheel)
{
	uint64_t first = WHEEL_NEVER;

	for (int i = 0; i < TIMERS; i++) {
		if (entries[i].set && entries[i].wheel == wheel)
			first = min(first, entries[i].tick * TICK_NS);
	}
	return first;
}

static void reset(uint64_t seed)
{
	dice = (struct term_random){ .state = seed };
	now = up_to_bits(56);
	wheel_init(&wheels[0], now);
	wheel_init(&wheels[1], now);
	for (int i = 0; i < TIMERS; i++)
		entries[i] = (struct entry){ .timer.fire = fire };
}

TEST(timers_fire_once_in_order_and_neither_early_nor_late)
{
	for (uint64_t seed = 1; seed <= 4; seed++) {
		reset(seed);
		for (int step = 0; step < STEPS; step++) {
			uint64_t deadline;

			for (int i = 0; i < 3; i++)
				change(&entries[random_below(&dice, TIMERS)]);
			advance();
			deadline = min(wheel_deadline(&wheels[0]), wheel_deadline(&wheels[1]));
			ASSERT_LT(now, deadline);
			ASSERT_LE(deadline, min(earliest(0), earliest(1)));
			now += min(random_below(&dice, 2) ? deadline - now : up_to_bits(48),
				   (uint64_t)1 << 47);
			advance();
			ASSERT_LT(now, min(earliest(0), earliest(1)));
			ASSERT_EQ(0, mistakes) TH_LOG("seed %lu, step %d", seed, step);
		}
	}
	EXPECT_LT(STEPS, fired);
}

TEST(a_drain_fires_all_that_are_left)
{
	reset(5);
	for (int i = 0; i < TIMERS; i++)
		change(&entries[i]);
	advance();
	now = UINT64_MAX;
	last_fired = 0;
	wheel_drain(&wheels[0], NULL);
	EXPECT_EQ(0, mistakes);
	EXPECT_EQ(WHEEL_NEVER, earliest(0));
	EXPECT_EQ(WHEEL_NEVER, wheel_deadline(&wheels[0]));
}

TEST_HARNESS_MAIN
