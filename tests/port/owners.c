/* Ports and their owners: links, hand-over, and where both run. */
#include <sched.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "port/echo.h"
#include "port/fixture.h"
#include "sched/crew.h"

PORT_TEST(a_port_ends_with_its_owner_and_its_owner_with_it)
{
	perch_term port, owner, ref;
	int fd = half_pair(me, NULL, &port);
	char byte;

	owner = start_echo(me, port);
	ref = perch_monitor(me, port);
	EXPECT_EQ(owner, info_of(me, port).owner);
	perch_send_exit(me, owner, PERCH_ATOM("boom"));
	EXPECT_TERM("boom", await_down(me, ref));
	EXPECT_EQ(0, read(fd, &byte, 1));
	close(fd);

	fd = half_pair(me, NULL, &port);
	ref = perch_monitor(me, start_echo(me, port));
	perch_kill(me, port);
	EXPECT_TERM("killed", await_down(me, ref));
	EXPECT_EQ(0, read(fd, &byte, 1));
	close(fd);

	fd = half_pair(me, NULL, &port);
	start_echo(me, port);
	ref = perch_monitor(me, port);
	PUT(fd, "x");
	shutdown(fd, SHUT_WR);
	EXPECT_TERM("normal", await_down(me, ref));
	EXPECT_EQ(1, recv(fd, (char[2]){}, 2, MSG_WAITALL));
	EXPECT_EQ(PERCH_NONE, perch_receive(me, 0));
	close(fd);
}

PORT_TEST(a_hand_over_takes_the_mailbox_along)
{
	perch_term port, heir, dead;
	int fd = half_pair(me, PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LINE), &port);
	int spare = half_pair(me, NULL, &heir);
	char lines[7] = "";

	dead = heir;
	EXPECT_EQ(0, perch_port_activate(me, port, PERCH_ACTIVE_ALWAYS));
	PUT(fd, "1\n2\n");
	AWAIT(info_of(me, port).received == 4);
	perch_send(me, perch_self(me), PERCH_OK);
	heir = start_echo(me, heir);
	EXPECT_EQ(0, perch_port_give(me, port, heir));
	PUT(fd, "3\n");
	EXPECT_EQ(6, recv(fd, lines, 6, MSG_WAITALL));
	EXPECT_STREQ("1\n2\n3\n", lines);
	EXPECT_EQ(PERCH_OK, perch_receive(me, 0));
	EXPECT_EQ(PERCH_NONE, perch_receive(me, 0));
	EXPECT_EQ(0, perch_port_close(me, dead));
	EXPECT_EQ(-ESRCH, perch_port_give(me, port, dead));
	EXPECT_EQ(heir, info_of(me, port).owner);
	close(spare);
	close(fd);
}

PORT_TEST(connections_spread_and_owners_join_them)
{
	perch_term listener, port, owner;
	int load[2] = {}, fds[8];

	ASSERT_EQ(0, perch_listen(me, "127.0.0.1:0", NULL, &listener));
	ASSERT_EQ(0, perch_port_activate(me, listener, PERCH_ACTIVE_ALWAYS));
	for (size_t i = 0; i < ARRAY_SIZE(fds); i++) {
		fds[i] = dial(info_of(me, listener).local);
		ASSERT_TRUE(perch_receive_match(me, PATIENCE_MS, "{accepted, _, ~p}", &port));
		owner = start_echo(me, port);
		ASSERT_TRUE(echoes(fds[i], i, 100));
		AWAIT(ask(me, owner, PERCH_NIL) == PERCH_SMALL(info_of(me, port).scheduler));
		load[info_of(me, port).scheduler]++;
	}
	EXPECT_EQ(4, load[0]);
	EXPECT_EQ(4, load[1]);
	for (size_t i = 0; i < ARRAY_SIZE(fds); i++)
		close(fds[i]);
}

