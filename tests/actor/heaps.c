/* What a handler keeps, and what it collects. */
#include "actor/fixture.h"

static void start_empty(struct perch_actor *self, perch_term argument)
{
	perch_keep(self, perch_map(self));
}

static perch_term store(struct perch_actor *self, perch_term request)
{
	perch_term key, value;

	if (perch_match(request, "{put, ~t, ~t}", &key, &value)) {
		perch_keep(self, perch_map_put(self, perch_kept(self), key, value));
		return PERCH_OK;
	}
	return perch_map_get(perch_kept(self), request) ?: PERCH_UNDEFINED;
}

PERCH_BEHAVIOUR(dictionary, .init = start_empty, .call = store);

/* Sums the first elements of what it receives, without ever returning to the runtime. */
static void sum_for_ever(struct perch_actor *self, perch_term argument)
{
	perch_term total = perch_tuple(self, PERCH_SMALL(0)), message;

	while ((message = perch_receive(self, PERCH_INFINITY)) != PERCH_ATOM("stop")) {
		total = perch_tuple(self, perch_add(self, perch_tuple_at(total, 0),
						    perch_tuple_at(message, 0)));
		perch_collect(self, &total);
		perch_send(self, perch_tuple_at(argument, 0), total);
	}
}

PERCH_BEHAVIOUR(summer, .run = sum_for_ever);

RUNTIME_FIXTURE(heaps, .schedulers = 2)

TEST_F(heaps, the_kept_term_survives_and_its_garbage_goes)
{
	perch_term pid = perch_spawn(self->me, &dictionary, PERCH_NIL);
	size_t before = mem_live_bytes();
	char bytes[4096] = {};

	for (int i = 0; i < 10000; i++) {
		ASSERT_EQ(PERCH_OK, ask(self->me, pid,
					perch_format(self->me, "{put, {key, ~i}, [~i, ~b]}",
						     i % 100, i, bytes, sizeof(bytes))));
		ASSERT_EQ(0, perch_collect(self->me));
	}
	EXPECT_LT(mem_live_bytes(), before + (8 << 20));
	for (int key = 0; key < 100; key++)
		EXPECT_EQ(PERCH_SMALL(9900 + key),
			  perch_head(ask(self->me, pid, perch_format(self->me, "{key, ~i}", key))));
}

TEST_F(heaps, an_endless_handler_stays_small_by_collecting)
{
	perch_term pid = perch_spawn(self->me, &summer,
				     perch_tuple(self->me, perch_self(self->me)));
	size_t before = mem_live_bytes();
	char bytes[4096] = {};

	for (int64_t i = 1; i <= 5000; i++) {
		perch_send(self->me, pid,
			   perch_format(self->me, "{~i, ~b}", i, bytes, sizeof(bytes)));
		ASSERT_EQ(PERCH_SMALL(i * (i + 1) / 2),
			  perch_tuple_at(perch_receive(self->me, PATIENCE_MS), 0));
		ASSERT_EQ(0, perch_collect(self->me));
	}
	EXPECT_LT(mem_live_bytes(), before + (1 << 20));
}

TEST_HARNESS_MAIN
