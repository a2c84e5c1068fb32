/* Participants that die, never come or have to wait, as actors and as threads. */
#include <kselftest_harness.h>

#include "mem/alloc.h"
#include "orwl/cast.h"

enum {
	TASKS = 4
};

/* What task 0, which is first in the queue, does. The others just want their turn. */
enum fate {
	RETURNS_HOLDING,
	SLEEPS_HOLDING,
	RETURNS_EARLY,
	LEAVES_EARLY,
	STARTS_ALONE
};

FIXTURE(failure)
{
	struct perch_actor *main;
	struct perch_orwl *orwl;
	int64_t id;
	enum fate fate;
	atomic_int joined, started;
	atomic_bool wake;
	int results[TASKS];
	char causes[TASKS][128];
};

FIXTURE_VARIANT(failure)
{
	enum cast cast;
};

/* clang-format off */
FIXTURE_VARIANT_ADD(failure, actors) { ACTORS };
FIXTURE_VARIANT_ADD(failure, threads) { THREADS };
FIXTURE_VARIANT_ADD(failure, mixed) { MIXED };
/* clang-format on */

/* With a single scheduler, an actor that waited without being suspended would stop the rest. */
FIXTURE_SETUP(failure)
{
	ASSERT_EQ(0, perch_runtime_start(PERCH_OPTIONS(.schedulers = 1, .max_stand_ins = -1)));
	ASSERT_EQ(0, perch_attach(&self->main));
	ASSERT_EQ(0, perch_orwl_create(self->main, TASKS, 1, &self->orwl));
	self->id = perch_orwl_id(self->orwl);
}

/* Detaching ends the owner, which closes the computation. */
FIXTURE_TEARDOWN(failure)
{
	struct perch_orwl_task *task;

	perch_detach(self->main);
	EXPECT_EQ(0, perch_runtime_stop());
	EXPECT_EQ(-ENOENT, perch_orwl_join(NULL, self->id, 0, &task));
}

static void nap(struct perch_actor *self)
{
	if (self)
		perch_sleep(self, 1);
	else
		usleep(1000);
}

static void await_count(atomic_int *counter, int count)
{
	while (atomic_load(counter) < count)
		nap(NULL);
}

static void take_part(struct perch_actor *self, int index, void *context)
{
	FIXTURE_DATA(failure) *test = context;
	struct perch_orwl_handle *handle;
	struct perch_orwl_task *task;
	int *result = &test->results[index];

	*result = perch_orwl_join(self, test->id, index, &task);
	if (*result)
		return;
	test->joined++;
	if (!index && test->fate == RETURNS_EARLY)
		return;
	if (!index && test->fate == LEAVES_EARLY) {
		perch_orwl_leave(self, task);
		return;
	}
	if (!index)
		perch_orwl_resource(self, task, 0, 1 << 20);
	perch_orwl_handle(self, task, 0, PERCH_ORWL_WRITE, index, &handle);
	*result = perch_orwl_start(self, task, test->fate == STARTS_ALONE ? 5 : PATIENCE_MS);
	test->started++;
	if (!*result)
		*result = perch_orwl_acquire(self, handle, PERCH_INFINITY);
	if (!index && test->fate == RETURNS_HOLDING)
		return;
	while (!index && test->fate == SLEEPS_HOLDING && !test->wake)
		nap(self);
	snprintf(test->causes[index], sizeof(test->causes[index]), "%s",
		 perch_orwl_task_cause(task));
	perch_orwl_leave(self, task);
}

#define START(count) players_start(self->main, variant->cast, count, take_part, self)

#define EXPECT_FAILURE(error, cause)                                                    \
	do {                                                                            \
		EXPECT_EQ(error, perch_orwl_wait(self->main, self->orwl, PATIENCE_MS)); \
		EXPECT_STREQ(cause, perch_orwl_cause(self->orwl));                      \
	} while (0)

