/*
 * Order and exactly-once delivery while everything moves. Talkers send numbered signals of every
 * shape and kind to listeners, which check each number and echo some. Both keep changing scheduler,
 * going to private threads and getting stuck. PERCH_SEED chooses other choices.
 */
#include <unistd.h>

#include "actor/fixture.h"
#include "sched/sched.h"
#include "term/random.h"

#define SCHEDULERS 16
#define TALKERS 24
#define LISTENERS 24
#define SIGNALS_EACH 84000
#define ECHO_EVERY 8
/* One signal in so many is followed by an upheaval of its sender, and as often of its receiver. */
#define UPHEAVAL_ODDS (HAVE_TSAN ? 1000 : 200)
#define TIMER_MS 2

struct talker {
	struct term_random random;
	int64_t id;
	perch_term listeners[LISTENERS];
	int64_t sent[LISTENERS], echoed[LISTENERS];
};

struct listener {
	struct term_random random;
	int64_t id, talkers_left, timers_pending;
	perch_term talkers[TALKERS];
	int64_t heard[TALKERS];
};

static _Atomic uint64_t private_stays;

static void upheave(struct perch_actor *self, struct term_random *random)
{
	uint64_t choice = random_below(random, 100);

	if (choice < 2) {
		usleep(4000);
	} else if (choice < 4) {
		REQUIRE(self, !perch_bind(self, PERCH_PRIVATE_THREAD));
		private_stays++;
	} else if (choice < 6) {
		perch_set_schedulers_online(1 + random_below(random, SCHEDULERS));
	} else if (choice < 12) {
		perch_set_priority(self, random_below(random, 4));
	} else {
		REQUIRE(self, !perch_bind(self, (int)random_below(random, SCHEDULERS)));
		if (choice % 2)
			REQUIRE(self, !perch_bind(self, PERCH_ANY_SCHEDULER));
	}
}

static void sometimes_upheave(struct perch_actor *self, struct term_random *random)
{
	if (!random_below(random, UPHEAVAL_ODDS))
		upheave(self, random);
}

/* A stamp is a sequence number and, below it, who gave it. */
static perch_term stamp(int64_t sequence, int64_t id)
{
	return PERCH_SMALL(sequence * 256 + id);
}

static void hear(struct perch_actor *self, perch_term term)
{
	struct listener *listener = perch_state(self);
	int64_t number, from;

	REQUIRE(self, perch_get_int(perch_tuple_at(term, 0) ?: term, &number));
	from = number % 256;
	REQUIRE(self, number / 256 == listener->heard[from]);
	if (++listener->heard[from] % ECHO_EVERY == 0)
		REQUIRE(self, !perch_send(self, listener->talkers[from],
					  stamp(listener->heard[from], listener->id)));
	sometimes_upheave(self, &listener->random);
}

static perch_term hear_call(struct perch_actor *self, perch_term request)
{
	hear(self, request);
	return request;
}

static void greet(struct perch_actor *self, int64_t id, perch_term talker)
{
	struct listener *listener = perch_state(self);

	listener->talkers[id] = talker;
	REQUIRE(self, id % 2 ? !perch_link(self, talker) : !!perch_monitor(self, talker));
	listener->timers_pending++;
	REQUIRE(self, perch_send_after(self, TIMER_MS, perch_self(self),
				       perch_format(self, "{timer, ~u}", perch_now_ns())) > 0);
}

/* A talker's reason for ending is how much it sent to each, all of which must have come first. */
static void take_leave(struct perch_actor *self, perch_term reason)
{
	struct listener *listener = perch_state(self);
	perch_term counts;
	int64_t id;

	REQUIRE(self, perch_match(reason, "{sent, ~i, ~t}", &id, &counts));
	REQUIRE(self, perch_tuple_at(counts, listener->id) == PERCH_SMALL(listener->heard[id]));
	listener->talkers_left--;
}

static void hear_message(struct perch_actor *self, perch_term message)
{
	struct listener *listener = perch_state(self);
	perch_term term;
	int64_t n;

	if (!perch_is_atom(perch_tuple_at(message, 0))) {
		hear(self, message);
	} else if (perch_match(message, "{'EXIT', _, {_, _}}")) {
		hear(self, perch_tuple_at(message, 2));
	} else if (perch_match(message, "{hello, ~i, ~p}", &n, &term)) {
		greet(self, n, term);
	} else if (perch_match(message, "{timer, ~i}", &n)) {
		REQUIRE(self, perch_now_ns() >= (uint64_t)n + TIMER_MS * NSEC_PER_MSEC);
		listener->timers_pending--;
	} else {
		take_leave(self, perch_tuple_at(message, perch_tuple_size(message) - 1));
	}
	if (!listener->talkers_left && !listener->timers_pending)
		perch_stop(self, PERCH_NORMAL);
}

