/* Sleeping, timers and timeouts. */
#include "actor/fixture.h"

static perch_term obey(struct perch_actor *self, perch_term request)
{
	int64_t ms, count, timer;
	perch_term to, reply;

	if (perch_match(request, "{set, ~i, ~t}", &ms, &to))
		return perch_int(self, perch_send_after(self, ms, to, PERCH_ATOM("tick")));
	if (perch_match(request, "{cancel, ~i}", &timer))
		return perch_int(self, perch_cancel_timer(self, timer));
	if (perch_match(request, "{move, ~i}", &count))
		return perch_int(self, perch_bind(self, (int)count));
	if (perch_match(request, "{calls, ~i, ~p}", &count, &to)) {
		while (count--)
			if (perch_call(self, to, PERCH_OK, 3600 * 1000, &reply))
				return PERCH_ERROR;
	}
	if (perch_match(request, "stop"))
		perch_stop(self, PERCH_NORMAL);
	return PERCH_OK;
}

PERCH_BEHAVIOUR(setter, .call = obey);

RUNTIME_FIXTURE(timers, .schedulers = 2, .max_timers = 5000)

TEST_F(timers, nothing_fires_early)
{
	for (int64_t ms = 0; ms < 12; ms++) {
		uint64_t start = perch_now_ns();

		ASSERT_EQ(0, perch_sleep(self->me, ms));
		ASSERT_GT(perch_send_after(self->me, ms, perch_self(self->me), PERCH_OK), 0);
		ASSERT_EQ(PERCH_OK, perch_receive(self->me, PATIENCE_MS));
		ASSERT_EQ(PERCH_NONE, perch_receive(self->me, ms));
		EXPECT_GE((int64_t)(perch_now_ns() - start), 3 * ms * 1000000);
	}
}

TEST_F(timers, those_not_cancelled_fire_once_each)
{
	static int64_t numbers[5000];
	static bool cancelled[5000];
	int expected = 0;

	for (int i = 0; i < 5000; i++)
		numbers[i] = perch_send_after(self->me, 20 + i % 7, perch_self(self->me),
					      PERCH_SMALL(i));
	for (int i = 0; i < 5000; i++) {
		cancelled[i] = i % 3 && !perch_cancel_timer(self->me, numbers[i]);
		expected += !cancelled[i];
	}
	while (expected--) {
		perch_term message = perch_receive(self->me, PATIENCE_MS);

		ASSERT_TRUE(perch_is_small(message));
		ASSERT_FALSE(cancelled[perch_small_value(message)]);
		cancelled[perch_small_value(message)] = true;
	}
	EXPECT_EQ(PERCH_NONE, perch_receive(self->me, 30));
	for (int i = 0; i < 5000; i++)
		ASSERT_EQ(-ENOENT, perch_cancel_timer(self->me, numbers[i]));
}

TEST_F(timers, a_stale_number_cancels_no_newer_timer)
{
	int64_t old = perch_send_after(self->me, 100000, perch_self(self->me), PERCH_OK), newer;

	ASSERT_EQ(0, perch_cancel_timer(self->me, old));
	newer = perch_send_after(self->me, 100000, perch_self(self->me), PERCH_OK);
	EXPECT_EQ(-ENOENT, perch_cancel_timer(self->me, old));
	EXPECT_EQ(-ENOENT, perch_cancel_timer(self->me, -1));
	EXPECT_EQ(0, perch_cancel_timer(self->me, newer));
}

TEST_F(timers, running_out_fails_that_timer_alone)
{
	int64_t number = 0;

	for (int i = 0; i < 5000; i++)
		ASSERT_GT(number = perch_send_after(self->me, INT64_MAX, PERCH_ATOM("x"), PERCH_OK),
			  0);
	EXPECT_EQ(-EAGAIN, perch_send_after(self->me, 1, PERCH_ATOM("x"), PERCH_OK));
	EXPECT_EQ(0, perch_cancel_timer(self->me, number));
	EXPECT_GT(perch_send_after(self->me, 1, PERCH_ATOM("x"), PERCH_OK), 0);
	EXPECT_EQ(-EINVAL, perch_send_after(self->me, -1, PERCH_ATOM("x"), PERCH_OK));
}

TEST_F(timers, they_move_with_their_actor)
{
	perch_term pid = spawn_on(self->me, 0, &setter, PERCH_NIL), me = perch_self(self->me);
	perch_term distant = ask(self->me, pid, perch_format(self->me, "{set, 1000000, ~t}", me));

	ask(self->me, pid, perch_format(self->me, "{set, 30, ~t}", me));
	EXPECT_TERM("0", ask(self->me, pid, perch_format(self->me, "{move, 1}")));
	EXPECT_TERM("tick", perch_receive(self->me, PATIENCE_MS));
	EXPECT_TERM("0", ask(self->me, pid, perch_format(self->me, "{cancel, ~t}", distant)));
}

TEST_F(timers, one_for_a_name_outlives_its_setter)
{
	perch_term pid = perch_spawn(self->me, &setter, PERCH_NIL);

	ASSERT_EQ(0, perch_register(self->me, PERCH_ATOM("test")));
	ask(self->me, pid, perch_format(self->me, "{set, 30, test}"));
	ask(self->me, pid, PERCH_ATOM("stop"));
	EXPECT_TERM("tick", perch_receive(self->me, PATIENCE_MS));
}

TEST_F(timers, answered_calls_leave_nothing_of_their_long_timeouts)
{
	perch_term client = spawn_on(self->me, 0, &setter, PERCH_NIL);
	perch_term server = spawn_on(self->me, 0, &setter, PERCH_NIL);
	size_t before = mem_live_bytes();
	int calls = HAVE_TSAN || HAVE_ASAN ? 50000 : 1000000;

	EXPECT_TERM("ok", ask(self->me, client,
			      perch_format(self->me, "{calls, ~i, ~p}", calls, server)));
	EXPECT_LT(mem_live_bytes(), before + (256 << 10));
}

TEST_HARNESS_MAIN
