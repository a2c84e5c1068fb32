/* Connections: addresses, framing, flow control, timeouts and closing. */
#include <stdio.h>

#include "port/fixture.h"

static void converse(struct __test_metadata *_metadata, struct perch_actor *me, const char *address)
{
	const struct perch_port_options *lines = PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LINE);
	perch_term listener, client, server;
	struct perch_port_info bound;

	ASSERT_EQ(0, perch_listen(me, address, lines, &listener));
	bound = info_of(me, listener);
	ASSERT_EQ(0, perch_connect(me, bound.local, lines, PATIENCE_MS, &client));
	ASSERT_EQ(0, perch_accept(me, listener, PATIENCE_MS, &server));
	EXPECT_EQ(0, strcmp(bound.local, info_of(me, client).peer));
	ASSERT_EQ(0, perch_port_send(me, client, perch_string(me, "ping\nlast")));
	ASSERT_EQ(0, perch_port_shutdown(me, client));
	EXPECT_EQ(-EPIPE, perch_port_send(me, client, perch_string(me, "more")));
	EXPECT_TRUE(receives(me, server, "ping\n"));
	EXPECT_TRUE(receives(me, server, "last"));
	EXPECT_EQ(-ENODATA, receive_error(me, server));
	ASSERT_EQ(0, perch_port_send(me, server,
				     perch_list(me, perch_string(me, "pong"), PERCH_SMALL('\n'))));
	ASSERT_EQ(0, perch_port_close(me, server));
	EXPECT_TRUE(receives(me, client, "pong\n"));
	EXPECT_EQ(-ENODATA, receive_error(me, client));
	ASSERT_EQ(0, perch_port_close(me, listener));
	EXPECT_EQ(-1, dial(bound.local));
	EXPECT_EQ(PERCH_NONE, perch_receive(me, 0));
}

PORT_TEST(ipv4_with_half_close)
{
	converse(_metadata, me, "127.0.0.1:0");
}

PORT_TEST(ipv6)
{
	perch_term probe;

	if (perch_listen(me, "[::1]:0", NULL, &probe))
		SKIP(return, "the host has no IPv6 loopback");
	converse(_metadata, me, "[::1]:0");
}

PORT_TEST(unix_sockets_and_their_stale_files)
{
	char folder[] = "/tmp/perch-port-XXXXXX", path[64];
	perch_term first, second;

	ASSERT_NE(NULL, mkdtemp(folder));
	snprintf(path, sizeof(path), "@%s", folder);
	converse(_metadata, me, path);
	snprintf(path, sizeof(path), "%s/socket", folder);
	converse(_metadata, me, path);
	EXPECT_EQ(0, perch_listen(me, path, NULL, &first));
	EXPECT_EQ(-EADDRINUSE, perch_listen(me, path, NULL, &second));
	EXPECT_EQ(-ETIMEDOUT, perch_accept(me, first, 1, &second));
	unlink(path);
	rmdir(folder);
}

PORT_TEST(names_are_resolved)
{
	perch_term listener, port, addresses, address;
	bool found = false;
	char text[32];

	ASSERT_EQ(0, perch_resolve(me, "localhost:80", PATIENCE_MS, &addresses));
	perch_list_for_each(address, addresses)
		found |= is_text(address, "127.0.0.1:80");
	EXPECT_TRUE(found);
	ASSERT_EQ(0, perch_listen(me, "127.0.0.1:0", NULL, &listener));
	snprintf(text, sizeof(text), "localhost:%d", (int)info_of(me, listener).local_port);
	EXPECT_EQ(0, perch_connect(me, text, NULL, PATIENCE_MS, &port));
}

