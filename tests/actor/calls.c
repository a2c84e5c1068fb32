/* Calls: replies, deferred replies, timeouts and failures. */
#include "actor/fixture.h"

static perch_term serve(struct perch_actor *self, perch_term request)
{
	perch_term other, reply;

	if (perch_match(request, "linger"))
		perch_receive_match(self, PATIENCE_MS, "go_on");
	else if (perch_match(request, "{exit, ~t}", &other))
		perch_exit(self, other);
	else if (perch_match(request, "{stop, ~t}", &other))
		perch_stop(self, other);
	else if (perch_match(request, "{relay, ~p, ~t}", &other, &request))
		return perch_call(self, other, request, PATIENCE_MS, &reply) ? PERCH_ERROR : reply;
	else if (perch_match(request, "{delegate, ~p}", &other))
		perch_send(self, other,
			   perch_tuple(self, perch_defer(self), PERCH_ATOM("delegated")));
	else if (perch_match(request, "{defer_and_exit, ~t}", &other) && perch_defer(self))
		perch_exit(self, other);
	else if (perch_match(request, "nothing"))
		return PERCH_NONE;
	return request;
}

static void reply_for_another(struct perch_actor *self, perch_term message)
{
	perch_reply(self, perch_tuple_at(message, 0), perch_tuple_at(message, 1));
}

PERCH_BEHAVIOUR(server, .call = serve, .message = reply_for_another);

RUNTIME_FIXTURE(calls, .schedulers = 2)

TEST_F(calls, any_term_comes_back)
{
	char bytes[1000] = "shared";
	perch_term pid = perch_spawn(self->me, &server, PERCH_NIL);
	perch_term term = perch_format(self->me, "{[1, 2.5 | a], #{k => ~b}}", bytes,
				       sizeof(bytes));

	EXPECT_TRUE(perch_equal(term, ask(self->me, pid, term)));
	EXPECT_EQ(PERCH_SMALL(7), ask(self->me, pid, PERCH_SMALL(7)));
}

TEST_F(calls, a_handler_calls_across_schedulers)
{
	perch_term near = spawn_on(self->me, 0, &server, PERCH_NIL);
	perch_term far = spawn_on(self->me, 1, &server, PERCH_NIL);

	for (int i = 0; i < 2000; i++)
		ASSERT_EQ(PERCH_SMALL(i),
			  ask(self->me, near, perch_format(self->me, "{relay, ~p, ~i}", far, i)));
}

TEST_F(calls, a_late_reply_is_dropped)
{
	perch_term pid = perch_spawn(self->me, &server, PERCH_NIL);

	EXPECT_EQ(-ETIMEDOUT, perch_call(self->me, pid, PERCH_ATOM("linger"), 1, NULL));
	perch_send(self->me, pid, PERCH_ATOM("go_on"));
	EXPECT_EQ(PERCH_OK, ask(self->me, pid, PERCH_OK));
	EXPECT_EQ(PERCH_NONE, perch_receive(self->me, 0));
}

TEST_F(calls, a_dying_callee_gives_its_reason)
{
	perch_term pid = perch_spawn(self->me, &server, PERCH_NIL), reason;

	EXPECT_EQ(-ESRCH, perch_call(self->me, pid, perch_format(self->me, "{exit, {why, 1}}"),
				     PERCH_INFINITY, &reason));
	EXPECT_TERM("{why,1}", reason);
	EXPECT_EQ(-ESRCH, perch_call(self->me, pid, PERCH_OK, PERCH_INFINITY, &reason));
	EXPECT_TERM("noproc", reason);
	EXPECT_EQ(-ESRCH, perch_call(self->me, PERCH_ATOM("nobody"), PERCH_OK, 0, &reason));
	EXPECT_TERM("noproc", reason);
}

TEST_F(calls, a_stopping_callee_replies_first)
{
	perch_term pid = perch_spawn(self->me, &server, PERCH_NIL);
	perch_term ref = perch_monitor(self->me, pid);

	EXPECT_TERM("{stop,done}", ask(self->me, pid, perch_format(self->me, "{stop, done}")));
	EXPECT_TERM("done", await_down(self->me, ref));
}

TEST_F(calls, another_actor_gives_a_deferred_reply)
{
	perch_term pid = spawn_on(self->me, 0, &server, PERCH_NIL);
	perch_term delegate = spawn_on(self->me, 1, &server, PERCH_NIL);

	EXPECT_TERM("delegated",
		    ask(self->me, pid, perch_format(self->me, "{delegate, ~p}", delegate)));
}

TEST_F(calls, a_deferred_call_fails_with_its_callee)
{
	perch_term pid = perch_spawn(self->me, &server, PERCH_NIL), reason;

	EXPECT_EQ(-ESRCH,
		  perch_call(self->me, pid, perch_format(self->me, "{defer_and_exit, gone}"),
			     PERCH_INFINITY, &reason));
	EXPECT_TERM("gone", reason);
}

TEST_F(calls, mistakes_have_their_own_errors)
{
	perch_term pid = perch_spawn(self->me, &server, PERCH_NIL);

	EXPECT_EQ(-ENOMSG, perch_call(self->me, pid, PERCH_ATOM("nothing"), PATIENCE_MS, NULL));
	EXPECT_EQ(-EDEADLK,
		  perch_call(self->me, perch_self(self->me), PERCH_OK, PATIENCE_MS, NULL));
	EXPECT_EQ(-EINVAL, perch_call(self->me, PERCH_SMALL(1), PERCH_OK, PATIENCE_MS, NULL));
	EXPECT_EQ(-EINVAL, perch_call(self->me, pid, PERCH_NONE, PATIENCE_MS, NULL));
	EXPECT_EQ(-EINVAL, perch_reply(self->me, PERCH_OK, PERCH_OK));
	EXPECT_EQ(PERCH_NONE, perch_defer(self->me));
}

TEST_HARNESS_MAIN
