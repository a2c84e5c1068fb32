/* The mutex and its counters. */
#include <pthread.h>
#include <sched.h>

#include <kselftest_harness.h>

#include "os/clock.h"
#include "os/compiler.h"
#include "sync/lock.h"

enum {
	THREADS = 4,
	ROUNDS = 100000
};

static struct mutex mutex;
static long total;

static void *add(void *scheduler)
{
	lock_stats_bind((int)(intptr_t)scheduler);
	for (int i = 0; i < ROUNDS; i++) {
		mutex_lock(&mutex, LOCK_PORT);
		total++;
		if (i % 5000 == 0)
			sched_yield();
		mutex_unlock(&mutex, LOCK_PORT);
	}
	return NULL;
}

TEST(excludes_and_counts_every_try)
{
	static const intptr_t schedulers[THREADS] = { 0, LOCK_MAX_SCHEDULERS - 1, -1, -1 };
	pthread_t threads[THREADS];

	for (int i = 0; i < THREADS; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, add, (void *)schedulers[i]));
	for (int i = 0; i < THREADS; i++)
		pthread_join(threads[i], NULL);
	EXPECT_EQ(THREADS * ROUNDS, total);
	EXPECT_EQ(ROUNDS, lock_stats_read(LOCK_PORT, 0).tries);
	EXPECT_EQ(ROUNDS, lock_stats_read(LOCK_PORT, LOCK_MAX_SCHEDULERS - 1).tries);
	EXPECT_EQ(2 * ROUNDS, lock_stats_read(LOCK_PORT, LOCK_NO_SCHEDULER).tries);
	EXPECT_EQ(0, lock_stats_read(LOCK_DIST, 0).tries);
}

static void *wait_as_scheduler_3(void *unused __maybe_unused)
{
	lock_stats_bind(3);
	mutex_lock(&mutex, LOCK_ATOM);
	mutex_unlock(&mutex, LOCK_ATOM);
	return NULL;
}

TEST(a_wait_is_charged_to_the_waiter)
{
	const struct timespec hold = clock_timespec(20 * NSEC_PER_MSEC);
	uint32_t held_alone;
	pthread_t waiter;

	lock_stats_bind(2);
	ASSERT_TRUE(mutex_trylock(&mutex, LOCK_ATOM));
	EXPECT_FALSE(mutex_trylock(&mutex, LOCK_ATOM));
	held_alone = load_relaxed(&mutex.state);
	ASSERT_EQ(0, pthread_create(&waiter, NULL, wait_as_scheduler_3, NULL));
	while (load_relaxed(&mutex.state) == held_alone)
		sched_yield();
	nanosleep(&hold, NULL);
	mutex_unlock(&mutex, LOCK_ATOM);
	pthread_join(waiter, NULL);

	EXPECT_EQ(1, lock_stats_read(LOCK_ATOM, 3).collisions);
	EXPECT_GE(lock_stats_read(LOCK_ATOM, 3).wait_ns, 20 * NSEC_PER_MSEC);
	EXPECT_EQ(0, lock_stats_read(LOCK_ATOM, 2).wait_ns);
	EXPECT_STREQ("atom", lock_class_name(LOCK_ATOM));
	EXPECT_EQ(4, sizeof(mutex));
}

TEST_HARNESS_MAIN
