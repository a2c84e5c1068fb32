/* Starting and ending actors, their state, and their pids. */
#include "actor/actor.h"
#include "actor/fixture.h"
#include "actor/inspect/inspect.h"

static perch_term count_up(struct perch_actor *self, perch_term request)
{
	int64_t *total = perch_state(self);

	if (request == PERCH_ATOM("stop"))
		perch_stop(self, PERCH_NORMAL);
	return perch_int(self, ++*total);
}

PERCH_BEHAVIOUR(counter, .state_size = sizeof(int64_t), .call = count_up);

static void start_as_told(struct perch_actor *self, perch_term order)
{
	perch_term reason;

	if (perch_match(order, "{exit, ~t}", &reason))
		perch_exit(self, reason);
	if (perch_match(order, "hang"))
		perch_sleep(self, PERCH_INFINITY);
}

PERCH_BEHAVIOUR(starter, .init = start_as_told);

static void report_end(struct perch_actor *self, perch_term reason)
{
	perch_send(self, PERCH_ATOM("test"), perch_tuple(self, PERCH_ATOM("terminate"), reason));
}

static void run_as_told(struct perch_actor *self, perch_term order)
{
	start_as_told(self, order);
}

PERCH_BEHAVIOUR(runner, .run = run_as_told, .terminate = report_end);

/* {Parent, Depth}: reports how many leaves it has, and on which schedulers they ran. */
static void branch(struct perch_actor *self, perch_term argument);
PERCH_BEHAVIOUR(tree, .run = branch);

static void branch(struct perch_actor *self, perch_term argument)
{
	int64_t depth = 0, leaves = 0, schedulers = 0, count, mask;
	perch_term parent = PERCH_NONE;

	perch_match(argument, "{~p, ~i}", &parent, &depth);
	for (int i = 0; depth && i < 4; i++)
		perch_spawn(self, &tree,
			    perch_format(self, "{~p, ~i}", perch_self(self), depth - 1));
	for (int i = 0; depth && i < 4; i++) {
		perch_receive_match(self, PERCH_INFINITY, "{~i, ~i}", &count, &mask);
		leaves += count;
		schedulers |= mask;
	}
	for (int i = 0; !depth && i < 2000; i++)
		perch_yield(self);
	perch_send(self, parent,
		   perch_format(self, "{~i, ~i}", leaves ?: 1,
				schedulers | 1 << perch_scheduler(self)));
}

RUNTIME_FIXTURE(spawning, .schedulers = 3)

TEST_F(spawning, state_starts_zeroed_and_is_each_actor_s_own)
{
	perch_term a = perch_spawn(self->me, &counter, PERCH_NIL);
	perch_term b = perch_spawn(self->me, &counter, PERCH_NIL);

	EXPECT_TERM("1", ask(self->me, a, PERCH_OK));
	EXPECT_TERM("2", ask(self->me, a, PERCH_OK));
	EXPECT_TERM("1", ask(self->me, b, PERCH_OK));
}

TEST_F(spawning, a_stale_pid_never_reaches_the_actor_that_has_its_slot)
{
	perch_term stale[200];
	int reused = 0;

	/* Slots come back to a spawner a chain at a time. */
	for (size_t round = 0; round < 3 * ARRAY_SIZE(stale); round++) {
		perch_term pid = spawn_on(self->me, 0, &counter, PERCH_NIL);

		for (size_t i = 0; i < min(round, ARRAY_SIZE(stale)); i++) {
			if (actor_slot(stale[i]) != actor_slot(pid))
				continue;
			reused++;
			EXPECT_FALSE(perch_alive(stale[i]));
			EXPECT_EQ(-ESRCH,
				  perch_call(self->me, stale[i], PERCH_OK, PATIENCE_MS, NULL));
		}
		ASSERT_EQ(PERCH_SMALL(1), ask(self->me, pid, PERCH_ATOM("stop")));
		if (round < ARRAY_SIZE(stale))
			stale[round] = pid;
	}
	EXPECT_GT(reused, 0);
}

TEST_F(spawning, one_spawner_s_children_use_every_scheduler)
{
	int64_t leaves, schedulers = 0, mask;

	/* A scheduler's thread may be slow to ask for work on a loaded machine. */
	for (int tries = 0; tries < 100 && schedulers != 7; tries++) {
		spawn_on(self->me, 0, &tree,
			 perch_format(self->me, "{~p, 4}", perch_self(self->me)));
		ASSERT_NE(PERCH_NONE,
			  perch_receive_match(self->me, PATIENCE_MS, "{~i, ~i}", &leaves, &mask));
		ASSERT_EQ(256, leaves);
		schedulers |= mask;
	}
	EXPECT_EQ(7, schedulers);
}