static void listener_init(struct perch_actor *self, perch_term id)
{
	struct listener *listener = perch_state(self);

	listener->id = perch_small_value(id);
	listener->random.state = test_seed() * 1000 + 500 + listener->id;
	listener->talkers_left = TALKERS;
	perch_trap_exit(self, true);
}

PERCH_BEHAVIOUR(listener, .state_size = sizeof(struct listener), .init = listener_init,
		.message = hear_message, .cast = hear, .call = hear_call);

static perch_term shape(struct perch_actor *self, struct term_random *random, perch_term n)
{
	static const char bytes[200] = "counted, not copied";

	switch (random_below(random, 16)) {
	case 0:
		return perch_tuple(self, n, n, n, n, n, n, n, n, n, n);
	case 1:
		return perch_tuple(self, n, n, n, n, n, n, n, n, n, n, n, n, n);
	case 2:
		return perch_format(self, "{~t, [1.5, #{key => ~b}]}", n, bytes, sizeof(bytes));
	case 3 ... 8:
		return perch_tuple(self, n, perch_self(self));
	default:
		return n;
	}
}

static void say(struct perch_actor *self, struct talker *talker, unsigned int to)
{
	perch_term pid = talker->listeners[to], n = stamp(talker->sent[to]++, talker->id), reply;
	perch_term term = shape(self, &talker->random, n);
	uint64_t choice = random_below(&talker->random, 1000);

	if (choice < 4) {
		REQUIRE(self, !perch_call(self, pid, term, PERCH_INFINITY, &reply));
		REQUIRE(self, perch_equal(term, reply));
	} else if (choice < 50) {
		REQUIRE(self, !perch_send_exit(self, pid, perch_tuple(self, n, term)));
	} else if (choice < 200) {
		REQUIRE(self, !perch_cast(self, pid, term));
	} else {
		REQUIRE(self, !perch_send(self, pid, term));
	}
	if (choice == 998)
		REQUIRE(self, perch_demonitor(self, perch_monitor(self, pid), false));
	if (choice == 999)
		REQUIRE(self, !perch_suspend(self, pid) && !perch_resume(self, pid));
}

static void take_echo(struct perch_actor *self, struct talker *talker, perch_term echo)
{
	int64_t number;

	REQUIRE(self, perch_get_int(echo, &number));
	talker->echoed[number % 256] += ECHO_EVERY;
	REQUIRE(self, number / 256 == talker->echoed[number % 256]);
}

/* Stays until every listener has watched it and echoed all, then says how much it sent. */
static void sign_off(struct perch_actor *self, struct talker *talker)
{
	perch_term counts[LISTENERS];

	for (int to = 0; to < LISTENERS; to++) {
		while (talker->sent[to] - talker->echoed[to] >= ECHO_EVERY)
			take_echo(self, talker, perch_receive(self, PERCH_INFINITY));
	}
	for (int to = 0; to < LISTENERS; to++) {
		REQUIRE(self, !perch_send(self, talker->listeners[to],
					  stamp(talker->sent[to]++, talker->id)));
		counts[to] = PERCH_SMALL(talker->sent[to]);
	}
	perch_exit(self, perch_format(self, "{sent, ~i, ~t}", talker->id,
				      perch_tuple_from(self, counts, LISTENERS)));
}

static void talk(struct perch_actor *self, perch_term argument)
{
	struct talker *talker = perch_state(self);
	unsigned int to = 0;
	perch_term echo;

	talker->id = perch_small_value(perch_tuple_at(argument, 0));
	talker->random.state = test_seed() * 1000 + talker->id;
	for (int i = 0; i < LISTENERS; i++) {
		talker->listeners[i] = perch_tuple_at(perch_tuple_at(argument, 1), i);
		REQUIRE(self, !perch_send(self, talker->listeners[i],
					  perch_format(self, "{hello, ~i, ~p}", talker->id,
						       perch_self(self))));
	}
	for (int i = 0; i < SIGNALS_EACH; i++) {
		if (!random_below(&talker->random, 4))
			to = random_below(&talker->random, LISTENERS);
		say(self, talker, to);
		sometimes_upheave(self, &talker->random);
		if (i % 256)
			continue;
		while ((echo = perch_receive(self, 0)))
			take_echo(self, talker, echo);
		perch_collect(self);
	}
	sign_off(self, talker);
}

PERCH_BEHAVIOUR(talker, .state_size = sizeof(struct talker), .run = talk);

RUNTIME_FIXTURE(stress, .schedulers = SCHEDULERS, .stuck_ms = 1, .max_stand_ins = 8)

static perch_term start_listener(struct perch_actor *self, int id)
{
	struct perch_spawn_options options = { .size = sizeof(options),
					       .flags = PERCH_SPAWN_MONITOR | PERCH_SPAWN_WAIT };
	perch_term result;

	if (id % 6 == 0)
		options.limits = (struct perch_limits){ .mailbox_length = 200,
							.overflow = PERCH_OVERFLOW_WAIT,
							.wait_ms = 10 * PATIENCE_MS };
	perch_spawn_with(self, &listener, PERCH_SMALL(id), &options, &result);
	return perch_tuple_at(result, 0);
}