PORT_TEST(bad_arguments_are_refused)
{
	const char *bad[] = { NULL, "", "80", ":80", "a:", "a:65536", "a:-1", "::1:80", "[::1:80" };
	perch_term listener, port;

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		EXPECT_EQ(-EINVAL, perch_listen(me, bad[i], NULL, &port));
	EXPECT_EQ(-EINVAL,
		  perch_listen(me, "127.0.0.1:0", PERCH_PORT_OPTIONS(.framing = 9), &port));
	ASSERT_EQ(0, perch_listen(me, "127.0.0.1:0", NULL, &listener));
	EXPECT_EQ(-ENOTSUP, perch_port_send(me, listener, PERCH_NIL));
	EXPECT_EQ(-EINVAL, perch_port_send(me, listener, PERCH_OK));
	EXPECT_EQ(-EBADF, perch_port_activate(me, perch_self(me), 1));
	EXPECT_EQ(-EBADF, perch_port_close(me, PERCH_OK));
	EXPECT_EQ(0, perch_send(me, listener, PERCH_NIL));
	EXPECT_EQ(0, perch_port_close(me, listener));
	EXPECT_EQ(-EBADF, perch_port_close(me, listener));
}

PORT_TEST(connecting_is_refused_or_times_out)
{
	int fd = socket(AF_INET, SOCK_STREAM, 0), err = 0;
	char text[PERCH_ADDRESS_MAX];
	struct address_name name;
	struct address address;
	perch_term port;

	address_parse("127.0.0.1:0", &address, &name);
	ASSERT_EQ(0, bind(fd, &address.any, address.size));
	address_of_socket(fd, false, &address);
	address_format(&address, text);
	EXPECT_EQ(-ECONNREFUSED, perch_connect(me, text, NULL, PATIENCE_MS, &port));
	/* A listener whose backlog is full leaves further clients unanswered. */
	ASSERT_EQ(0, listen(fd, 0));
	for (int i = 0; i < 8 && !err; i++)
		err = perch_connect(me, text, NULL, 30, &port);
	EXPECT_EQ(-ETIMEDOUT, err);
	EXPECT_EQ(PERCH_NONE, perch_receive(me, 10));
	close(fd);
}

PORT_TEST(framing_changes_on_buffered_input)
{
	perch_term port, data;
	int fd = half_pair(me, PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LENGTH2), &port);
	char sent[16];

	PUT(fd, "\0\2hi\0\0\0\3big\0\0\0\0\1xline\nrawrest");
	EXPECT_TRUE(receives(me, port, "hi"));
	EXPECT_EQ(0, perch_port_send(me, port, perch_string(me, "a")));
	EXPECT_EQ(0, perch_port_set_framing(me, port, PERCH_FRAME_LENGTH4, 0));
	EXPECT_TRUE(receives(me, port, "big"));
	EXPECT_TRUE(receives(me, port, ""));
	EXPECT_EQ(0, perch_port_send(me, port, PERCH_NIL));
	EXPECT_EQ(0, perch_port_set_framing(me, port, PERCH_FRAME_LENGTH1, 0));
	EXPECT_TRUE(receives(me, port, "x"));
	EXPECT_EQ(-EMSGSIZE, perch_port_send(me, port, pattern(me, 0, 256)));
	EXPECT_EQ(0, perch_port_set_framing(me, port, PERCH_FRAME_LINE, 0));
	EXPECT_TRUE(receives(me, port, "line\n"));
	EXPECT_EQ(-ETIMEDOUT, perch_port_receive(me, port, 0, 5, &data));
	EXPECT_EQ(0, perch_port_receive(me, port, 3, PATIENCE_MS, &data));
	EXPECT_TRUE(is_text(data, "raw"));
	EXPECT_EQ(0, perch_port_set_framing(me, port, PERCH_FRAME_RAW, 0));
	EXPECT_TRUE(receives(me, port, "rest"));
	EXPECT_EQ(7, recv(fd, sent, 7, MSG_WAITALL));
	EXPECT_EQ(0, memcmp(sent, "\0\1a\0\0\0\0", 7));
	close(fd);
}

