/* Supervisors and signals at scale, and what has no counterpart in against_erl.c. */
#include "actor/actor.h"
#include "fault/capture.h"

#define MANY (HAVE_TSAN ? 1000 : 10000)

static _Atomic int handled, terminated;

static void init(struct perch_actor *self, perch_term argument)
{
	if (argument == PERCH_ERROR)
		perch_exit(self, PERCH_ATOM("cannot"));
	if (perch_is_pid(argument))
		perch_link(self, argument);
	perch_trap_exit(self, argument == PERCH_TRUE);
}

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	perch_term pid;

	if (perch_match(request, "{suspend, ~p}", &pid))
		return perch_int(self, perch_suspend(self, pid));
	if (perch_match(request, "supervise"))
		return perch_int(self, perch_supervise(self, NULL));
	return PERCH_OK;
}

static void on_message(struct perch_actor *self, perch_term message)
{
	handled++;
}

static void terminate(struct perch_actor *self, perch_term reason)
{
	terminated += reason == PERCH_ATOM("shutdown");
}

PERCH_BEHAVIOUR(worker, .init = init, .call = on_call, .message = on_message,
		.terminate = terminate);

static void wait_for_ever(struct perch_actor *self, perch_term argument)
{
	perch_trap_exit(self, true);
	handled++;
	perch_sleep(self, PERCH_INFINITY);
}

PERCH_BEHAVIOUR(deaf, .run = wait_for_ever);

static ssize_t child_count(struct perch_actor *self, perch_term supervisor)
{
	perch_term pids;

	return perch_children(self, supervisor, &pids) ?: perch_list_length(pids);
}

RUNTIME_FIXTURE(supervisors, .schedulers = 2)

TEST_F(supervisors, ten_thousand_dynamic_children_come_and_go)
{
	perch_term supervisor, pid;

	ASSERT_EQ(0, perch_start_supervisor(self->me, PERCH_SUPERVISOR(.strategy = PERCH_DYNAMIC),
					    &supervisor));
	for (int i = 0; i < 2 * MANY; i++) {
		ASSERT_EQ(0, perch_start_child(self->me, supervisor, &worker, PERCH_TRUE,
					       PERCH_CHILD(.restart = PERCH_TEMPORARY,
							   .shutdown_ms = PERCH_INFINITY),
					       &pid));
		if (i % 2)
			perch_kill(self->me, pid);
	}
	EXPECT_TRUE(EVENTUALLY(child_count(self->me, supervisor) == MANY));
	perch_send_exit(self->me, supervisor, PERCH_ATOM("enough"));
	EXPECT_TRUE(perch_receive_match(self->me, PATIENCE_MS, "{'EXIT', _, enough}"));
	EXPECT_EQ(MANY, atomic_load(&terminated));
}

TEST_F(supervisors, dynamic_children_share_one_deadline)
{
	perch_term supervisor;

	perch_start_supervisor(self->me, PERCH_SUPERVISOR(.strategy = PERCH_DYNAMIC), &supervisor);
	for (int i = 0; i < 500; i++)
		perch_start_child(self->me, supervisor, &deaf, PERCH_NIL,
				  PERCH_CHILD(.shutdown_ms = 100), NULL);
	ASSERT_TRUE(EVENTUALLY(handled == 500));
	perch_send_exit(self->me, supervisor, PERCH_ATOM("enough"));
	EXPECT_TRUE(perch_receive_match(self->me, PATIENCE_MS, "{'EXIT', _, enough}"));
	EXPECT_TRUE(EVENTUALLY(actor_count() == 1));
}

