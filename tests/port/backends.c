/* The choice of back end where io_uring is forbidden, and the buffers that both fill. */
#include <sys/resource.h>

#include "port/buffer.h"
#include "port/echo.h"
#include "port/forbid.h"

static void expect_epoll(struct __test_metadata *_metadata, const char *cause)
{
	int descriptors = open_descriptors(), fd;
	struct perch_actor *me;
	perch_term port, data;

	EXPECT_NE(0, perch_runtime_start(PERCH_OPTIONS(.schedulers = 2, .io = "io_uring")));
	ASSERT_EQ(0, perch_runtime_start(PERCH_OPTIONS(.schedulers = 2)));
	EXPECT_STREQ("epoll", port_backend());
	EXPECT_NE(NULL, strstr(port_backend_reason(), cause)) TH_LOG("%s", port_backend_reason());
	ASSERT_EQ(0, perch_attach(&me));
	fd = half_pair(me, NULL, &port);
	EXPECT_EQ(-ETIMEDOUT, perch_port_receive(me, port, 0, 5, &data));
	start_echo(me, port);
	EXPECT_TRUE(echoes(fd, 0, 1000));
	close(fd);
	perch_detach(me);
	EXPECT_EQ(0, perch_runtime_stop());
	EXPECT_EQ(descriptors, open_descriptors());
}

TEST(eperm_falls_back_to_epoll)
{
	if (forbid(SYS_io_uring_setup, EPERM))
		SKIP(return, "the host has no seccomp");
	expect_epoll(_metadata, "not permitted");
}

TEST(enosys_falls_back_to_epoll_without_fine_timeouts)
{
	if (forbid(SYS_io_uring_setup, ENOSYS) || forbid(SYS_epoll_pwait2, ENOSYS))
		SKIP(return, "the host has no seccomp");
	expect_epoll(_metadata, "not implemented");
}

/* Which limit lets one ring through depends on the kernel, so it is found by trying. */
TEST(a_second_ring_without_locked_memory_takes_the_first_along)
{
	struct rlimit limit;
	bool found = false;

	/* Root ignores the limit. A user of its own shares the count with no other process. */
	if (getuid() || setuid(100000 + getpid()))
		SKIP(return, "only root can become a user who has locked nothing");
	prctl(PR_SET_DUMPABLE, 1);
	getrlimit(RLIMIT_MEMLOCK, &limit);
	for (limit.rlim_cur = 32 << 10; !found && limit.rlim_cur < 512 << 10;
	     limit.rlim_cur += 32 << 10) {
		setrlimit(RLIMIT_MEMLOCK, &limit);
		ASSERT_EQ(0, perch_runtime_start(PERCH_OPTIONS(.schedulers = 2)));
		found = strstr(port_backend_reason(), "scheduler 1") &&
			strstr(port_backend_reason(), "RLIMIT_MEMLOCK");
		for (unsigned int id = 0; id < 2 && found; id++)
			EXPECT_EQ(&io_epoll_backend, ((struct io *)sched_by_id(id)->io)->backend);
		ASSERT_EQ(0, perch_runtime_stop());
	}
	if (!found)
		SKIP(return, "this kernel does not count rings as locked memory");
}

TEST(an_unknown_back_end_is_refused)
{
	EXPECT_EQ(-EINVAL, perch_runtime_start(PERCH_OPTIONS(.io = "select")));
}

/* However frames are queued, written in parts and read in parts, the same frames come out. */
TEST(frames_survive_any_cutting)
{
	struct perch_actor *me;
	unsigned int seed = 1;

	ASSERT_EQ(0, perch_runtime_start(PERCH_OPTIONS(.schedulers = 1)));
	ASSERT_EQ(0, perch_attach(&me));
	for (enum perch_framing framing = PERCH_FRAME_LENGTH1; framing <= PERCH_FRAME_LENGTH4;
	     framing++) {
		size_t prefix = framing_prefix(framing), sizes[300], queued = 0, taken = 0;
		struct output output = {};
		struct input input = {};
		struct iovec piece;
		ssize_t size;

		while (taken < ARRAY_SIZE(sizes)) {
			if (queued < ARRAY_SIZE(sizes) && rand_r(&seed) % 3 == 0) {
				size_t whole = rand_r(&seed) % (prefix == 1 ? 256 : 5000);
				size_t cut = rand_r(&seed) % (whole + 1);
				perch_term frame =
					perch_list(me, pattern(me, queued, cut),
						   pattern(me, queued + cut, whole - cut));

				EXPECT_EQ(-EINVAL,
					  output_append(&output, prefix,
							perch_list(me, frame, PERCH_OK), whole));
				ASSERT_EQ(0, output_append(&output, prefix, frame, whole));
				sizes[queued++] = whole;
			}
			if (output_pieces(&output, &piece, 1)) {
				size = 1 + rand_r(&seed) % (ssize_t)piece.iov_len;
				ASSERT_EQ(0, input_append(&input, piece.iov_base, size));
				output_consume(&output, size);
			}
			while ((size = input_frame(&input, framing, 5000)) >= 0) {
				ASSERT_EQ(sizes[taken], (size_t)size);
				ASSERT_TRUE(is_pattern(input_data(&input) + prefix, taken++, size));
				input_consume(&input, prefix + size);
			}
			ASSERT_EQ(-EAGAIN, size);
		}
		EXPECT_EQ(NULL, input.blob);
		EXPECT_EQ(NULL, output.first);
	}
	perch_detach(me);
	EXPECT_EQ(0, perch_runtime_stop());
}

TEST_HARNESS_MAIN
