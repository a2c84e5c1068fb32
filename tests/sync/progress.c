/* Thread progress and deferred reclamation. */
#include <pthread.h>
#include <sched.h>

#include <kselftest_harness.h>

#include "sync/progress.h"

static int mallocs_to_fail;

void *__real_malloc(size_t size);
void *__wrap_malloc(size_t size);

void *__wrap_malloc(size_t size)
{
	if (!mallocs_to_fail)
		return __real_malloc(size);
	mallocs_to_fail--;
	return NULL;
}

static void count_call(void *calls)
{
	++*(int *)calls;
}

static void turn(struct progress_thread *t, int times)
{
	while (times--) {
		progress_quiesce(t);
		progress_reclaim(t);
	}
}

FIXTURE(pair)
{
	struct progress_thread a, b;
	int calls;
};

FIXTURE_SETUP(pair)
{
	ASSERT_EQ(0, progress_register(&self->a));
	ASSERT_EQ(0, progress_register(&self->b));
	progress_online(&self->a);
	progress_online(&self->b);
}

FIXTURE_TEARDOWN(pair)
{
	if (self->a.slot)
		progress_unregister(&self->a);
	if (self->b.slot)
		progress_unregister(&self->b);
}

TEST_F(pair, a_target_waits_for_everyone_online)
{
	uint64_t target = progress_start();

	progress_quiesce(&self->a);
	EXPECT_FALSE(progress_reached(target));
	progress_quiesce(&self->b);
	EXPECT_TRUE(progress_reached(target));
	EXPECT_FALSE(progress_reached(progress_start()));
}

TEST_F(pair, the_offline_and_latecomers_delay_nobody)
{
	uint64_t target = progress_start();

	progress_offline(&self->b);
	progress_online(&self->b);
	progress_offline(&self->a);
	progress_quiesce(&self->a);
	EXPECT_TRUE(progress_reached(target));
	target = progress_start();
	progress_quiesce(&self->b);
	EXPECT_TRUE(progress_reached(target));
}

TEST_F(pair, deferred_work_waits_for_the_slowest)
{
	for (int i = 0; i < 10000; i++)
		progress_defer(&self->a, &self->calls, count_call);
	turn(&self->a, 50);
	EXPECT_EQ(0, self->calls);
	EXPECT_TRUE(progress_pending(&self->a));
	progress_quiesce(&self->b);
	turn(&self->a, 1);
	EXPECT_EQ(10000, self->calls);
	EXPECT_FALSE(progress_pending(&self->a));
}

TEST_F(pair, a_steady_trickle_is_reclaimed_too)
{
	for (int i = 0; i < 200; i++) {
		progress_defer(&self->a, &self->calls, count_call);
		turn(&self->a, 1);
		turn(&self->b, 1);
		ASSERT_GT(self->calls, i - 40);
	}
}

TEST_F(pair, those_who_stay_finish_a_leavers_work)
{
	progress_defer(&self->a, &self->calls, count_call);
	progress_unregister(&self->a);
	EXPECT_EQ(0, self->calls);
	EXPECT_TRUE(progress_pending(&self->b));
	turn(&self->b, 3);
	EXPECT_EQ(1, self->calls);
}

TEST_F(pair, the_last_to_leave_finishes_everything)
{
	progress_defer(&self->a, &self->calls, count_call);
	progress_defer(&self->b, &self->calls, count_call);
	progress_unregister(&self->a);
	progress_unregister(&self->b);
	EXPECT_EQ(2, self->calls);
}

static void defer_again(void *pair)
{
	FIXTURE_DATA(pair) *self = pair;

	if (++self->calls < 5)
		progress_defer(&self->a, self, defer_again);
}

TEST_F(pair, callbacks_may_defer)
{
	progress_offline(&self->b);
	progress_defer(&self->a, self, defer_again);
	progress_unregister(&self->a);
	EXPECT_EQ(5, self->calls);
}

TEST_F(pair, nothing_is_lost_when_malloc_fails)
{
	struct progress_thread refused;

	mallocs_to_fail = 10;
	EXPECT_EQ(-ENOMEM, progress_register(&refused));
	for (int i = 0; i < 2000; i++)
		progress_defer(&self->a, &self->calls, count_call);
	EXPECT_EQ(0, mallocs_to_fail);
	progress_offline(&self->b);
	turn(&self->a, 2);
	EXPECT_EQ(2000, self->calls);
}

TEST(registration_has_a_limit)
{
	static struct progress_thread all[PROGRESS_MAX_THREADS + 1];

	for (int i = 0; i < PROGRESS_MAX_THREADS; i++)
		ASSERT_EQ(0, progress_register(&all[i]));
	EXPECT_EQ(-EAGAIN, progress_register(&all[PROGRESS_MAX_THREADS]));
	progress_unregister(&all[7]);
	EXPECT_EQ(0, progress_register(&all[7]));
}

enum {
	THREADS = 4,
	STEPS = 100000,
	ALIVE = 0x600d
};
static int *_Atomic shared;
static atomic_int made, freed, stale_reads;

static int *make(void)
{
	int *object = malloc(sizeof(*object));

	*object = ALIVE;
	atomic_fetch_add_explicit(&made, 1, memory_order_relaxed);
	return object;
}

static void destroy(void *object)
{
	*(volatile int *)object = 0;
	free(object);
	atomic_fetch_add_explicit(&freed, 1, memory_order_relaxed);
}

static void *read_and_replace(void *argument)
{
	unsigned int seed = (uintptr_t)argument;
	struct progress_thread t;

	progress_register(&t);
	progress_online(&t);
	for (int step = 0; step < STEPS; step++) {
		int *object = load_acquire(&shared), choice = rand_r(&seed) % 1000;

		if (choice < 300)
			progress_defer(&t, atomic_exchange(&shared, make()), destroy);
		if (choice == 0)
			sched_yield();
		if (*object != ALIVE)
			stale_reads++;
		turn(&t, 1);
		if (choice == 999) {
			progress_unregister(&t);
			progress_register(&t);
		}
		if (choice > 900) {
			progress_offline(&t);
			progress_reclaim(&t);
			progress_online(&t);
		}
	}
	progress_unregister(&t);
	return NULL;
}

TEST(readers_never_see_a_freed_object)
{
	pthread_t threads[THREADS];

	shared = make();
	for (uintptr_t i = 0; i < THREADS; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, read_and_replace, (void *)i));
	for (int i = 0; i < THREADS; i++)
		pthread_join(threads[i], NULL);
	destroy(shared);
	EXPECT_EQ(0, atomic_load(&stale_reads));
	EXPECT_EQ(atomic_load(&made), atomic_load(&freed));
}

TEST_HARNESS_MAIN
