/* Where actors run: by their own wish, and by the balancer's. */
#include "fault/helpers.h"
#include "sched/sched.h"

#define SCHEDULERS 4
#define ACTORS 16

/* Where each actor of a test last saw itself. */
static _Atomic int seen_on[ACTORS];

static unsigned int schedulers_seen(int actors)
{
	unsigned int mask = 0;

	for (int i = 0; i < actors; i++)
		mask |= 1U << seen_on[i];
	return mask;
}

static perch_term obey(struct perch_actor *self, perch_term request)
{
	int64_t where;

	if (perch_match(request, "{bind, ~i}", &where))
		return perch_int(self, perch_bind(self, (int)where));
	return perch_int(self, request == PERCH_ATOM("tid") ? gettid() : perch_scheduler(self));
}

static void compute(struct perch_actor *self, perch_term index)
{
	for (;;) {
		seen_on[perch_small_value(index)] = perch_scheduler(self);
		perch_yield(self);
	}
}

PERCH_BEHAVIOUR(servant, .call = obey);
PERCH_BEHAVIOUR(computer, .run = compute);

RUNTIME_FIXTURE(four, .schedulers = SCHEDULERS)

static perch_term bind_it(struct perch_actor *self, perch_term pid, int where)
{
	return ask(self, pid, perch_format(self, "{bind, ~i}", where));
}

static int where_is(struct perch_actor *self, perch_term pid)
{
	return (int)perch_small_value(ask(self, pid, PERCH_OK));
}

TEST_F(four, an_actor_goes_where_it_binds_itself)
{
	perch_term pid = spawn_on(self->me, 2, &servant, PERCH_NIL);

	EXPECT_EQ(2, where_is(self->me, pid));
	for (int i = 0; i < 3 * SCHEDULERS; i++) {
		EXPECT_TERM("0", bind_it(self->me, pid, i % SCHEDULERS));
		EXPECT_EQ(i % SCHEDULERS, where_is(self->me, pid));
	}
	EXPECT_EQ(PERCH_SMALL(-EINVAL), bind_it(self->me, pid, SCHEDULERS));
	EXPECT_EQ(PERCH_SMALL(-EINVAL), bind_it(self->me, pid, -3));
	EXPECT_EQ(-EPERM, perch_bind(self->me, 0));
}

TEST_F(four, a_private_thread_lasts_as_long_as_its_actor_stays)
{
	perch_term pid, tid;

	ASSERT_EQ(0,
		  perch_spawn_with(self->me, &servant, PERCH_NIL,
				   PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_PRIVATE_THREAD), &pid));
	for (int i = 0; i < 5; i++) {
		EXPECT_EQ(PERCH_PRIVATE_THREAD, where_is(self->me, pid));
		tid = ask(self->me, pid, PERCH_ATOM("tid"));
		EXPECT_EQ(tid, ask(self->me, pid, PERCH_ATOM("tid")));
		EXPECT_TERM("0", bind_it(self->me, pid, PERCH_ANY_SCHEDULER));
		EXPECT_LE(0, where_is(self->me, pid));
		EXPECT_TRUE(EVENTUALLY(tgkill(getpid(), (int)perch_small_value(tid), 0)));
		EXPECT_TERM("0", bind_it(self->me, pid, PERCH_PRIVATE_THREAD));
	}
}

static void burst(struct perch_actor *self, perch_term unused __maybe_unused)
{
	for (int i = 0; i < ACTORS; i++)
		perch_spawn(self, &computer, PERCH_SMALL(i));
}

PERCH_BEHAVIOUR(spawner, .run = burst);

static bool evenly_spread(void)
{
	int count[SCHEDULERS] = {};

	for (int i = 0; i < ACTORS; i++) {
		if (++count[seen_on[i]] > ACTORS / SCHEDULERS)
			return false;
	}
	return true;
}