PORT_TEST(frames_that_are_too_long_or_cut_short)
{
	perch_term port;
	int fd = half_pair(me, PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LINE, .max_frame = 4),
			   &port);

	PUT(fd, "abc\nabcd\n");
	EXPECT_TRUE(receives(me, port, "abc\n"));
	EXPECT_EQ(-EMSGSIZE, receive_error(me, port));
	EXPECT_EQ(0, perch_port_send(me, port, perch_string(me, "too long")));
	close(fd);

	fd = half_pair(me, PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LENGTH4), &port);
	PUT(fd, "\xff\xff\xff\xff");
	EXPECT_EQ(0, perch_port_activate(me, port, 1));
	EXPECT_TERM("{error,emsgsize}", news_of(me, port));
	close(fd);

	fd = half_pair(me, PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LENGTH1), &port);
	PUT(fd, "\5abc");
	close(fd);
	EXPECT_EQ(-EPROTO, receive_error(me, port));
}

PORT_TEST(a_frame_of_64_megabytes)
{
	const size_t size = (SANITIZED ? 8 : 64) << 20;
	const struct perch_port_options *options =
		PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LENGTH4, .max_frame = size);
	perch_term server, client, data, frame = pattern(me, 0, size);
	int fd = half_pair(me, options, &server);

	ASSERT_EQ(0, perch_port_adopt(me, fd, options, &client));
	close(fd);
	ASSERT_EQ(0, perch_port_send(me, client, frame));
	ASSERT_EQ(0, perch_port_receive(me, server, 0, PATIENCE_MS, &data));
	EXPECT_TRUE(perch_equal(frame, data));
	EXPECT_EQ(size + 4, info_of(me, server).received);
}

PORT_TEST(credit_limits_messages)
{
	perch_term port;
	int fd = half_pair(me,
			   PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LENGTH1,
					      .flags = PERCH_PORT_TELL_PASSIVE),
			   &port);

	PUT(fd, "\1a\1b\1c\1d\1e");
	EXPECT_EQ(0, perch_port_activate(me, port, 1));
	EXPECT_TERM("{data,<<\"a\">>}", news_of(me, port));
	EXPECT_TERM("passive", news_of(me, port));
	EXPECT_EQ(0, perch_port_activate(me, port, 2));
	EXPECT_TERM("{data,<<\"b\">>}", news_of(me, port));
	EXPECT_TERM("{data,<<\"c\">>}", news_of(me, port));
	EXPECT_TERM("passive", news_of(me, port));
	EXPECT_TRUE(receives(me, port, "d"));
	EXPECT_EQ(0, perch_port_activate(me, port, PERCH_ACTIVE_ALWAYS));
	EXPECT_TERM("{data,<<\"e\">>}", news_of(me, port));
	close(fd);
	EXPECT_TERM("closed", news_of(me, port));
	EXPECT_EQ(PERCH_NONE, perch_receive(me, 5));
}

/* Sends the pattern until the socket has stayed full for a while. */
static size_t fill_socket(int fd, size_t most)
{
	struct pollfd room = { .fd = fd, .events = POLLOUT };
	char block[16384];
	size_t total = 0;

	while (total < most && poll(&room, 1, 100) > 0) {
		pattern_fill(block, total, sizeof(block));
		total += max(send(fd, block, sizeof(block), MSG_DONTWAIT), (ssize_t)0);
	}
	return total;
}

PORT_TEST(a_passive_port_holds_back_its_peer)
{
	perch_term port, data;
	int fd = half_pair(me, NULL, &port);
	size_t sent, got = 0;

	EXPECT_EQ(-ETIMEDOUT, perch_port_receive(me, port, 0, 0, &data));
	sent = fill_socket(fd, 256 << 20);
	EXPECT_LT(sent, 256 << 20);
	EXPECT_LT(info_of(me, port).buffered_input, 16 << 20);
	close(fd);
	while (!perch_port_receive(me, port, 0, PATIENCE_MS, &data)) {
		ASSERT_TRUE(is_pattern(perch_binary_data(data), got, perch_binary_size(data)));
		got += perch_binary_size(data);
		perch_collect(me);
	}
	EXPECT_EQ(sent, got);
}