TEST_F(spawning, waiting_for_init_gives_its_failure_and_leaves_no_bond)
{
	const struct perch_spawn_options *options =
		PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_WAIT | PERCH_SPAWN_LINK |
					     PERCH_SPAWN_MONITOR);
	perch_term result;

	EXPECT_EQ(-ESRCH,
		  perch_spawn_with(self->me, &starter, perch_format(self->me, "{exit, why}"),
				   options, &result));
	EXPECT_TERM("why", result);
	EXPECT_EQ(-ETIMEDOUT,
		  perch_spawn_with(self->me, &starter, PERCH_ATOM("hang"),
				   PERCH_SPAWN_OPTIONS(.flags = options->flags, .timeout_ms = 5),
				   NULL));
	EXPECT_EQ(PERCH_NONE, perch_receive(self->me, 20));
	ASSERT_EQ(0, perch_spawn_with(self->me, &starter, PERCH_OK, options, &result));
	EXPECT_TRUE(perch_alive(perch_tuple_at(result, 0)));
}

TEST_F(spawning, terminate_runs_after_a_return_or_an_exit_but_not_a_kill)
{
	perch_term pid, ref;

	ASSERT_EQ(0, perch_register(self->me, PERCH_ATOM("test")));
	perch_spawn(self->me, &runner, PERCH_OK);
	EXPECT_TERM("{terminate,normal}", perch_receive(self->me, PATIENCE_MS));
	perch_spawn(self->me, &runner, perch_format(self->me, "{exit, {bad, 1}}"));
	EXPECT_TERM("{terminate,{bad,1}}", perch_receive(self->me, PATIENCE_MS));
	pid = perch_spawn(self->me, &runner, PERCH_ATOM("hang"));
	ref = perch_monitor(self->me, pid);
	perch_kill(self->me, pid);
	EXPECT_TERM("killed", await_down(self->me, ref));
	EXPECT_EQ(PERCH_NONE, perch_receive(self->me, 0));
}

static void count_stacks(struct sched *sched, struct actor *actor, void *count)
{
	if (actor->behaviour == &counter)
		atomic_fetch_add((_Atomic int *)count + !!actor->activation, 1);
}

TEST_F(spawning, an_idle_actor_holds_no_stack)
{
	_Atomic int without_and_with[2] = {};

	for (int i = 0; i < 3000; i++)
		ASSERT_TRUE(ask(self->me, perch_spawn(self->me, &counter, PERCH_NIL), PERCH_OK));
	ASSERT_EQ(0, actor_visit(self->me, PERCH_NONE, count_stacks, without_and_with));
	/* One that has lost its scheduler to a stand-in keeps its stack until it is back. */
	EXPECT_GE(atomic_load(&without_and_with[0]), 2997);
	EXPECT_EQ(3000, without_and_with[0] + without_and_with[1]);
}

TEST_F(spawning, bad_options_are_refused)
{
	struct {
		struct perch_spawn_options known;
		uint64_t newer;
	} grown = { .known.size = sizeof(grown) };

	EXPECT_EQ(0, perch_spawn_with(self->me, &counter, PERCH_NIL, &grown.known, NULL));
	grown.newer = 1;
	EXPECT_EQ(-EINVAL, perch_spawn_with(self->me, &counter, PERCH_NIL, &grown.known, NULL));
	EXPECT_EQ(PERCH_NONE, spawn_on(self->me, 3, &counter, PERCH_NIL));
	EXPECT_EQ(PERCH_NONE, perch_spawn(self->me, NULL, PERCH_NIL));
	EXPECT_EQ(PERCH_NONE, perch_spawn(self->me, &starter, PERCH_NONE));
	EXPECT_EQ(-EINVAL, perch_spawn_with(self->me, &counter, PERCH_NIL,
					    PERCH_SPAWN_OPTIONS(.flags = 1u << 30), NULL));
}

RUNTIME_FIXTURE(small_table, .schedulers = 1, .max_actors = 100)

TEST_F(small_table, running_out_of_actors_fails_that_spawn_alone)
{
	perch_term pid = PERCH_NONE, last = PERCH_NONE;
	int count = 1, err;

	while (!(err = perch_spawn_with(self->me, &counter, PERCH_NIL, NULL, &pid))) {
		last = pid;
		count++;
	}
	EXPECT_EQ(-EAGAIN, err);
	EXPECT_EQ(100, count);
	EXPECT_TERM("1", ask(self->me, last, PERCH_OK));
}

TEST_F(small_table, slots_freed_on_one_scheduler_serve_a_spawner_on_another)
{
	for (int i = 0; i < 1000; i++) {
		perch_term result;

		ASSERT_EQ(0, perch_spawn_with(self->me, &counter, PERCH_NIL,
					      PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_MONITOR),
					      &result));
		perch_kill(self->me, perch_tuple_at(result, 0));
		ASSERT_NE(PERCH_NONE, await_down(self->me, perch_tuple_at(result, 1)));
	}
}

TEST_HARNESS_MAIN
