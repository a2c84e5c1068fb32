/* Many connections, few buffers, no descriptors and no memory. */
#include <fcntl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "port/echo.h"
#include "port/fixture.h"

#define CROWD (SANITIZED ? 1000 : 10000)

static void acceptor_message(struct perch_actor *self, perch_term message)
{
	perch_term port;

	if (perch_match(message, "{accepted, _, ~p}", &port))
		perch_spawn(self, &echo, port);
}

PERCH_BEHAVIOUR(acceptor, .message = acceptor_message);

/* All connect, all send, and after a stop all read; the odd ones leave with a reset. */
static int be_clients(const char *address, int count, size_t size)
{
	static char buffer[65536];
	static int fds[10000];

	for (int i = 0; i < count; i++)
		if ((fds[i] = dial(address)) < 0)
			return 1;
	for (int i = 0; i < count; i++) {
		pattern_fill(buffer, i, size);
		if (!put(fds[i], buffer, size))
			return 2;
	}
	raise(SIGSTOP);
	for (int i = count; i--;)
		if (recv(fds[i], buffer, size, MSG_WAITALL) != (ssize_t)size ||
		    !is_pattern(buffer, i, size))
			return 3;
	for (int i = 1; i < count; i += 2)
		reset(fds[i]);
	return 0;
}

static uint64_t rounds(void)
{
	return load_relaxed(&sched_by_id(0)->stats.rounds) +
	       load_relaxed(&sched_by_id(1)->stats.rounds);
}

static bool rests(void)
{
	uint64_t before = rounds();

	usleep(50000);
	return rounds() == before;
}

/* The clients are a process of their own, which has descriptors of its own. */
static void serve_crowd(struct __test_metadata *_metadata, struct perch_actor *me, int count,
			size_t size)
{
	struct perch_port_info bound;
	int descriptors, status, child;
	perch_term listener;
	struct rlimit limit;

	getrlimit(RLIMIT_NOFILE, &limit);
	limit.rlim_cur = count + 100;
	if (setrlimit(RLIMIT_NOFILE, &limit))
		SKIP(return, "the host allows fewer than %d descriptors", count + 100);
	ASSERT_EQ(0, perch_listen(me, "127.0.0.1:0", NULL, &listener));
	ASSERT_EQ(0, perch_port_give(me, listener, perch_spawn(me, &acceptor, PERCH_NIL)));
	ASSERT_EQ(0, perch_port_activate(me, listener, PERCH_ACTIVE_ALWAYS));
	bound = info_of(me, listener);
	descriptors = open_descriptors();
	child = fork();
	if (!child)
		_exit(be_clients(bound.local, count, size));
	ASSERT_EQ(child, waitpid(child, &status, WUNTRACED));
	ASSERT_TRUE(WIFSTOPPED(status));
	/* Having run out of buffers leaves nothing spinning. */
	AWAIT(rests());
	kill(child, SIGCONT);
	ASSERT_EQ(child, waitpid(child, &status, 0));
	EXPECT_EQ(0, status);
	AWAIT(open_descriptors() == descriptors);
}

PORT_TEST(ten_thousand_connections)
{
	serve_crowd(_metadata, me, CROWD, 100);
}

PORT_TEST(a_thousand_connections_burst)
{
	serve_crowd(_metadata, me, CROWD / 10, 40000);
}

PORT_TEST(an_idle_listener_and_connection_wake_no_scheduler)
{
	perch_term listener, port;
	int fd = half_pair(me, NULL, &port);

	ASSERT_EQ(0, perch_listen(me, "127.0.0.1:0", NULL, &listener));
	ASSERT_EQ(0, perch_port_activate(me, listener, PERCH_ACTIVE_ALWAYS));
	ASSERT_EQ(0, perch_port_activate(me, port, PERCH_ACTIVE_ALWAYS));
	close(fd);
	EXPECT_TERM("closed", news_of(me, port));
	AWAIT(rests());
}

