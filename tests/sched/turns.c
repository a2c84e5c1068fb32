/* Whose turn it is on one scheduler: priorities, round robin, and those just woken. */
#include "actor/fixture.h"

#define TURNS 100

/* Only actors of the one scheduler touch these, until the test has heard of their end. */
static char turns[16 * TURNS];
static size_t turn_count;
static bool started = true;

static void take_turns(struct perch_actor *self, perch_term letter)
{
	while (!started)
		perch_pass(self);
	for (int i = 0; i < TURNS; i++) {
		turns[turn_count++] = (char)perch_small_value(letter);
		perch_pass(self);
	}
}

PERCH_BEHAVIOUR(taker, .run = take_turns);

static perch_term start(struct perch_actor *self, const struct perch_behaviour *behaviour,
			enum perch_priority priority, perch_term argument)
{
	perch_term result;

	perch_spawn_with(self, behaviour, argument,
			 PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_MONITOR, .priority = priority),
			 &result);
	return result;
}

/* Runs a taker for each {Letter, Priority}. None starts before all are there. */
static void direct(struct perch_actor *self, perch_term cast)
{
	perch_term role;

	perch_list_for_each(role, cast)
		start(self, &taker, perch_small_value(perch_tuple_at(role, 1)),
		      perch_tuple_at(role, 0));
	started = true;
	perch_list_for_each(role, cast)
		perch_receive(self, PATIENCE_MS);
}

PERCH_BEHAVIOUR(director, .run = direct);

/* No handler here is stuck, however the kernel treats its thread. */
RUNTIME_FIXTURE(one, .schedulers = 1, .stuck_ms = 1000000)

static perch_term run_to_end(struct perch_actor *self, const struct perch_behaviour *behaviour,
			     enum perch_priority priority, perch_term argument)
{
	return await_down(self, perch_tuple_at(start(self, behaviour, priority, argument), 1));
}

/* Each letter of @letters is an actor, whose priority is at the same place in @priorities. */
static void play(struct perch_actor *self, const char *letters,
		 const enum perch_priority *priorities)
{
	perch_term cast = PERCH_NIL;

	started = false;
	turn_count = 0;
	memset(turns, 0, sizeof(turns));
	for (size_t i = strlen(letters); i--;)
		cast = perch_cons(
			self, perch_format(self, "{~i, ~i}", letters[i], (int)priorities[i]), cast);
	run_to_end(self, &director, PERCH_PRIORITY_MAX, cast);
}

TEST_F(one, max_comes_before_high_and_high_before_the_rest)
{
	play(self->me, "lnhm",
	     (enum perch_priority[]){ PERCH_PRIORITY_LOW, PERCH_PRIORITY_NORMAL,
				      PERCH_PRIORITY_HIGH, PERCH_PRIORITY_MAX });
	EXPECT_EQ(TURNS, strspn(turns, "m"));
	EXPECT_EQ(TURNS, strspn(turns + TURNS, "h"));
	EXPECT_EQ(2 * TURNS, strspn(turns + 2 * TURNS, "nl"));
}

TEST_F(one, equals_take_turns)
{
	for (enum perch_priority each = 0; each <= PERCH_PRIORITY_MAX; each++) {
		play(self->me, "abc", (enum perch_priority[]){ each, each, each });
		ASSERT_EQ(3 * TURNS, turn_count);
		EXPECT_TRUE(turns[0] != turns[1] && turns[1] != turns[2] && turns[2] != turns[0]);
		EXPECT_EQ(0, memcmp(turns, turns + 3, 3 * TURNS - 3)) TH_LOG("%s", turns);
	}
}

TEST_F(one, low_has_one_turn_for_eight_of_normal)
{
	play(self->me, "ln", (enum perch_priority[]){ PERCH_PRIORITY_LOW, PERCH_PRIORITY_NORMAL });
	EXPECT_NE(NULL, strstr(turns, "lnnnnnnnnlnnnnnnnnlnnnnnnnnl")) TH_LOG("%s", turns);
}

static void send_back(struct perch_actor *self, perch_term peer)
{
	perch_send(self, peer, perch_self(self));
}

static void compute(struct perch_actor *self, perch_term unused __maybe_unused)
{
	for (;;)
		perch_yield(self);
}

PERCH_BEHAVIOUR(bouncer, .message = send_back);
PERCH_BEHAVIOUR(computer, .run = compute);

TEST_F(one, no_kind_of_normal_work_starves_low)
{
	perch_term hoarder = perch_spawn(self->me, &bouncer, PERCH_NIL);

	perch_spawn(self->me, &computer, PERCH_NIL);
	perch_send(self->me, perch_spawn(self->me, &bouncer, PERCH_NIL),
		   perch_spawn(self->me, &bouncer, PERCH_NIL));
	for (int i = 0; i < 1000; i++)
		perch_send(self->me, hoarder, hoarder);
	EXPECT_TERM("normal", run_to_end(self->me, &taker, PERCH_PRIORITY_LOW, PERCH_SMALL('l')));
}

static perch_term count_turns(struct perch_actor *self, perch_term unused __maybe_unused)
{
	return perch_uint(self, turn_count);
}

PERCH_BEHAVIOUR(teller, .call = count_turns);

static void call_past_the_queue(struct perch_actor *self, perch_term unused __maybe_unused)
{
	perch_term pid = perch_spawn(self, &teller, PERCH_NIL), before;

	for (int i = 0; i < 10; i++)
		perch_spawn(self, &taker, PERCH_SMALL('n'));
	for (int i = 0; i < TURNS / 2; i++) {
		perch_pass(self);
		before = perch_uint(self, turn_count);
		if (ask(self, pid, PERCH_OK) != before)
			perch_exit(self, PERCH_ATOM("overtaken"));
	}
}

PERCH_BEHAVIOUR(caller, .run = call_past_the_queue);

TEST_F(one, the_one_just_woken_runs_next)
{
	EXPECT_TERM("normal", run_to_end(self->me, &caller, PERCH_PRIORITY_NORMAL, PERCH_NIL));
}

static void note(struct perch_actor *self __maybe_unused, perch_term unused __maybe_unused)
{
	turn_count++;
}

PERCH_BEHAVIOUR(noter, .message = note);

static void wake_a_higher_one(struct perch_actor *self, perch_term unused __maybe_unused)
{
	perch_term pid = perch_tuple_at(start(self, &noter, PERCH_PRIORITY_HIGH, PERCH_NIL), 0);

	perch_send(self, pid, PERCH_OK);
	if (turn_count != 1)
		perch_exit(self, PERCH_ATOM("high_waited"));
	perch_set_priority(self, PERCH_PRIORITY_MAX);
	perch_send(self, pid, PERCH_OK);
	perch_pass(self);
	if (turn_count != 1)
		perch_exit(self, PERCH_ATOM("max_waited"));
}

PERCH_BEHAVIOUR(waker, .run = wake_a_higher_one);

TEST_F(one, a_higher_priority_cuts_in)
{
	EXPECT_TERM("normal", run_to_end(self->me, &waker, PERCH_PRIORITY_NORMAL, PERCH_NIL));
	EXPECT_EQ(-EINVAL, perch_set_priority(self->me, PERCH_PRIORITY_MAX + 1));
}

TEST_HARNESS_MAIN
