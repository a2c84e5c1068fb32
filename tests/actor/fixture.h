/* A running runtime for each test, whose own thread is attached to it as self->me. */
#ifndef TESTS_ACTOR_FIXTURE_H
#define TESTS_ACTOR_FIXTURE_H

#include <perch/perch.h>

#include "common.h"
#include "mem/alloc.h"

/* Defines the fixture @name, with the arguments as fields of struct perch_options. */
#define RUNTIME_FIXTURE(name, ...)                                             \
	FIXTURE(name)                                                          \
	{                                                                      \
		struct perch_actor *me;                                        \
		size_t live_bytes;                                             \
	};                                                                     \
	FIXTURE_SETUP(name)                                                    \
	{                                                                      \
		self->live_bytes = mem_live_bytes();                           \
		ASSERT_EQ(0, perch_runtime_start(PERCH_OPTIONS(__VA_ARGS__))); \
		ASSERT_EQ(0, perch_attach(&self->me));                         \
	}                                                                      \
	FIXTURE_TEARDOWN(name)                                                 \
	{                                                                      \
		perch_detach(self->me);                                        \
		EXPECT_EQ(0, perch_runtime_stop());                            \
		EXPECT_EQ(self->live_bytes, mem_live_bytes());                 \
	}

static inline perch_term spawn_on(struct perch_actor *self, unsigned int scheduler,
				  const struct perch_behaviour *behaviour, perch_term argument)
{
	perch_term pid;

	perch_spawn_with(self, behaviour, argument,
			 PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_BOUND, .scheduler = scheduler),
			 &pid);
	return pid;
}

/* The answer to a call, or PERCH_NONE. */
static inline perch_term ask(struct perch_actor *self, perch_term to, perch_term request)
{
	perch_term reply;

	return perch_call(self, to, request, PATIENCE_MS, &reply) ? PERCH_NONE : reply;
}

static inline bool is_down_of(perch_term message, void *ref)
{
	return perch_tuple_size(message) == 5 && perch_tuple_at(message, 1) == *(perch_term *)ref;
}

/* Waits for the notice of monitor @ref, and gives its reason. */
static inline perch_term await_down(struct perch_actor *self, perch_term ref)
{
	return perch_tuple_at(perch_receive_if(self, PATIENCE_MS, is_down_of, &ref), 4);
}

/* Ends an actor with a reason that says what was not so. */
#define REQUIRE(self, condition)                                  \
	do {                                                      \
		if (!(condition))                                 \
			perch_exit(self, perch_atom(#condition)); \
	} while (0)

#endif
