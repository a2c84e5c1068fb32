/* Each test runs on every back end, and must leave no memory and no descriptor behind. */
#ifndef TESTS_PORT_FIXTURE_H
#define TESTS_PORT_FIXTURE_H

#include "port/helpers.h"

FIXTURE(ports)
{
	struct perch_actor *me;
	size_t live_bytes;
	int descriptors;
};

FIXTURE_VARIANT(ports)
{
	const char *io;
	struct io_tuning tuning;
};

/* clang-format off */
FIXTURE_VARIANT_ADD(ports, ring) { "auto", { .buffers = 256 } };
FIXTURE_VARIANT_ADD(ports, ring_with_eventfd_and_8_buffers) { "auto", { 8, true } };
FIXTURE_VARIANT_ADD(ports, epoll) { "epoll", { .buffers = 256 } };
/* clang-format on */

FIXTURE_SETUP(ports)
{
	io_tuning = variant->tuning;
	self->live_bytes = mem_live_bytes();
	self->descriptors = open_descriptors();
	ASSERT_EQ(0, perch_runtime_start(PERCH_OPTIONS(.schedulers = 2, .io = variant->io)));
	ASSERT_EQ(0, perch_attach(&self->me));
}

FIXTURE_TEARDOWN(ports)
{
	perch_detach(self->me);
	EXPECT_EQ(0, perch_runtime_stop());
	EXPECT_EQ(self->live_bytes, mem_live_bytes());
	EXPECT_EQ(self->descriptors, open_descriptors());
}

/* TEST_F() with the attached actor as "me", and a time limit that suits a loaded machine. */
#define PORT_TEST(name)                                                                        \
	static void name##_body(struct __test_metadata *_metadata, struct perch_actor *me);    \
	TEST_F_TIMEOUT(ports, name, 100)                                                       \
	{                                                                                      \
		if (strcmp(variant->io, "epoll") != 0 && strcmp(port_backend(), "epoll") == 0) \
			SKIP(return, "%s", port_backend_reason());                             \
		name##_body(_metadata, self->me);                                              \
	}                                                                                      \
	static void name##_body(struct __test_metadata *_metadata, struct perch_actor *me)

#endif