TEST_F(stress, every_signal_arrives_once_and_in_order)
{
	uint64_t migrations = 0, stand_ins = 0;
	perch_term listeners[LISTENERS], all, reason;

	for (int id = 0; id < LISTENERS; id++)
		listeners[id] = start_listener(self->me, id);
	all = perch_tuple_from(self->me, listeners, LISTENERS);
	for (int id = 0; id < TALKERS; id++)
		ASSERT_EQ(0, perch_spawn_with(
				     self->me, &talker, perch_tuple(self->me, PERCH_SMALL(id), all),
				     PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_MONITOR), NULL));
	for (int ended = 0; ended < TALKERS + LISTENERS; ended++) {
		reason = perch_tuple_at(perch_receive(self->me, 3 * PATIENCE_MS), 4);
		if (reason != PERCH_NORMAL && !perch_match(reason, "{sent, _, _}")) {
			EXPECT_TERM("normal", reason);
			return;
		}
	}
	for (unsigned int id = 0; id < SCHEDULERS; id++) {
		migrations += sched_by_id(id)->stats.migrations;
		stand_ins += sched_by_id(id)->stats.stand_ins;
	}
	TH_LOG("seed %lu: %d signals, %lu migrations, %lu stand-ins, %lu private threads",
	       test_seed(), TALKERS * SIGNALS_EACH, migrations, stand_ins, (uint64_t)private_stays);
	EXPECT_LT(1000, migrations);
	EXPECT_LT(0, stand_ins);
	EXPECT_LT(0, atomic_load(&private_stays));
}

static void carry(struct perch_actor *self, perch_term to)
{
	perch_send(self, to, PERCH_ATOM("first"));
	perch_send(self, to, PERCH_ATOM("last"));
}

PERCH_BEHAVIOUR(courier, .run = carry);

/* Keeps a scheduler's rounds long, so that its batches wait. */
static void churn(struct perch_actor *self, perch_term unused __maybe_unused)
{
	for (;;)
		perch_yield(self);
}

PERCH_BEHAVIOUR(churner, .run = churn);

static void watch_couriers(struct perch_actor *self, perch_term unused __maybe_unused)
{
	perch_trap_exit(self, true);
	for (int i = 0; i < 300; i++) {
		perch_term pid = spawn_on(self, 1, &courier, perch_self(self));

		while (perch_alive(pid))
			perch_yield(self);
		if (i % 3 == 0) {
			REQUIRE(self, perch_call(self, pid, PERCH_OK, PATIENCE_MS, NULL) == -ESRCH);
			REQUIRE(self, perch_receive(self, 0) == PERCH_ATOM("first"));
			REQUIRE(self, perch_receive(self, 0) == PERCH_ATOM("last"));
			continue;
		}
		REQUIRE(self, i % 2 ? !perch_link(self, pid) : !!perch_monitor(self, pid));
		REQUIRE(self, perch_receive(self, PATIENCE_MS) == PERCH_ATOM("first"));
		REQUIRE(self, perch_receive(self, PATIENCE_MS) == PERCH_ATOM("last"));
		REQUIRE(self, perch_is_tuple(perch_receive(self, PATIENCE_MS)));
	}
}

PERCH_BEHAVIOUR(watcher, .run = watch_couriers);

TEST_F(stress, noproc_comes_after_the_last_message)
{
	perch_term result;

	spawn_on(self->me, 1, &churner, PERCH_NIL);
	ASSERT_EQ(0, perch_spawn_with(self->me, &watcher, PERCH_NIL,
				      PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_MONITOR |
								   PERCH_SPAWN_BOUND),
				      &result));
	EXPECT_TERM("normal", await_down(self->me, perch_tuple_at(result, 1)));
}

static void wander(struct perch_actor *self, perch_term number)
{
	struct term_random random = { .state = test_seed() * 100000 + perch_small_value(number) };

	for (;;) {
		upheave(self, &random);
		perch_send_after(self, 1, perch_self(self), PERCH_OK);
		perch_receive(self, (int64_t)random_below(&random, 2));
	}
}

PERCH_BEHAVIOUR(wanderer, .run = wander);

/* The fixture finds what a kill leaks, and half of the wanderers are left to the runtime's stop. */
TEST_F(stress, a_kill_finds_its_actor_wherever_it_is)
{
	perch_term pids[32];

	for (int wave = 0; wave < 40; wave++) {
		for (int i = 0; i < 32; i++)
			pids[i] = perch_spawn(self->me, &wanderer, PERCH_SMALL(wave * 32 + i));
		perch_sleep(self->me, wave % 8);
		for (int i = 0; i < (wave < 39 ? 32 : 16); i++) {
			perch_term ref = perch_monitor(self->me, pids[i]);

			perch_kill(self->me, pids[i]);
			EXPECT_TERM("killed", await_down(self->me, ref));
		}
	}
}

TEST_HARNESS_MAIN