TEST_F(supervisors, restarts_are_forgotten_after_the_period)
{
	perch_term name = PERCH_ATOM("it"), supervisor, pid;

	perch_start_supervisor(self->me, PERCH_SUPERVISOR(.intensity = 1, .period_ms = 5),
			       &supervisor);
	perch_start_child(self->me, supervisor, &worker, PERCH_NIL, PERCH_CHILD(.name = name),
			  NULL);
	for (int i = 0; i < 5; i++) {
		pid = perch_whereis(name);
		perch_kill(self->me, pid);
		ASSERT_TRUE(EVENTUALLY(!perch_alive(pid) && perch_whereis(name)));
		perch_sleep(self->me, 10);
	}
	EXPECT_EQ(1, child_count(self->me, supervisor));
}

TEST_F(supervisors, mistakes_are_errors)
{
	perch_term other = perch_spawn(self->me, &worker, PERCH_NIL), supervisor, result;
	struct perch_actor *me = self->me;

	EXPECT_EQ(-EINVAL,
		  perch_start_supervisor(me, PERCH_SUPERVISOR(.strategy = 9), &supervisor));
	ASSERT_EQ(0, perch_start_supervisor(me, NULL, &supervisor));
	EXPECT_EQ(-ESRCH, perch_start_child(me, supervisor, &worker, PERCH_ERROR, NULL, &result));
	EXPECT_TERM("cannot", result);
	EXPECT_EQ(-EINVAL, perch_start_child(me, supervisor, NULL, PERCH_NIL, NULL, NULL));
	EXPECT_EQ(-EINVAL, perch_start_child(me, other, &worker, PERCH_NIL, NULL, NULL));
	EXPECT_EQ(-ESRCH,
		  perch_start_child(me, PERCH_ATOM("nobody"), &worker, PERCH_NIL, NULL, NULL));
	EXPECT_EQ(-ENOENT, perch_stop_child(me, supervisor, other));
	EXPECT_EQ(PERCH_SMALL(-EINVAL), ask(me, other, PERCH_ATOM("supervise")));
	EXPECT_TERM("{error,unknown_request}", ask(me, supervisor, perch_format(me, "{1, 2, 3}")));
	EXPECT_EQ(0, child_count(me, supervisor));
}

TEST_F(supervisors, a_long_chain_of_links_goes_down_whole)
{
	perch_term last = PERCH_NIL;

	for (int i = 0; i < 10 * MANY; i++)
		last = spawn_on(self->me, i / 1000 % 2, &worker, last);
	for (uint32_t cursor = 0, i = 0; i <= 10 * MANY; i++)
		ask(self->me, actor_table_next(&cursor), PERCH_OK);
	perch_kill(self->me, last);
	EXPECT_TRUE(EVENTUALLY(actor_count() == 1));
}

TEST_F(supervisors, suspension_is_counted_and_ends_with_the_suspender)
{
	perch_term pid = spawn_on(self->me, 0, &worker, PERCH_NIL);
	perch_term other = spawn_on(self->me, 1, &worker, PERCH_NIL);

	ASSERT_EQ(0, perch_suspend(self->me, pid));
	ASSERT_EQ(0, perch_suspend(self->me, pid));
	EXPECT_TERM("0", ask(self->me, other, perch_format(self->me, "{suspend, ~p}", pid)));
	perch_send(self->me, pid, PERCH_OK);
	EXPECT_EQ(0, perch_resume(self->me, pid));
	EXPECT_EQ(0, perch_resume(self->me, pid));
	EXPECT_EQ(-EINVAL, perch_resume(self->me, pid));
	EXPECT_EQ(-ETIMEDOUT, perch_call(self->me, pid, PERCH_OK, 20, NULL));
	EXPECT_EQ(0, atomic_load(&handled));
	perch_kill(self->me, other);
	EXPECT_EQ(PERCH_OK, ask(self->me, pid, PERCH_OK));
	EXPECT_EQ(1, atomic_load(&handled));

	ASSERT_EQ(0, perch_suspend(self->me, pid));
	perch_kill(self->me, pid);
	EXPECT_EQ(-ESRCH, perch_suspend(self->me, pid));
	EXPECT_EQ(-EDEADLK, perch_suspend(self->me, self->me->pid));
}

TEST_HARNESS_MAIN