TEST_F(four, a_burst_spreads_evenly_over_those_online)
{
	perch_term bound = spawn_on(self->me, 3, &servant, PERCH_NIL);

	spawn_on(self->me, 0, &spawner, PERCH_NIL);
	EXPECT_TRUE(EVENTUALLY(evenly_spread()));
	ASSERT_EQ(0, perch_set_schedulers_online(2));
	EXPECT_TRUE(EVENTUALLY(schedulers_seen(ACTORS) == 3));
	EXPECT_EQ(3, where_is(self->me, bound));
	EXPECT_EQ(-EINVAL, perch_set_schedulers_online(0));
	EXPECT_EQ(-EINVAL, perch_set_schedulers_online(SCHEDULERS + 1));
	EXPECT_EQ(2, perch_schedulers_online());
	ASSERT_EQ(0, perch_set_schedulers_online(SCHEDULERS));
	EXPECT_TRUE(EVENTUALLY(evenly_spread()));
}

TEST_F(four, the_balancer_leaves_bound_actors_alone)
{
	uint64_t rounds = sched_by_id(1)->stats.rounds;

	for (int i = 0; i < ACTORS; i++)
		spawn_on(self->me, 1, &computer, PERCH_SMALL(i));
	EXPECT_TRUE(EVENTUALLY(sched_by_id(1)->stats.rounds > rounds + 2000));
	EXPECT_EQ(0, atomic_load(&sched_by_id(1)->stats.migrations));
	EXPECT_EQ(2, schedulers_seen(ACTORS));
}

static void keep_calling(struct perch_actor *self, perch_term server)
{
	perch_bind(self, PERCH_ANY_SCHEDULER);
	bind_it(self, server, PERCH_ANY_SCHEDULER);
	while (where_is(self, server) != perch_scheduler(self))
		perch_collect(self);
}

PERCH_BEHAVIOUR(client, .run = keep_calling);

TEST_F(four, actors_that_talk_to_each_other_meet)
{
	perch_term server = spawn_on(self->me, 3, &servant, PERCH_NIL), result;

	ASSERT_EQ(0, perch_spawn_with(self->me, &client, server,
				      PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_BOUND |
								   PERCH_SPAWN_MONITOR,
							  .scheduler = 1),
				      &result));
	EXPECT_TERM("normal", await_down(self->me, perch_tuple_at(result, 1)));
}

static void tick(struct perch_actor *self, perch_term index)
{
	perch_bind(self, PERCH_ANY_SCHEDULER);
	for (;;) {
		seen_on[perch_small_value(index)] = perch_scheduler(self);
		perch_sleep(self, 20);
	}
}

PERCH_BEHAVIOUR(ticker, .run = tick);

TEST_F(four, light_load_compacts_onto_one)
{
	for (int i = 0; i < SCHEDULERS; i++) {
		seen_on[i] = i;
		spawn_on(self->me, i, &ticker, PERCH_SMALL(i));
	}
	EXPECT_TRUE(EVENTUALLY(schedulers_seen(SCHEDULERS) == 1));
}

static uint64_t all_rounds(void)
{
	uint64_t rounds = 0;

	for (int id = 0; id < SCHEDULERS; id++)
		rounds += sched_by_id(id)->stats.rounds;
	return rounds;
}

static void count_rounds(struct perch_actor *self, perch_term parent)
{
	uint64_t before = all_rounds();

	for (int i = 0; i < 3; i++)
		perch_sleep(self, 100);
	perch_send(self, parent, perch_uint(self, all_rounds() - before));
}

PERCH_BEHAVIOUR(counter, .run = count_rounds);

static uint64_t idle_rounds(struct perch_actor *self)
{
	uint64_t rounds = UINT64_MAX;

	spawn_on(self, 0, &counter, perch_self(self));
	perch_get_uint(perch_receive(self, PATIENCE_MS), &rounds);
	return rounds;
}

TEST_F(four, idle_actors_and_a_timer_cause_next_to_no_rounds)
{
	for (int i = 0; i < 10000; i++)
		perch_spawn(self->me, &servant, PERCH_NIL);
	for (int id = 0; id < SCHEDULERS; id++)
		where_is(self->me, spawn_on(self->me, id, &servant, PERCH_NIL));
	/* On a loaded machine, the first count may still include their starts and moves. */
	EXPECT_TRUE(EVENTUALLY(idle_rounds(self->me) < 60));
}

TEST_HARNESS_MAIN
