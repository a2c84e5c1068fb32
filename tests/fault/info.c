/* Inspecting actors, also when no scheduler has a thread; and their log. */
#include "actor/supervise/workload.h"
#include "fault/capture.h"
#include "sched/crew.h"

static perch_term field(struct perch_actor *self, perch_term target, const char *key)
{
	perch_term info = PERCH_NONE;

	perch_info(self, target, &info);
	return perch_map_get(info, perch_atom(key));
}

static bool stack_has(struct perch_actor *self, perch_term target, const char *part)
{
	perch_term stack = field(self, target, "stack"), frame;

	perch_list_for_each(frame, stack) {
		if (memmem(perch_binary_data(frame), perch_binary_size(frame), part, strlen(part)))
			return true;
	}
	return false;
}

static __noinline void wait_for_answer(struct perch_actor *self, perch_term callee)
{
	perch_call(self, callee, PERCH_OK, PERCH_INFINITY, NULL);
	barrier();
}

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	int64_t lines, written = 0;

	if (perch_match(request, "status"))
		return field(self, self->pid, "status");
	if (!perch_match(request, "{log, ~i}", &lines))
		return perch_defer(self);
	while (lines--)
		written += !perch_log(self, PERCH_LOG_WARNING, "line %d\n", (int)written);
	return perch_int(self, written);
}

PERCH_BEHAVIOUR(subject, .call = on_call, .cast = wait_for_answer);

RUNTIME_FIXTURE(info, .schedulers = 2, .max_stand_ins = 1)

TEST_F(info, a_waiting_handler_shows_where_and_for_whom)
{
	perch_term callee = perch_spawn(self->me, &subject, PERCH_NIL), pid;

	perch_spawn_with(self->me, &subject, PERCH_NIL,
			 PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_LINK, .name = PERCH_ATOM("it"),
					     .limits.mailbox_length = 9),
			 &pid);
	perch_monitor(self->me, pid);
	EXPECT_TRUE(EVENTUALLY(field(self->me, pid, "status") == PERCH_ATOM("idle")));
	EXPECT_TERM("[]", field(self->me, pid, "stack"));
	EXPECT_TERM("running", ask(self->me, pid, PERCH_ATOM("status")));
	perch_cast(self->me, pid, callee);
	perch_send(self->me, pid, PERCH_OK);
	ASSERT_TRUE(EVENTUALLY(field(self->me, pid, "status") == PERCH_ATOM("call")));
	EXPECT_EQ(callee, field(self->me, PERCH_ATOM("it"), "waiting_for"));
	EXPECT_TERM("1", field(self->me, pid, "mailbox_length"));
	EXPECT_TERM("9", field(self->me, pid, "mailbox_limit"));
	EXPECT_TERM("subject", field(self->me, pid, "behaviour"));
	EXPECT_EQ(self->me->pid, perch_head(field(self->me, pid, "links")));
	EXPECT_EQ(self->me->pid, perch_head(field(self->me, pid, "monitored_by")));
	EXPECT_TRUE(stack_has(self->me, pid, "wait_for_answer (info.c:"));
	perch_kill(self->me, pid);
	EXPECT_EQ(-ESRCH, perch_info(self->me, pid, &callee));
	EXPECT_EQ(-EINVAL, perch_info(self->me, PERCH_SMALL(1), &callee));
}

TEST_F(info, many_links_are_counted_and_few_are_listed)
{
	for (int i = 0; i < 20000; i++)
		perch_link(self->me, perch_spawn(self->me, &subject, PERCH_NIL));
	EXPECT_TERM("20000", field(self->me, self->me->pid, "link_count"));
	EXPECT_EQ(64, perch_list_length(field(self->me, self->me->pid, "links")));
}

TEST_F(info, with_every_thread_stuck_it_names_module_and_stack_and_stops_them)
{
	static const char *const names[] = { "a", "b", "c" };
	char why[MODULE_WHY_MAX];
	struct workload_status *list;

	for (int i = 0; i < 3; i++)
		ASSERT_EQ(0,
			  workload_start(self->me, &(struct workload_spec){ MISBEHAVE, names[i] },
					 NULL, why));
	for (int i = 0; i < 3; i++)
		perch_send(self->me, perch_atom(names[i]), PERCH_ATOM("spin"));
	ASSERT_TRUE(EVENTUALLY(crew_stuck_count() >= 2));
	EXPECT_TRUE(EVENTUALLY(stack_has(self->me, PERCH_ATOM("a"), "spin (misbehave.c:")));
	EXPECT_TERM("misbehave", field(self->me, PERCH_ATOM("c"), "module"));
	EXPECT_EQ(3, workload_list(&list));
	free(list);
	workload_stop_all(self->me, PATIENCE_MS);
	EXPECT_EQ(PERCH_NONE, perch_whereis(PERCH_ATOM("a")));
	EXPECT_TRUE(EVENTUALLY(!crew_stuck_count()));
}

static void call_sleeper(struct perch_actor *self, perch_term sleeper)
{
	perch_exit(self, ask(self, sleeper, perch_format(self, "{sleep, 1000}")));
}

PERCH_BEHAVIOUR(caller, .run = call_sleeper);

TEST_F(info, a_look_does_not_cut_a_sleep_short)
{
	perch_term pid = perch_spawn(self->me, load(MISBEHAVE), PERCH_NIL), both;
	bool seen = false;

	/* Once more if the machine was too loaded for a look within that second. */
	for (int tries = 0; tries < 10 && !seen; tries++) {
		perch_spawn_with(self->me, &caller, pid,
				 PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_MONITOR), &both);
		while (perch_alive(perch_tuple_at(both, 0)) && !seen)
			seen = stack_has(self->me, pid, SANITIZED ? "nanosleep" : "(misbehave.c:");
		EXPECT_TERM("ok", await_down(self->me, perch_tuple_at(both, 1)));
	}
	EXPECT_TRUE(seen);
}

TEST_F(info, the_log_names_the_actor_and_limits_its_rate)
{
	perch_term pid;
	int64_t written;

	perch_spawn_with(self->me, &subject, PERCH_NIL,
			 PERCH_SPAWN_OPTIONS(.name = PERCH_ATOM("chatty")), &pid);
	written = perch_small_value(ask(self->me, pid, perch_format(self->me, "{log, 100000}")));
	EXPECT_LE(200, written);
	EXPECT_GT(5000, written);
	EXPECT_LOGGED("subject chatty: line 199\\x0a\n");
	EXPECT_TRUE(EVENTUALLY(ask(self->me, pid, perch_format(self->me, "{log, 1}")) ==
			       PERCH_SMALL(1)));
	EXPECT_LOGGED("log lines were over the rate limit");
	EXPECT_EQ(-EINVAL, perch_log(self->me, 0, "no such level"));
}

TEST_HARNESS_MAIN