PORT_TEST(a_port_follows_its_owner_and_loses_nothing)
{
	const int places[] = { 0, 1, PERCH_PRIVATE_THREAD, 1, 0 };
	perch_term port, owner;
	int fd = half_pair(me, NULL, &port);
	char buffer[3000];

	owner = start_echo(me, port);
	for (size_t i = 0; i < 50; i++) {
		int where = places[i % ARRAY_SIZE(places)];

		pattern_fill(buffer, i, sizeof(buffer));
		ASSERT_TRUE(put(fd, buffer, 1000));
		ASSERT_EQ(PERCH_SMALL(where),
			  ask(me, owner, perch_format(me, "{bind, ~i}", where)));
		ASSERT_TRUE(put(fd, buffer + 1000, 2000));
		ASSERT_EQ(3000, recv(fd, buffer, 3000, MSG_WAITALL));
		ASSERT_TRUE(is_pattern(buffer, i, 3000));
		AWAIT(echoes(fd, 0, 1) && (where < 0 || info_of(me, port).scheduler == where));
	}
	close(fd);
}

/* Each new connection takes the number of a descriptor whose read has just been cut short. */
PORT_TEST(owners_die_mid_read_while_descriptors_are_reused)
{
	perch_term listener, port, owners[4] = {};
	int fds[4], descriptors;
	char rest[64];

	ASSERT_EQ(0, perch_listen(me, "127.0.0.1:0", NULL, &listener));
	descriptors = open_descriptors();
	for (size_t i = 0; i < 200; i++) {
		size_t slot = i % ARRAY_SIZE(fds);
		int old = owners[slot] ? fds[slot] : -1;

		if (old >= 0) {
			PUT(old, "stale");
			perch_kill(me, owners[slot]);
		}
		fds[slot] = dial(info_of(me, listener).local);
		ASSERT_EQ(0, perch_accept(me, listener, PATIENCE_MS, &port));
		owners[slot] = start_echo(me, port);
		ASSERT_TRUE(echoes(fds[slot], i, 500));
		if (old >= 0) {
			ssize_t size = recv(old, rest, sizeof(rest), MSG_WAITALL);

			ASSERT_TRUE(size < 0 ? errno == ECONNRESET : !memcmp(rest, "stale", size));
			close(old);
		}
	}
	for (size_t i = 0; i < ARRAY_SIZE(fds); i++)
		reset(fds[i]);
	AWAIT(open_descriptors() == descriptors);
}

static void block_run(struct perch_actor *self __maybe_unused, perch_term fd)
{
	char byte;

	while (read((int)perch_small_value(fd), &byte, 1) < 0)
		;
}

PERCH_BEHAVIOUR(blocker, .run = block_run);

static _Atomic int spinning;

static void spin_run(struct perch_actor *self __maybe_unused, perch_term argument __maybe_unused)
{
	for (spinning = 1; spinning;)
		cpu_relax();
}

PERCH_BEHAVIOUR(spinner, .run = spin_run);

PORT_TEST(a_stand_in_serves_the_sockets_of_a_stuck_scheduler)
{
	perch_term port, owner, ref;
	int fd = half_pair(me, NULL, &port), gate[2];

	owner = start_echo(me, port);
	ASSERT_EQ(PERCH_SMALL(0), ask(me, owner, perch_format(me, "{bind, 0}")));
	AWAIT(echoes(fd, 0, 1) && info_of(me, port).scheduler == 0);
	ASSERT_EQ(0, pipe(gate));
	ref = perch_monitor(me, spawn_on(me, 0, &blocker, PERCH_SMALL(gate[0])));
	for (size_t i = 0; i < 20; i++)
		EXPECT_TRUE(echoes(fd, i, 100) && !usleep(500));
	spawn_on(me, 0, &spinner, PERCH_NIL);
	AWAIT(spinning);
	for (size_t i = 0; i < 20; i++)
		EXPECT_TRUE(echoes(fd, i, 100));
	spinning = 0;
	close(gate[1]);
	EXPECT_TERM("normal", await_down(me, ref));
	close(gate[0]);
	close(fd);
}

static _Atomic int held;

static int hold_parent(void *gate)
{
	char byte;

	held = 1;
	return (int)syscall(SYS_read, *(int *)gate, &byte, 1);
}

