/* Blocks that are freed through another allocator than their own. */
#include <pthread.h>
#include <sched.h>

#include <kselftest_harness.h>

#include "mem/helpers.h"

enum {
	COUNT = 100000
};
static void *blocks[COUNT];

static void fill(struct allocator *a, size_t count, size_t size)
{
	for (size_t i = 0; i < count; i++)
		blocks[i] = allocator_alloc(a, size);
}

static void count_wake(void *wakes)
{
	++*(int *)wakes;
}

TEST(a_foreign_free_waits_for_the_flush)
{
	struct allocator *owner = allocator_new(-1), *other = allocator_new(-1);

	fill(owner, 100, 64);
	for (int i = 0; i < 100; i++)
		allocator_free(other, blocks[i]);
	EXPECT_EQ(0, load_relaxed(&owner->inbox));
	EXPECT_EQ(0, mem_live_bytes());
	allocator_flush(other);
	EXPECT_NE(0, load_relaxed(&owner->inbox));
	allocator_collect(owner);
	EXPECT_EQ(0, page_used(&arena_map.pages[slice_index(blocks[0])]));
	EXPECT_EQ(0, mem_live_bytes());
}

TEST(a_producer_that_never_collects_stays_level)
{
	struct allocator *producer = allocator_new(-1), *consumer = allocator_new(-1);

	for (int i = 0; i < 1000000; i++) {
		allocator_free(consumer, allocator_alloc(producer, 48));
		allocator_collect(consumer);
	}
	EXPECT_LE(arena_stats().used, 8 * SLICE_SIZE);
}

TEST(a_parked_owner_is_woken_when_much_is_waiting)
{
	struct allocator *owner = allocator_new(-1), *other = allocator_new(-1);
	int wakes = 0;

	allocator_set_wake(owner, count_wake, &wakes);
	fill(owner, COUNT, 64);
	for (int i = 0; i < COUNT; i++) {
		allocator_free(other, blocks[i]);
		ASSERT_TRUE(i > 10000 || !wakes);
	}
	EXPECT_EQ(1, wakes);
	allocator_idle(other);
	allocator_idle(owner);
	allocator_idle(other);
	EXPECT_LE(arena_stats().used, 2 * SLICE_SIZE);
}

TEST(a_few_blocks_cannot_pin_many_pages_for_ever)
{
	struct allocator *owner = allocator_new(-1);
	const int per_page = SLICE_SIZE / 64;
	int wakes = 0;

	allocator_set_wake(owner, count_wake, &wakes);
	fill(owner, COUNT, 64);
	for (int i = 0; i < COUNT; i++)
		if (i % per_page)
			allocator_free(owner, blocks[i]);
	allocator_idle(owner);
	ASSERT_FALSE(arena_trim_pending());
	for (int i = 0; i < COUNT; i += per_page)
		mem_free(blocks[i]);
	EXPECT_EQ(0, wakes);
	EXPECT_GT(arena_trim(1), 1);
	EXPECT_EQ(1, wakes);
	allocator_idle(owner);
	trim_until_done(1);
	EXPECT_EQ(0, arena_stats().mapped);
}

TEST(blocks_outlive_their_allocator)
{
	struct allocator *owner = allocator_new(-1), *other = allocator_new(-1);

	fill(owner, COUNT, 64);
	for (int i = 0; i < COUNT; i++)
		*(int *)blocks[i] = i;
	allocator_delete(owner);
	for (int i = 0; i < COUNT; i++) {
		ASSERT_EQ(i, *(int *)blocks[i]);
		allocator_free(other, blocks[i]);
	}
	EXPECT_LT(arena_stats().used, 2 * MIB);
	allocator_delete(other);
	trim_until_done(1);
	EXPECT_EQ(0, arena_stats().mapped);
}

TEST(freeing_needs_no_memory)
{
	struct allocator *owner = allocator_new(-1), *other = allocator_new(-1);
	int count = 0;

	ASSERT_EQ(0, arena_configure(ARENA_PAGES_THP, 2 * MIB));
	while ((blocks[count] = allocator_alloc(owner, 32)))
		count++;
	ASSERT_EQ(2 * MIB / 32, count);
	for (int i = 0; i < count; i++)
		allocator_free(other, blocks[i]);
	allocator_idle(other);
	allocator_idle(owner);
	EXPECT_EQ(0, arena_stats().used);
}

enum {
	THREADS = 4,
	TRAYS = 512,
	STEPS = 100000
};
static size_t *_Atomic trays[TRAYS];
static atomic_int damaged, finished;

static void check_and_free(size_t *block)
{
	if (block && block[block[0] - 1] != ~block[0])
		damaged++;
	mem_free(block);
}

static void ignore_wake(void *unused __maybe_unused)
{
}

/* Swaps blocks with the other threads, now and then changing its allocator or going without. */
static void *trade(void *argument)
{
	unsigned int seed = (uintptr_t)argument;
	struct allocator *a = NULL;

	for (int step = 0; step < STEPS; step++) {
		size_t words = 2 + (size_t)rand_r(&seed) % (step % 500 ? 40 : 40000);
		size_t *block = mem_alloc(words * sizeof(*block));

		block[0] = words;
		block[words - 1] = ~words;
		check_and_free(atomic_exchange(&trays[rand_r(&seed) % TRAYS], block));
		if (a && rand_r(&seed) % 100 == 0)
			allocator_idle(a);
		if (step % 500 == 0)
			sched_yield();
		if (step % 5000 == 0) {
			allocator_delete(a);
			a = rand_r(&seed) % 4 ? allocator_new(rand_r(&seed) % 2 - 1) : NULL;
			if (a)
				allocator_set_wake(a, ignore_wake, NULL);
			mem_bind(a);
		}
	}
	allocator_delete(a);
	finished++;
	return NULL;
}

TEST(threads_trade_blocks_while_the_arena_is_trimmed)
{
	const struct timespec pause = clock_timespec(NSEC_PER_MSEC);
	pthread_t threads[THREADS];
	uint64_t now = 1;

	for (uintptr_t i = 0; i < THREADS; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, trade, (void *)i));
	for (; finished < THREADS; now += NSEC_PER_SEC) {
		arena_trim(now);
		nanosleep(&pause, NULL);
	}
	for (int i = 0; i < THREADS; i++)
		pthread_join(threads[i], NULL);
	for (int i = 0; i < TRAYS; i++)
		check_and_free(trays[i]);
	EXPECT_EQ(0, atomic_load(&damaged));
	EXPECT_EQ(0, mem_live_bytes());
	trim_until_done(now);
	EXPECT_LE(arena_stats().used, 4 * MIB);
}

TEST_HARNESS_MAIN
