/* Sending and receiving: order, shapes, casts, names and selective receive. */
#include "actor/fixture.h"
#include "term/random.h"

static void bounce(struct perch_actor *self, perch_term message)
{
	perch_send(self, perch_kept(self), message);
}

static void bounce_cast(struct perch_actor *self, perch_term message)
{
	bounce(self, perch_tuple(self, PERCH_ATOM("cast"), message));
}

static void remember(struct perch_actor *self, perch_term argument)
{
	perch_keep(self, argument);
}

/* Each passes what it gets to its argument. */
PERCH_BEHAVIOUR(relay, .init = remember, .message = bounce);
PERCH_BEHAVIOUR(cast_relay, .init = remember, .message = bounce, .cast = bounce_cast);

/* Answers with the next message that is a pair. A relay in the request is first sent some terms. */
static perch_term next_pair(struct perch_actor *self, perch_term request)
{
	perch_term relay_pid, terms = PERCH_NIL, term;
	bool relayed = perch_match(request, "{~p, ~l}", &relay_pid, &terms);

	perch_list_for_each(term, terms)
		perch_send(self, relay_pid, term);
	return perch_receive_match(self, relayed ? PATIENCE_MS : perch_small_value(request), "{_, _}") ?:
		       PERCH_FALSE;
}

PERCH_BEHAVIOUR(chooser, .init = remember, .call = next_pair, .message = bounce);

RUNTIME_FIXTURE(messages, .schedulers = 2)

/* A chain that crosses both ways between the schedulers, and has one local hop. */
static perch_term spawn_chain(struct perch_actor *self)
{
	static const unsigned int schedulers[] = { 0, 1, 1, 0 };
	perch_term next = perch_self(self);

	for (size_t i = 0; i < ARRAY_SIZE(schedulers); i++)
		next = spawn_on(self, schedulers[i], &relay, next);
	return next;
}

TEST_F(messages, tuples_of_every_length_keep_their_order)
{
	perch_term chain = spawn_chain(self->me), elements[20];

	for (int i = 0; i < 20000; i++) {
		for (int j = 0; j < i % 20; j++)
			elements[j] = PERCH_SMALL(i + j);
		ASSERT_EQ(0, perch_send(self->me, chain,
					perch_tuple_from(self->me, elements, i % 20)));
		ASSERT_EQ(0, perch_send(self->me, chain, PERCH_SMALL(i)));
	}
	for (int i = 0; i < 20000; i++) {
		perch_term tuple = perch_receive(self->me, PATIENCE_MS);

		ASSERT_EQ((size_t)i % 20, perch_tuple_size(tuple));
		for (int j = 0; j < i % 20; j++)
			ASSERT_EQ(PERCH_SMALL(i + j), perch_tuple_at(tuple, j));
		ASSERT_EQ(PERCH_SMALL(i), perch_receive(self->me, PATIENCE_MS));
	}
}

TEST_F(messages, random_terms_arrive_whole)
{
	perch_term chain = spawn_chain(self->me);
	struct term_random random = { .state = 1, .kinds = RANDOM_ALL };

	for (int i = 0; i < 1000; i++) {
		perch_term term = random_term(&random, &self->me->heap, 40);

		ASSERT_EQ(0, perch_send(self->me, chain, term));
		ASSERT_TRUE(perch_equal(term, perch_receive(self->me, PATIENCE_MS)));
		ASSERT_EQ(0, perch_collect(self->me));
	}
}

TEST_F(messages, a_large_binary_is_shared_and_not_copied)
{
	void *bytes;
	perch_term binary = perch_binary_new(self->me, 1 << 20, &bytes);

	memset(bytes, 7, 1 << 20);
	ASSERT_EQ(0, perch_send(self->me, spawn_chain(self->me), binary));
	EXPECT_EQ(bytes, perch_binary_data(perch_receive(self->me, PATIENCE_MS)));
}

TEST_F(messages, a_cast_has_its_own_callback_if_there_is_one)
{
	perch_term me = perch_self(self->me);

	perch_cast(self->me, perch_spawn(self->me, &cast_relay, me), PERCH_OK);
	EXPECT_TERM("{cast,ok}", perch_receive(self->me, PATIENCE_MS));
	perch_cast(self->me, perch_spawn(self->me, &relay, me), PERCH_OK);
	EXPECT_TERM("ok", perch_receive(self->me, PATIENCE_MS));
}

TEST_F(messages, selective_receive_leaves_the_rest_in_order)
{
	perch_term me = perch_self(self->me);
	int64_t n = 0;

	perch_send(self->me, me, PERCH_SMALL(1));
	perch_send(self->me, me, PERCH_SMALL(2));
	perch_send_after(self->me, 5, me, perch_format(self->me, "{late, 3}"));
	EXPECT_TERM("{late,3}", perch_receive_match(self->me, PATIENCE_MS, "{late, ~i}", &n));
	EXPECT_EQ(3, n);
	EXPECT_EQ(PERCH_NONE, perch_receive_match(self->me, 2, "never"));
	perch_send(self->me, me, PERCH_SMALL(4));
	EXPECT_TERM("1", perch_receive(self->me, 0));
	EXPECT_TERM("2", perch_receive(self->me, 0));
	EXPECT_TERM("4", perch_receive(self->me, 0));
	EXPECT_EQ(PERCH_NONE, perch_receive(self->me, 0));
}

