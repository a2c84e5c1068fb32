/* Handlers that loop or block, and what goes on meanwhile. They end when the test lets them. */
#include "fault/capture.h"
#include "sched/crew.h"

static _Atomic bool released;
static int pipe_ends[2];

static perch_term serve(struct perch_actor *self, perch_term request)
{
	perch_term other;
	char byte;

	if (perch_match(request, "{wake_and_spin, ~p}", &other)) {
		perch_send(self, other, PERCH_ATOM("release"));
		while (!released)
			;
	} else if (request == PERCH_ATOM("release")) {
		released = true;
	} else if (request == PERCH_ATOM("read")) {
		return perch_int(self, read(pipe_ends[0], &byte, 1));
	} else if (request == PERCH_ATOM("nanosleep")) {
		return perch_int(self, nanosleep(&(struct timespec){ .tv_nsec = 200000000 }, NULL));
	} else if (request == PERCH_ATOM("timer")) {
		perch_sleep(self, 1);
	} else if (request == PERCH_ATOM("unbind")) {
		perch_bind(self, PERCH_ANY_SCHEDULER);
	}
	return perch_int(self, perch_scheduler(self));
}

static void serve_and_tell(struct perch_actor *self, perch_term message)
{
	perch_term result = serve(self, perch_tuple_at(message, 1) ?: message);

	perch_send(self, perch_tuple_at(message, 0) ?: PERCH_ATOM("nobody"), result);
}

PERCH_BEHAVIOUR(culprit, .call = serve, .message = serve_and_tell);

/* Has @pid do @request, and send the caller the result. */
static void order(struct perch_actor *self, perch_term pid, const char *request)
{
	perch_send(self, pid, perch_tuple(self, perch_self(self), perch_atom(request)));
}

static __attribute__((constructor)) void open_pipe(void)
{
	if (pipe(pipe_ends))
		abort();
}

RUNTIME_FIXTURE(two, .schedulers = 2, .max_stand_ins = 3)

TEST_F(two, one_that_was_woken_runs_while_its_waker_computes)
{
	perch_term waker = spawn_on(self->me, 0, &culprit, PERCH_NIL);

	for (int id = 0; id < 2; id++) {
		released = false;
		EXPECT_TERM("0", ask(self->me, waker,
				     perch_format(self->me, "{wake_and_spin, ~p}",
						  spawn_on(self->me, id, &culprit, PERCH_NIL))));
	}
}

TEST_F(two, a_reader_is_logged_once_and_rejoins)
{
	perch_term bystander = spawn_on(self->me, 1, &culprit, PERCH_NIL), pid;

	ASSERT_EQ(0,
		  perch_spawn_with(self->me, &culprit, PERCH_NIL,
				   PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_BOUND, .scheduler = 1,
						       .name = PERCH_ATOM("reader")),
				   &pid));
	order(self->me, pid, "read");
	order(self->me, pid, "unbind");
	EXPECT_LOGGED("culprit reader: a handler is stuck");
	for (int i = 0; i < 150; i++)
		ASSERT_EQ(PERCH_SMALL(1), ask(self->me, bystander, PERCH_ATOM("timer")));
	EXPECT_EQ(1, logged("reader: a handler is stuck"));
	EXPECT_EQ(PERCH_NONE, perch_receive(self->me, 0));
	ASSERT_EQ(1, write(pipe_ends[1], "x", 1));
	EXPECT_TERM("1", perch_receive(self->me, PATIENCE_MS));
	EXPECT_NE(PERCH_NONE, perch_receive(self->me, PATIENCE_MS));
	EXPECT_TRUE(EVENTUALLY(!crew_stuck_count()));
}

TEST_F(two, a_sleep_is_not_cut_short)
{
	EXPECT_TERM("0", ask(self->me, spawn_on(self->me, 0, &culprit, PERCH_NIL),
			     PERCH_ATOM("nanosleep")));
}

TEST_F(two, past_the_cap_actors_wait_for_a_handler_to_return)
{
	for (int i = 0; i < 12; i++)
		order(self->me, spawn_on(self->me, i % 2, &culprit, PERCH_NIL), "read");
	EXPECT_LOGGED("all 3 stand-ins are in use");
	EXPECT_TRUE(EVENTUALLY(crew_stuck_count() == 2 + 3));
	perch_sleep(self->me, 50);
	EXPECT_EQ(2 + 3, crew_stuck_count());
	ASSERT_EQ(12, write(pipe_ends[1], "one for each", 12));
	for (int i = 0; i < 12; i++)
		EXPECT_TERM("1", perch_receive(self->me, PATIENCE_MS));
}

TEST_F(two, a_private_thread_may_block_at_will)
{
	perch_term pid;

	ASSERT_EQ(0,
		  perch_spawn_with(self->me, &culprit, PERCH_NIL,
				   PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_PRIVATE_THREAD), &pid));
	EXPECT_TERM("0", ask(self->me, pid, PERCH_ATOM("nanosleep")));
	EXPECT_EQ(0, logged("stuck"));
}

RUNTIME_FIXTURE(no_stand_ins, .schedulers = 2, .max_stand_ins = -1)

TEST_F(no_stand_ins, a_vacant_scheduler_hands_its_actors_on)
{
	perch_term pid = spawn_on(self->me, 1, &culprit, PERCH_NIL);

	ask(self->me, pid, PERCH_ATOM("unbind"));
	order(self->me, spawn_on(self->me, 1, &culprit, PERCH_NIL), "read");
	ASSERT_TRUE(EVENTUALLY(logged("a handler is stuck") && crew_stuck_count() == 1));
	EXPECT_NE(PERCH_NONE, ask(self->me, pid, PERCH_ATOM("timer")));
	EXPECT_EQ(PERCH_NONE, perch_receive(self->me, 0));
	ASSERT_EQ(1, write(pipe_ends[1], "x", 1));
	EXPECT_TERM("1", perch_receive(self->me, PATIENCE_MS));
}

TEST_HARNESS_MAIN
