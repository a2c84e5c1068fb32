/* The runtime inside a program of one's own: starting, attaching threads, and stopping. */
#include <pthread.h>

#include "actor/fixture.h"

#define THREADS 4
#define MESSAGES 5000

struct tally {
	int64_t next[THREADS];
	int64_t disorder;
};

static void count(struct perch_actor *self, perch_term message)
{
	struct tally *tally = perch_state(self);
	int64_t thread, number;

	if (!perch_match(message, "{~i, ~i}", &thread, &number) || tally->next[thread]++ != number)
		tally->disorder++;
}

static perch_term report(struct perch_actor *self, perch_term thread)
{
	struct tally *tally = perch_state(self);

	return perch_format(self, "{~i, ~i}", tally->next[perch_small_value(thread)],
			    tally->disorder);
}

PERCH_BEHAVIOUR(tally, .state_size = sizeof(struct tally), .message = count, .call = report);

static void wait_with_things_pending(struct perch_actor *self, perch_term other)
{
	perch_send_after(self, 3600 * 1000, other, perch_format(self, "{late, [1, 2]}"));
	perch_call(self, other, PERCH_OK, 3600 * 1000, NULL);
	perch_receive(self, PERCH_INFINITY);
}

PERCH_BEHAVIOUR(waiter, .run = wait_with_things_pending);

static void *send_numbers(void *argument)
{
	int64_t thread = (intptr_t)argument;
	struct perch_actor *self;
	bool whole;

	if (perch_attach(&self))
		return NULL;
	for (int i = 0; i < MESSAGES; i++)
		perch_send(self, PERCH_ATOM("tally"), perch_format(self, "{~i, ~i}", thread, i));
	whole = perch_equal(perch_format(self, "{~i, 0}", MESSAGES),
			    ask(self, PERCH_ATOM("tally"), PERCH_SMALL(thread)));
	perch_detach(self);
	return whole ? self : NULL;
}

RUNTIME_FIXTURE(embedded, .schedulers = 2)

TEST_F(embedded, threads_of_the_program_send_in_order)
{
	pthread_t threads[THREADS];
	void *succeeded;

	ASSERT_EQ(0, perch_spawn_with(self->me, &tally, PERCH_NIL,
				      PERCH_SPAWN_OPTIONS(.name = PERCH_ATOM("tally")), NULL));
	for (intptr_t i = 0; i < THREADS; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, send_numbers, (void *)i));
	for (int i = 0; i < THREADS; i++) {
		ASSERT_EQ(0, pthread_join(threads[i], &succeeded));
		EXPECT_NE(NULL, succeeded);
	}
}

TEST_F(embedded, misuse_is_refused)
{
	struct perch_actor *again;

	EXPECT_EQ(-EALREADY, perch_runtime_start(NULL));
	EXPECT_EQ(-EALREADY, perch_attach(&again));
	EXPECT_EQ(-EBUSY, perch_runtime_stop());
	EXPECT_EQ(-EPERM, perch_bind(self->me, 0));
}

TEST_F(embedded, an_attached_thread_cannot_be_killed)
{
	perch_kill(self->me, perch_self(self->me));
	EXPECT_NE(PERCH_NONE, perch_receive_match(self->me, 0, "{'EXIT', _, killed}"));
}

TEST(nothing_works_without_a_runtime)
{
	struct perch_actor *me;

	EXPECT_EQ(-ESRCH, perch_attach(&me));
	EXPECT_EQ(-ESRCH, perch_runtime_stop());
	EXPECT_EQ(-EINVAL, perch_runtime_start(PERCH_OPTIONS(.schedulers = 513)));
	EXPECT_EQ(-EINVAL, perch_runtime_start(PERCH_OPTIONS(.pages = "huge")));
	EXPECT_EQ(-EINVAL, perch_runtime_start(PERCH_OPTIONS(.cpus = "a-b")));
	EXPECT_EQ(-EINVAL, perch_runtime_start(&(struct perch_options){}));
}

TEST(stopping_frees_everything_and_old_pids_stay_stale)
{
	perch_term old = PERCH_NONE;
	int descriptors = 0;

	for (unsigned int round = 1; round <= 5; round++) {
		struct perch_actor *me;
		perch_term pid;

		ASSERT_EQ(0, perch_runtime_start(PERCH_OPTIONS(.schedulers = round)));
		ASSERT_EQ(0, perch_attach(&me));
		pid = perch_self(me);
		for (int i = 0; i < 100; i++)
			ASSERT_NE(PERCH_NONE, pid = perch_spawn(me, &waiter, pid));
		EXPECT_FALSE(perch_alive(old));
		old = pid;
		perch_sleep(me, round - 1);
		perch_detach(me);
		ASSERT_EQ(0, perch_runtime_stop());
		EXPECT_EQ(0, mem_live_bytes());
		descriptors = descriptors ?: open_descriptors();
		EXPECT_EQ(descriptors, open_descriptors());
	}
}

TEST_HARNESS_MAIN