PORT_TEST(clients_wait_while_descriptors_run_out)
{
	int clients[3], fillers[64], filled = 0;
	struct perch_port_info bound;
	perch_term listener, port;
	struct rlimit limit;
	uint64_t before, began;

	ASSERT_EQ(0, perch_listen(me, "127.0.0.1:0", NULL, &listener));
	bound = info_of(me, listener);
	for (int i = 0; i < 3; i++) {
		clients[i] = dial(bound.local);
		PUT(clients[i], "kept");
	}
	getrlimit(RLIMIT_NOFILE, &limit);
	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 64, limit.rlim_max }));
	while ((fillers[filled] = dup(clients[0])) >= 0)
		filled++;
	EXPECT_EQ(-EMFILE, perch_accept(me, listener, PATIENCE_MS, &port));
	EXPECT_EQ(-EMFILE, perch_connect(me, bound.local, NULL, PATIENCE_MS, &port));
	EXPECT_EQ(-EMFILE, perch_file_open(me, "/", O_RDONLY, 0, &port));
	EXPECT_EQ(-EMFILE, perch_program_start(me, (const char *[]){ "true", NULL }, NULL, &port));
	EXPECT_EQ(0, perch_port_activate(me, listener, PERCH_ACTIVE_ALWAYS));
	EXPECT_TERM("{error,emfile}", news_of(me, listener));
	before = rounds();
	began = perch_now_ns();
	EXPECT_EQ(PERCH_NONE, perch_receive(me, 100));
	EXPECT_LT(rounds() - before, 100 + (perch_now_ns() - began) / NSEC_PER_MSEC);
	while (filled--)
		close(fillers[filled]);
	for (int i = 0; i < 3; i++) {
		ASSERT_TRUE(perch_receive_match(me, PATIENCE_MS, "{accepted, _, ~p}", &port));
		EXPECT_TRUE(receives(me, port, "kept"));
		close(clients[i]);
	}
	setrlimit(RLIMIT_NOFILE, &limit);
}

#define RETRY(call)                                    \
	({                                             \
		int retried = (call);                  \
		retried == -ENOMEM ? (call) : retried; \
	})

/* Returns 0, or the error that ended the connection. A wrong byte is -EILSEQ. */
static int exchange(struct perch_actor *me, perch_term frame, const char *address,
		    perch_term listener, perch_term *client, perch_term *server)
{
	const struct perch_port_options *framed = PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LENGTH4,
								     .high_water = 1);
	perch_term data;
	int err = perch_connect(me, address, framed, PATIENCE_MS, client) ?:
			  perch_accept(me, listener, PATIENCE_MS, server);

	for (int i = 0; i < 2 && !err; i++)
		err = RETRY(perch_port_send(me, *client, frame));
	if (!err)
		err = RETRY(perch_port_shutdown(me, *client));
	for (int i = 0; i < 2 && !err; i++) {
		err = RETRY(perch_port_receive(me, *server, 0, PATIENCE_MS, &data));
		if (!err && (perch_binary_size(data) != 40010 ||
			     !is_pattern(perch_binary_data(data), 0, 40010)))
			err = -EILSEQ;
	}
	return err ?: RETRY(receive_error(me, *server)) == -ENODATA ? 0 : -EILSEQ;
}

PORT_TEST(each_allocation_may_fail)
{
	perch_term frame = perch_list(me, pattern(me, 0, 10), pattern(me, 10, 40000));
	unsigned long nth = 0, left = 0;

	while (!left) {
		perch_term listener, client = PERCH_NONE, server = PERCH_NONE;
		struct perch_port_info bound;
		int err;

		ASSERT_EQ(0, perch_listen(me, "127.0.0.1:0",
					  PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LENGTH4),
					  &listener));
		bound = info_of(me, listener);
		mem_fail_nth(++nth);
		err = exchange(me, frame, bound.local, listener, &client, &server);
		left = mem_fail_nth(0);
		ASSERT_TRUE(!err || (!left && (err == -ENOMEM || err == -EBADF)))
		TH_LOG("allocation %lu: %s", nth, strerror(-err));
		perch_port_close(me, client);
		perch_port_close(me, server);
		perch_port_close(me, listener);
	}
	EXPECT_GT(nth, 20);
}

TEST_HARNESS_MAIN