/* As after vfork(), the thread sleeps until its child has gone, and no signal wakes it. */
static void sleep_deeply(struct perch_actor *self, perch_term fd)
{
	static char stack[64 << 10] __cacheline_aligned;
	int gate = (int)perch_small_value(fd);

	/* A sleep that a timer ends leaves this thread's wake-up request in the ring. */
	perch_sleep(self, 20);
	waitpid(clone(hold_parent, stack + sizeof(stack), CLONE_VM | CLONE_VFORK | SIGCHLD, &gate),
		NULL, 0);
}

PERCH_BEHAVIOUR(deep_sleeper, .run = sleep_deeply);

PORT_TEST(a_stand_in_is_woken_while_a_handler_sleeps_uninterruptibly)
{
	perch_term port, owner, ref;
	int fd, gate[2];

	if (HAVE_TSAN)
		SKIP(return, "ThreadSanitizer takes every clone() for a fork()");
	fd = half_pair(me, NULL, &port);
	owner = start_echo(me, port);
	ASSERT_EQ(PERCH_SMALL(0), ask(me, owner, perch_format(me, "{bind, 0}")));
	AWAIT(echoes(fd, 0, 1) && info_of(me, port).scheduler == 0);
	ASSERT_EQ(0, pipe(gate));
	ref = perch_monitor(me, spawn_on(me, 0, &deep_sleeper, PERCH_SMALL(gate[0])));
	AWAIT(held);
	for (int i = 0; i < 3; i++) {
		AWAIT(crew_stuck_count() && sched_by_id(0)->state == SCHED_POLLING);
		usleep(5000);
		EXPECT_EQ(PERCH_SMALL(0), ask(me, owner, PERCH_NIL));
	}
	ASSERT_EQ(1, write(gate[1], "x", 1));
	EXPECT_TERM("normal", await_down(me, ref));
	EXPECT_TRUE(echoes(fd, 0, 100));
	close(gate[0]);
	close(gate[1]);
	close(fd);
}

static void send_run(struct perch_actor *self, perch_term port)
{
	int err = 0;

	for (size_t i = 0; i < 100 && !err; i++)
		err = perch_port_send(self, port, pattern(self, i * 100000, 100000));
	perch_stop(self, PERCH_SMALL(err ?: perch_port_shutdown(self, port)));
}

PERCH_BEHAVIOUR(sender, .run = send_run);

PORT_TEST(a_sender_waits_for_a_slow_reader_or_for_a_reset)
{
	for (int resets = 0; resets < 2; resets++) {
		perch_term port, started;
		int fd = half_pair(me, PERCH_PORT_OPTIONS(.high_water = 1000), &port);

		perch_spawn_with(me, &sender, port,
				 PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_MONITOR), &started);
		AWAIT(info_of(me, port).sent);
		EXPECT_LE(info_of(me, port).buffered_output, 101000);
		if (!resets)
			EXPECT_EQ(10000000, read_pattern(fd));
		reset(fd);
		EXPECT_EQ(resets, await_down(me, perch_tuple_at(started, 1)) != PERCH_SMALL(0));
	}
}

/* The teardown shows that the runtime stops, and leaks nothing. */
PORT_TEST(the_runtime_stops_with_output_that_nobody_takes)
{
	perch_term listener, port;
	void *data;

	ASSERT_EQ(0, perch_listen(me, "127.0.0.1:0", NULL, &listener));
	ASSERT_EQ(0, perch_connect(me, info_of(me, listener).local, NULL, PATIENCE_MS, &port));
	ASSERT_EQ(0, perch_accept(me, listener, PATIENCE_MS, &listener));
	ASSERT_EQ(0, perch_port_send(me, port, perch_binary_new(me, 32 << 20, &data)));
	ASSERT_EQ(0, perch_port_send(me, listener, perch_binary_new(me, 32 << 20, &data)));
	ASSERT_EQ(0, perch_program_start(me,
					 (const char *[]){ "sh", "-c",
							   "trap '' TERM; echo; exec sleep 100",
							   NULL },
					 NULL, &port));
	EXPECT_TRUE(receives(me, port, "\n"));
}

TEST_HARNESS_MAIN
