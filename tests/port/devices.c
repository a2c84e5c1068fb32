/* Datagram sockets, files and child programs. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>

#include "port/fixture.h"

#define SHELL(script) ((const char *[]){ "sh", "-c", script, NULL })

static void exchange(struct __test_metadata *_metadata, struct perch_actor *me, const char *one,
		     const char *other)
{
	char from[PERCH_ADDRESS_MAX];
	perch_term a, b, data, sender;

	ASSERT_EQ(0, perch_datagram_open(me, one, NULL, &a));
	ASSERT_EQ(0, perch_datagram_open(me, other, NULL, &b));
	EXPECT_EQ(-ETIMEDOUT, perch_datagram_receive(me, b, 1, from, &data));
	ASSERT_EQ(0, perch_datagram_send(me, a, info_of(me, b).local, pattern(me, 0, 60000)));
	ASSERT_EQ(0, perch_datagram_receive(me, b, PATIENCE_MS, from, &data));
	EXPECT_TRUE(perch_equal(pattern(me, 0, 60000), data));
	EXPECT_EQ(0, strcmp(info_of(me, a).local, from));
	EXPECT_EQ(-EMSGSIZE, perch_datagram_send(me, b, from, pattern(me, 0, 65536)));

	EXPECT_EQ(0, perch_datagram_send(me, b, from, PERCH_NIL));
	EXPECT_EQ(0, perch_datagram_send(me, b, from, perch_string(me, "second")));
	EXPECT_EQ(0, perch_port_activate(me, a, 1));
	ASSERT_TRUE(perch_receive_match(me, PATIENCE_MS, "{datagram, _, ~t, <<>>}", &sender));
	EXPECT_TRUE(is_text(sender, info_of(me, b).local));
	ASSERT_EQ(0, perch_datagram_receive(me, a, PATIENCE_MS, NULL, &data));
	EXPECT_TRUE(is_text(data, "second"));
}

PORT_TEST(datagrams)
{
	char one[32], other[32];
	perch_term probe;

	snprintf(one, sizeof(one), "@perch-one-%d", getpid());
	snprintf(other, sizeof(other), "@perch-other-%d", getpid());
	exchange(_metadata, me, one, other);
	exchange(_metadata, me, "127.0.0.1:0", "127.0.0.1:0");
	if (perch_datagram_open(me, "[::1]:0", NULL, &probe))
		SKIP(return, "the host has no IPv6 loopback");
	exchange(_metadata, me, "[::1]:0", "[::1]:0");
}

PORT_TEST(files_are_written_synced_and_read)
{
	char path[] = "/tmp/perch-port-XXXXXX";
	perch_term file, data;

	close(mkstemp(path));
	ASSERT_EQ(0, perch_file_open(me, path, O_RDWR, 0, &file));
	unlink(path);
	EXPECT_EQ(0, perch_file_write(me, file, PERCH_FILE_POSITION, pattern(me, 0, 10)));
	EXPECT_EQ(0, perch_file_write(me, file, PERCH_FILE_POSITION,
				      perch_list(me, pattern(me, 10, 90), pattern(me, 100, 900))));
	EXPECT_EQ(0, perch_file_write(me, file, 1000, pattern(me, 1000, 1999000)));
	EXPECT_EQ(0, perch_file_write(me, file, 0, PERCH_NIL));
	EXPECT_EQ(0, perch_file_sync(me, file));
	ASSERT_EQ(0, perch_file_read(me, file, 0, 1 << 30, &data));
	EXPECT_TRUE(perch_equal(pattern(me, 0, 2000000), data));
	ASSERT_EQ(0, perch_file_read(me, file, PERCH_FILE_POSITION, 5, &data));
	EXPECT_TRUE(perch_equal(pattern(me, 1000, 5), data));
	ASSERT_EQ(0, perch_file_read(me, file, 2000000, 5, &data));
	EXPECT_TERM("<<>>", data);
	ASSERT_EQ(0, perch_file_read(me, file, 0, 0, &data));
	EXPECT_TERM("<<>>", data);
	EXPECT_EQ(-ENOTSUP, perch_port_activate(me, file, 1));
	EXPECT_EQ(0, perch_port_close(me, file));
}

PORT_TEST(file_errors_name_their_cause)
{
	perch_term file, data;

	EXPECT_EQ(-ENOENT, perch_file_open(me, "/nonexistent/file", O_RDONLY, 0, &file));
	EXPECT_EQ(-ENOTSUP, perch_file_open(me, "/dev/null", O_RDONLY, 0, &file));
	ASSERT_EQ(0, perch_file_open(me, "/", O_RDONLY, 0, &file));
	EXPECT_EQ(-EISDIR, perch_file_read(me, file, 0, 1, &data));
	EXPECT_EQ(-EBADF, perch_file_write(me, file, 0, pattern(me, 0, 1)));
	EXPECT_EQ(-EINVAL, perch_file_read(me, file, -2, 1, &data));
	EXPECT_EQ(-E2BIG, perch_file_read(me, file, 0, (size_t)2 << 30, &data));
	EXPECT_EQ(PERCH_NONE, perch_receive(me, 5));
}

PORT_TEST(a_program_filters_more_than_its_pipes_hold)
{
	perch_term cat, data;
	int status;

	ASSERT_EQ(0, perch_program_start(me, (const char *[]){ "cat", NULL }, NULL, &cat));
	EXPECT_EQ(-ETIMEDOUT, perch_program_wait(me, cat, 1, &status));
	ASSERT_EQ(0, perch_port_send(me, cat, pattern(me, 0, 3000000)));
	ASSERT_EQ(0, perch_port_shutdown(me, cat));
	ASSERT_EQ(0, perch_port_receive(me, cat, 3000000, PATIENCE_MS, &data));
	EXPECT_TRUE(is_pattern(perch_binary_data(data), 0, 3000000));
	EXPECT_EQ(-ENODATA, receive_error(me, cat));
	ASSERT_EQ(0, perch_program_wait(me, cat, PATIENCE_MS, &status));
	EXPECT_EQ(0, status);
}

PORT_TEST(a_program_reports_its_output_and_then_its_status)
{
	const struct perch_port_options *lines = PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LINE,
								    .flags = PERCH_PORT_STDERR);
	perch_term port;
	int status;

	ASSERT_EQ(0,
		  perch_program_start(me, SHELL("echo out; echo err >&2; exit 3"), lines, &port));
	ASSERT_EQ(0, perch_port_activate(me, port, PERCH_ACTIVE_ALWAYS));
	EXPECT_TERM("{data,<<\"out\\n\">>}", news_of(me, port));
	EXPECT_TERM("{data,<<\"err\\n\">>}", news_of(me, port));
	EXPECT_TERM("closed", news_of(me, port));
	EXPECT_TERM("{exit_status,3}", news_of(me, port));
	AWAIT(perch_port_send(me, port, pattern(me, 0, 1)) == -EPIPE);

	ASSERT_EQ(0, perch_program_start(me, SHELL("kill -TERM $$; exit 0"), NULL, &port));
	ASSERT_EQ(0, perch_program_wait(me, port, PATIENCE_MS, &status));
	EXPECT_EQ(128 + SIGTERM, status);

	ASSERT_EQ(0, perch_program_start(me, (const char *[]){ "echo", "$HOME; *", NULL }, lines,
					 &port));
	EXPECT_TRUE(receives(me, port, "$HOME; *\n"));
	EXPECT_EQ(-ENOENT,
		  perch_program_start(me, (const char *[]){ "/nonexistent", NULL }, NULL, &port));
}

PORT_TEST(closing_ends_and_reaps_a_program)
{
	const char *scripts[] = { "echo; exec sleep 100", "trap '' TERM; echo; exec sleep 100" };

	for (size_t i = 0; i < ARRAY_SIZE(scripts); i++) {
		perch_term port;
		int pid;

		ASSERT_EQ(0, perch_program_start(me, SHELL(scripts[i]),
						 PERCH_PORT_OPTIONS(.linger_ms = i ? 20 : 3600000),
						 &port));
		EXPECT_TRUE(receives(me, port, "\n"));
		pid = info_of(me, port).os_pid;
		ASSERT_GT(pid, 0);
		EXPECT_EQ(0, perch_port_close(me, port));
		AWAIT(kill(pid, 0));
	}
}

TEST_HARNESS_MAIN