/* Sends the pattern until a send fails while the kernel takes no more. Returns the error. */
static int flood(struct perch_actor *me, perch_term port, size_t *total)
{
	for (*total = 0;;) {
		size_t size = 1 + *total % 40000;
		int err = perch_port_send(me, port, pattern(me, *total, size));
		uint64_t sent = err ? info_of(me, port).sent : 0;

		perch_collect(me);
		if (!err)
			*total += size;
		else if (usleep(20000) || info_of(me, port).sent == sent)
			return err;
	}
}

PORT_TEST(a_peer_that_never_reads_is_bounded_and_loses_nothing)
{
	const struct perch_port_options *options[] = {
		PERCH_PORT_OPTIONS(.high_water = 1 << 20, .send_timeout_ms = 10),
		PERCH_PORT_OPTIONS(.high_water = 1 << 20, .flags = PERCH_PORT_NO_WAIT),
	};

	for (size_t i = 0; i < ARRAY_SIZE(options); i++) {
		perch_term port;
		int fd = half_pair(me, options[i], &port);
		size_t total;

		EXPECT_EQ(i ? -EAGAIN : -ETIMEDOUT, flood(me, port, &total));
		EXPECT_LE(info_of(me, port).buffered_output, (1 << 20) + 40000);
		EXPECT_EQ(0, perch_port_close(me, port));
		EXPECT_EQ((ssize_t)total, read_pattern(fd));
		close(fd);
	}
}

PORT_TEST(lingering_ends_with_a_reset)
{
	perch_term port;
	int fd = half_pair(me, PERCH_PORT_OPTIONS(.linger_ms = 20), &port);
	struct pollfd hung_up = { .fd = fd };
	void *data;

	EXPECT_EQ(0, perch_port_send(me, port, perch_binary_new(me, 32 << 20, &data)));
	EXPECT_EQ(0, perch_port_close(me, port));
	EXPECT_EQ(1, poll(&hung_up, 1, PATIENCE_MS));
	EXPECT_TRUE(hung_up.revents & POLLERR);
	close(fd);
}

PORT_TEST(a_reset_and_an_idle_peer_are_errors)
{
	perch_term port;
	int fd = half_pair(me, NULL, &port);

	EXPECT_EQ(0, perch_port_activate(me, port, 1));
	reset(fd);
	EXPECT_TERM("{error,econnreset}", news_of(me, port));
	EXPECT_EQ(-ECONNRESET, perch_port_send(me, port, perch_string(me, "late")));

	fd = half_pair(me, PERCH_PORT_OPTIONS(.idle_timeout_ms = 20), &port);
	EXPECT_EQ(0, perch_port_activate(me, port, 1));
	EXPECT_TERM("{error,etimedout}", news_of(me, port));
	close(fd);
}

PORT_TEST(an_offered_listener_outlives_its_port)
{
	int fd = socket(AF_UNIX, SOCK_STREAM, 0), client;
	char text[PERCH_ADDRESS_MAX];
	perch_term listener, port;
	struct address address = { .any.sa_family = AF_UNIX };

	ASSERT_EQ(0, bind(fd, &address.any, sizeof(sa_family_t)));
	ASSERT_EQ(0, listen(fd, 4));
	address_of_socket(fd, false, &address);
	address_format(&address, text);
	EXPECT_EQ(-ENOENT, perch_port_inherit(me, "web", NULL, &listener));
	ASSERT_EQ(0, perch_port_offer("web", fd));
	EXPECT_EQ(-EEXIST, perch_port_offer("web", fd));
	for (int i = 0; i < 2; i++) {
		client = dial(text);
		PUT(client, "early");
		ASSERT_EQ(0, perch_port_inherit(me, "web", NULL, &listener));
		ASSERT_EQ(0, perch_accept(me, listener, PATIENCE_MS, &port));
		EXPECT_TRUE(receives(me, port, "early"));
		EXPECT_EQ(0, perch_port_close(me, listener));
		close(client);
	}
	EXPECT_EQ(0, perch_port_offer("web", -1));
	close(fd);
	EXPECT_EQ(-EBADF, perch_port_adopt(me, -1, NULL, &port));
}

TEST_HARNESS_MAIN