TEST_F(messages, what_a_handler_skips_reaches_its_callback_afterwards)
{
	perch_term pid = perch_spawn(self->me, &chooser, perch_self(self->me));
	perch_term sender = perch_spawn(self->me, &relay, pid);

	EXPECT_TERM("{a,b}",
		    ask(self->me, pid, perch_format(self->me, "{~p, [1, 2, {a, b}, 3]}", sender)));
	for (int i = 1; i <= 3; i++)
		EXPECT_EQ(PERCH_SMALL(i), perch_receive(self->me, PATIENCE_MS));
	EXPECT_TERM("false", ask(self->me, pid, PERCH_SMALL(1)));
}

static bool count_looks(perch_term message, void *looks)
{
	++*(int *)looks;
	return message == PERCH_OK;
}

TEST_F(messages, a_waiting_receive_looks_at_each_message_once)
{
	perch_term me = perch_self(self->me);
	int looks = 0;

	for (int i = 0; i < 100; i++)
		perch_send_after(self->me, i / 10, me, PERCH_SMALL(i));
	perch_send_after(self->me, 20, me, PERCH_OK);
	EXPECT_EQ(PERCH_OK, perch_receive_if(self->me, PATIENCE_MS, count_looks, &looks));
	EXPECT_EQ(101, looks);
}

TEST_F(messages, a_reply_passes_a_long_mailbox)
{
	perch_term pid = perch_spawn(self->me, &chooser, perch_self(self->me));

	for (int i = 0; i < 10000; i++)
		perch_send(self->me, perch_self(self->me), PERCH_SMALL(i));
	EXPECT_TERM("false", ask(self->me, pid, PERCH_SMALL(0)));
	for (int i = 0; i < 10000; i++)
		ASSERT_EQ(PERCH_SMALL(i), perch_receive(self->me, 0));
}

TEST_F(messages, a_long_mailbox_of_simple_messages_is_compact)
{
	size_t before = mem_live_bytes();

	for (int i = 0; i < 100000; i++)
		ASSERT_EQ(0, perch_send(self->me, perch_self(self->me), PERCH_SMALL(i)));
	EXPECT_LT(mem_live_bytes(), before + (size_t)100000 * 12);
	EXPECT_TERM("99999", perch_receive_match(self->me, 0, "99999"));
	for (int i = 0; i < 99999; i++)
		ASSERT_EQ(PERCH_SMALL(i), perch_receive(self->me, 0));
}

TEST_F(messages, a_name_has_one_owner_until_that_ends)
{
	perch_term name = PERCH_ATOM("relay"), me = perch_self(self->me), pid, ref;

	EXPECT_EQ(-ESRCH, perch_send(self->me, name, PERCH_OK));
	ASSERT_EQ(0,
		  perch_spawn_with(self->me, &relay, me, PERCH_SPAWN_OPTIONS(.name = name), &pid));
	EXPECT_EQ(pid, perch_whereis(name));
	EXPECT_EQ(-EEXIST, perch_register(self->me, name));
	EXPECT_EQ(-EEXIST,
		  perch_spawn_with(self->me, &relay, me, PERCH_SPAWN_OPTIONS(.name = name), NULL));
	EXPECT_EQ(0, perch_send(self->me, name, PERCH_OK));
	EXPECT_EQ(0,
		  perch_send(self->me, perch_tuple(self->me, name, perch_node_of(me)), PERCH_TRUE));
	EXPECT_EQ(PERCH_OK, perch_receive(self->me, PATIENCE_MS));
	EXPECT_EQ(PERCH_TRUE, perch_receive(self->me, PATIENCE_MS));

	ref = perch_monitor(self->me, pid);
	perch_kill(self->me, pid);
	EXPECT_TERM("killed", await_down(self->me, ref));
	EXPECT_EQ(0, perch_register(self->me, name));
	EXPECT_EQ(-EALREADY, perch_register(self->me, PERCH_ATOM("second")));
	perch_unregister(self->me);
	EXPECT_EQ(PERCH_NONE, perch_whereis(name));
}

TEST_F(messages, bad_arguments_are_refused)
{
	perch_term me = perch_self(self->me);

	EXPECT_EQ(-EINVAL, perch_send(self->me, me, PERCH_NONE));
	EXPECT_EQ(-EINVAL, perch_send(self->me, PERCH_NONE, PERCH_OK));
	EXPECT_EQ(-EINVAL, perch_send(self->me, PERCH_SMALL(1), PERCH_OK));
	EXPECT_EQ(-EINVAL, perch_register(self->me, PERCH_SMALL(1)));
	EXPECT_EQ(PERCH_NONE, perch_receive(self->me, 0));
}

TEST_HARNESS_MAIN