TEST_F(failure, ending_inside_a_critical_section)
{
	self->fate = RETURNS_HOLDING;
	ASSERT_TRUE(players_finish(self->main, START(TASKS), TASKS));
	EXPECT_FAILURE(-EOWNERDEAD, "task 0 ended without leaving");
	for (int i = 1; i < TASKS; i++) {
		EXPECT_EQ(-EOWNERDEAD, self->results[i]);
		EXPECT_STREQ("task 0 ended without leaving", self->causes[i]);
	}
}

TEST_F(failure, being_killed_while_waiting)
{
	struct player *players;

	self->fate = SLEEPS_HOLDING;
	players = players_start(self->main, variant->cast ? MIXED : ACTORS, TASKS, take_part, self);
	await_count(&self->started, TASKS);
	ASSERT_EQ(0, perch_kill(self->main, players[2].pid));
	EXPECT_FAILURE(-EOWNERDEAD, "task 2 ended without leaving");
	self->wake = true;
	ASSERT_TRUE(players_finish(self->main, players, TASKS));
	EXPECT_EQ(-EOWNERDEAD, self->results[1]);
	EXPECT_EQ(-EOWNERDEAD, self->results[3]);
}

TEST_F(failure, ending_before_the_start)
{
	self->fate = RETURNS_EARLY;
	ASSERT_TRUE(players_finish(self->main, START(TASKS), TASKS));
	EXPECT_FAILURE(-EOWNERDEAD, "task 0 ended without leaving");
	EXPECT_EQ(-EOWNERDEAD, self->results[TASKS - 1]);
}

TEST_F(failure, leaving_before_the_start)
{
	self->fate = LEAVES_EARLY;
	ASSERT_TRUE(players_finish(self->main, START(TASKS), TASKS));
	EXPECT_FAILURE(-ECANCELED, "task 0 left before the start");
	EXPECT_EQ(-ECANCELED, self->results[TASKS - 1]);
}

TEST_F(failure, a_task_that_never_joins)
{
	self->fate = STARTS_ALONE;
	EXPECT_EQ(-ETIMEDOUT, perch_orwl_wait(self->main, self->orwl, 1));
	ASSERT_TRUE(players_finish(self->main, START(1), 1));
	EXPECT_EQ(-ETIMEDOUT, self->results[0]);
	EXPECT_STREQ("task 1 did not join in time; 1 of 4 were ready", self->causes[0]);
}

TEST_F(failure, the_owner_closing_before_the_start)
{
	struct player *players = START(TASKS - 1);

	await_count(&self->joined, TASKS - 1);
	ASSERT_EQ(0, perch_orwl_close(self->main, self->orwl));
	ASSERT_TRUE(players_finish(self->main, players, TASKS - 1));
	for (int i = 0; i < TASKS - 1; i++)
		EXPECT_EQ(-ECANCELED, self->results[i]);
}

static uint64_t orwl_waits(void)
{
	return lock_stats_read(LOCK_ORWL, 0).collisions +
	       lock_stats_read(LOCK_ORWL, LOCK_NO_SCHEDULER).collisions;
}

TEST_F(failure, waits_count_as_a_lock_class_and_outlast_the_owner)
{
	struct player *players;
	size_t live;

	self->fate = SLEEPS_HOLDING;
	players = START(TASKS);
	await_count(&self->started, TASKS);
	live = mem_live_bytes();
	ASSERT_EQ(0, perch_orwl_close(self->main, self->orwl));
	perch_sleep(self->main, 50);
	self->wake = true;
	ASSERT_TRUE(players_finish(self->main, players, TASKS));
	for (int i = 0; i < TASKS; i++)
		EXPECT_EQ(0, self->results[i]);
	EXPECT_GE(orwl_waits(), 1);
	EXPECT_LE(orwl_waits(), TASKS - 1);
	EXPECT_LT(mem_live_bytes() + (1 << 19), live);
}

TEST_HARNESS_MAIN
