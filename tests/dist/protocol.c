/* A node against a scripted peer, for what real Erlang does only by chance or never. */
#include <md5.h>

#include "dist/fixture.h"
#include "dist/peer.h"

/* The node is m@127.0.0.1. Its peers are at 127.0.0.2, and their names sort around its own. */
#define LESSER "a@127.0.0.2"
#define GREATER "z@127.0.0.2"
#define MAX_FRAME (1 << 20)
#define LARGE_FRAME (3 << 20)

FIXTURE(node)
{
	struct perch_actor *me;
	unsigned int port, peer_port;
	int listener;
	size_t live_bytes, max_frame;
};

static int start_node(FIXTURE_DATA(node) * self, int64_t tick_ms, int64_t setup_ms)
{
	perch_node_stop(self->me);
	return perch_node_start(
		self->me,
		PERCH_NODE_OPTIONS(.name = "m@127.0.0.1", .cookie_file = cookie_file(COOKIE, 0600),
				   .flags = PERCH_NODE_NO_EPMD, .port = self->port,
				   .peer_port = self->peer_port, .max_frame = self->max_frame,
				   .tick_ms = tick_ms, .setup_ms = setup_ms));
}

FIXTURE_SETUP(node)
{
	self->live_bytes = mem_live_bytes();
	self->max_frame = MAX_FRAME;
	self->listener = bind_port(2, &self->peer_port);
	ASSERT_EQ(0, listen(self->listener, 4));
	ASSERT_GE(bind_port(1, &self->port), 0);
	ASSERT_EQ(0, perch_runtime_start(PERCH_OPTIONS(.schedulers = 2)));
	ASSERT_EQ(0, perch_attach(&self->me));
	ASSERT_EQ(0, start_node(self, 0, PATIENCE_MS));
	ASSERT_EQ(0, perch_register(self->me, PERCH_ATOM("tester")));
}

/* The runtime stops with the node still up. */
FIXTURE_TEARDOWN(node)
{
	perch_detach(self->me);
	EXPECT_EQ(0, perch_runtime_stop());
	EXPECT_EQ(self->live_bytes, mem_live_bytes());
}

static unsigned char inbox[LARGE_FRAME + 1];

static void put(int fd, size_t prefix, const void *bytes, size_t size)
{
	unsigned char length[4];

	dist_store(length, size, prefix);
	send(fd, length, prefix, MSG_NOSIGNAL | MSG_MORE);
	send(fd, bytes, size, MSG_NOSIGNAL);
}

/* Reads a frame into the inbox, with a NUL after it. Returns its size, or -1 once it is closed. */
static ssize_t get(int fd, ssize_t prefix)
{
	ssize_t size;

	inbox[0] = 0;
	if (recv(fd, inbox, prefix, MSG_WAITALL) != prefix)
		return -1;
	size = (ssize_t)dist_load(inbox, prefix);
	inbox[size] = 0;
	return size ? recv(fd, inbox, size, MSG_WAITALL) : 0;
}

static bool closes(int fd)
{
	while (get(fd, 4) >= 0)
		continue;
	return !close(fd);
}

static int dial(unsigned int port)
{
	struct sockaddr_in address = loopback(1, port);
	int fd = socket(AF_INET, SOCK_STREAM, 0);

	return connect(fd, (struct sockaddr *)&address, sizeof(address)) ? -1 : fd;
}

static void put_name(int fd, const char *name, uint64_t flags, size_t challenge_size)
{
	unsigned char bytes[64] = { 'N' }, *at = dist_store(bytes + 1, flags, 8) + challenge_size;

	at = mempcpy(dist_store(dist_store(at, 7, 4), strlen(name), 2), name, strlen(name));
	put(fd, 2, bytes, at - bytes);
}

static void put_digest(int fd, char tag, const char *cookie, uint32_t challenge)
{
	unsigned char bytes[21] = { tag };
	size_t at = tag == 'r' ? 5 : 1;
	char text[64];
	MD5_CTX md5;

	MD5Init(&md5);
	MD5Update(&md5, (uint8_t *)text, snprintf(text, sizeof(text), "%s%u", cookie, challenge));
	MD5Final(bytes + at, &md5);
	put(fd, 2, bytes, at + MD5_DIGEST_LENGTH);
}

/* Connects as far as the status, which is left in the inbox. */
static int greet(unsigned int port, const char *name)
{
	int fd = dial(port);

	put_name(fd, name, DIST_FLAGS_OFFERED, 0);
	get(fd, 2);
	return fd;
}

static bool authenticate(int fd, const char *cookie)
{
	get(fd, 2);
	put_digest(fd, 'r', cookie, dist_load(inbox + 9, 4));
	return get(fd, 2) == 17;
}

static int join(unsigned int port, const char *name)
{
	int fd = greet(port, name);

	return authenticate(fd, COOKIE) ? fd : -1;
}

/* Answers a connection whose name has been read. */
static void welcome(int fd, const char *name, const char *cookie)
{
	put(fd, 2, "sok", 3);
	put_name(fd, name, DIST_FLAGS_OFFERED, 4);
	get(fd, 2);
	put_digest(fd, 'a', cookie, dist_load(inbox + 1, 4));
}

static int answer(int listener)
{
	int fd = accept(listener, NULL, NULL);

	get(fd, 2);
	return fd;
}

/* Encodes a frame, without its length, in the inbox. */
static size_t encode(perch_term control, perch_term payload)
{
	size_t size = 1 + perch_encode(control, inbox + 1, LARGE_FRAME);

	inbox[0] = DIST_PASS_THROUGH;
	return payload ? size + perch_encode(payload, inbox + size, LARGE_FRAME - size) : size;
}

static perch_term get_payload(struct perch_actor *self, int fd)
{
	ssize_t size = get(fd, 4), at;
	perch_term term;

	at = 1 + perch_decode(self, inbox + 1, size > 0 ? size - 1 : 0, &term, NULL);
	if (at > 0)
		perch_decode(self, inbox + at, size - at, &term, NULL);
	return term;
}

#define T(text) parse_term(self->me, text)
#define PUT(fd, control, payload) put(fd, 4, inbox, encode(T(control), payload))
#define TELL(fd, message) PUT(fd, "{6, <a@b.1.1.1>, '', tester}", message)

TEST_F(node, settings_are_checked)
{
#define START(...) perch_node_start(self->me, PERCH_NODE_OPTIONS(__VA_ARGS__))
	ASSERT_EQ(0, perch_node_stop(self->me));
	EXPECT_TERM("nonode@nohost", perch_node());
	EXPECT_EQ(-EINVAL, START(.name = "bare", .cookie_file = cookie_file("c", 0600)));
	EXPECT_EQ(-EINVAL, START(.name = "a@localhost"));
	EXPECT_EQ(-ENOENT, START(.name = "a@localhost", .cookie_file = "/nonexistent"));
	EXPECT_EQ(-EACCES, START(.name = "a@localhost", .cookie_file = cookie_file("c", 0640)));
	EXPECT_EQ(-EINVAL, START(.name = "a@localhost", .cookie_file = cookie_file("\n", 0600)));
	EXPECT_EQ(-EADDRINUSE, START(.name = GREATER, .cookie_file = cookie_file("c", 0600),
				     .flags = PERCH_NODE_NO_EPMD, .port = self->peer_port));
	ASSERT_EQ(0, perch_monitor_node(self->me, T("'" LESSER "'"), true));
	EXPECT_TERM("{nodedown,'" LESSER "'}", RECEIVE());
}

TEST_F(node, strangers_get_nothing)
{
	int fd = greet(self->port, "stranger@nowhere");

	EXPECT_FALSE(authenticate(fd, "stale"));
	fd = greet(self->port, "stranger@nowhere");
	get(fd, 2);
	put(fd, 2, "p\203w\6unseen", 10);
	EXPECT_TRUE(closes(fd));
	EXPECT_EQ(PERCH_NONE, perch_atom_existing("unseen", 6));
	EXPECT_EQ(PERCH_NONE, perch_atom_existing("stranger@nowhere", 16));

	greet(self->port, "m@127.0.0.1");
	EXPECT_STREQ("snot_allowed", (char *)inbox);
	fd = dial(self->port);
	put_name(fd, LESSER, DIST_FLAGS_OFFERED & ~DIST_FLAG_UNLINK_ID, 0);
	EXPECT_EQ(-1, get(fd, 2));

	ASSERT_EQ(0, start_node(self, 0, 100));
	EXPECT_TRUE(closes(dial(self->port)));
}

TEST_F(node, an_acceptor_must_know_the_cookie_too)
{
	perch_term ref = perch_monitor(self->me, T("{x, '" LESSER "'}"));
	int fd = answer(self->listener);

	welcome(fd, LESSER, "stale");
	EXPECT_EQ(-1, get(fd, 4));
	EXPECT_TERM("noconnection", await_down(self->me, ref));
}

TEST_F(node, of_simultaneous_connections_the_greater_name_wins_and_nothing_is_lost)
{
	int ours, theirs;

	perch_send(self->me, T("{x, '" LESSER "'}"), PERCH_SMALL(1));
	ours = answer(self->listener);
	theirs = greet(self->port, LESSER);
	EXPECT_STREQ("snok", (char *)inbox);
	EXPECT_TRUE(closes(theirs));
	welcome(ours, LESSER, COOKIE);
	EXPECT_TERM("1", get_payload(self->me, ours));

	perch_send(self->me, T("{x, '" GREATER "'}"), PERCH_SMALL(2));
	ours = answer(self->listener);
	put(ours, 2, "snok", 4);
	theirs = greet(self->port, GREATER);
	EXPECT_STREQ("sok_simultaneous", (char *)inbox);
	ASSERT_TRUE(authenticate(theirs, COOKIE));
	EXPECT_TERM("2", get_payload(self->me, theirs));
	EXPECT_TRUE(closes(ours));
}

TEST_F(node, only_an_authenticated_restart_replaces_a_connection)
{
	int old = join(self->port, LESSER), fresh;

	perch_monitor_node(self->me, T("'" LESSER "'"), true);
	AWAIT(perch_nodes(self->me) != PERCH_NIL);
	for (int right = 0; right < 2; right++) {
		TELL(old, PERCH_OK);
		EXPECT_TERM("ok", RECEIVE());
		fresh = greet(self->port, LESSER);
		EXPECT_STREQ("salive", (char *)inbox);
		put(fresh, 2, "strue", 5);
		ASSERT_EQ(right, authenticate(fresh, right ? COOKIE : "stale"));
	}
	EXPECT_TERM("{nodedown,'" LESSER "'}", RECEIVE());
	EXPECT_TRUE(closes(old));
	TELL(fresh, PERCH_TRUE);
	EXPECT_TERM("true", RECEIVE());
}

TEST_F(node, frames_may_arrive_in_any_pieces)
{
	int fd = join(self->port, LESSER);
	size_t size = encode(T("{6, <a@b.1.1.1>, '', tester}"), T("{a, \"message\"}"));
	unsigned char bytes[200] = { 0 };

	memcpy(dist_store(bytes + 4, size, 4), inbox, size);
	for (size_t cut = 1; cut < size + 8; cut++) {
		send(fd, bytes, cut, 0);
		perch_sleep(self->me, 1);
		send(fd, bytes + cut, size + 8 - cut, 0);
		EXPECT_TERM("{a,\"message\"}", RECEIVE());
	}
}

static size_t encode_new_atoms(struct perch_actor *self, int count)
{
	unsigned char *at = inbox + encode(parse_term(self, "{2, '', <0.0.0>}"), PERCH_NIL) - 1;

	at = dist_store(dist_store(at, 105, 1), count, 4);
	for (int i = 0; i < count; i++)
		at += snprintf((char *)at, 9, "w\6%06d", i);
	return at - inbox;
}

TEST_F(node, a_breach_closes_that_connection_alone)
{
	static const char *const bad[] = { "ok",
					   "{99}",
					   "{2, '', tester}",
					   "{6, x, '', tester}",
					   "{1, <other@node.1.1.1>, <0.1.0>}",
					   "{19, a, b, c}" };
	int bystander = join(self->port, GREATER), fd;
	perch_term deep = PERCH_NIL;

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
		fd = join(self->port, LESSER);
		PUT(fd, bad[i], PERCH_NONE);
		ASSERT_TRUE(closes(fd));
	}
	fd = join(self->port, LESSER);
	put(fd, 4, "p\203h\2", 4);
	ASSERT_TRUE(closes(fd));
	fd = join(self->port, LESSER);
	send(fd, "\0\x10\0\1", 4, 0);
	ASSERT_TRUE(closes(fd));
	fd = join(self->port, LESSER);
	for (int i = 0; i < 10000; i++)
		deep = perch_tuple(self->me, deep);
	TELL(fd, deep);
	EXPECT_TRUE(perch_equal(deep, RECEIVE()));
	TELL(fd, perch_tuple(self->me, deep));
	ASSERT_TRUE(closes(fd));
	fd = join(self->port, LESSER);
	put(fd, 4, inbox, encode_new_atoms(self->me, 70000));
	ASSERT_TRUE(closes(fd));
	EXPECT_EQ(PERCH_NONE, perch_atom_existing("069999", 6));

	TELL(bystander, PERCH_OK);
	EXPECT_TERM("ok", RECEIVE());
}

TEST_F(node, what_cannot_be_sent_is_refused_or_replaced)
{
	perch_term to = T("{x, '" LESSER "'}"), pid = spawn_target(self->me, "target"), large;
	int fd = join(self->port, LESSER);
	void *data;

	large = perch_binary_new(self->me, MAX_FRAME, &data);
	EXPECT_EQ(-E2BIG, perch_send(self->me, to, large));
	EXPECT_EQ(-EINVAL, perch_send(self->me, to, PERCH_NONE));
	PUT(fd, "{19, <'" LESSER "'.1.1.7>, target, #Ref<'" LESSER "'.1.2.3.7>}", PERCH_NONE);
	PUT(fd, "{6, x, '', target}", perch_tuple(self->me, perch_self(self->me), PERCH_OK));
	EXPECT_TERM("ok", RECEIVE());
	perch_send_exit(self->me, pid, large);
	perch_decode(self->me, inbox + 1, get(fd, 4) - 1, &large, NULL);
	EXPECT_TRUE(perch_match(large, "{21, target, _, _, system_limit}"));
}

/* Whether answering ticks keeps a connection past its timeout. A stall of the test loses it. */
static bool outlives_timeout(int fd)
{
	for (int i = 0; i < 5; i++) {
		if (get(fd, 4)) {
			close(fd);
			return false;
		}
		put(fd, 4, "", 0);
	}
	return true;
}

TEST_F(node, ticks_go_out_and_silence_loses_the_peer)
{
	ASSERT_EQ(0, start_node(self, 1000, PATIENCE_MS));
	AWAIT(outlives_timeout(join(self->port, LESSER)));
	perch_monitor_node(self->me, T("'" LESSER "'"), true);
	EXPECT_TERM("{nodedown,'" LESSER "'}", RECEIVE());
}

static _Atomic int flooded;

static void flood_run(struct perch_actor *self, perch_term to)
{
	static const char block[10000];

	while (!perch_send(self, to,
			   perch_tuple(self, PERCH_SMALL(flooded),
				       perch_binary(self, block, sizeof(block))))) {
		flooded++;
		perch_collect(self);
	}
}

PERCH_BEHAVIOUR(flood, .run = flood_run);

TEST_F(node, a_peer_that_does_not_read_holds_senders_back_and_delays_no_stop)
{
	int fd = join(self->port, LESSER), seen = -1;
	perch_term pid = perch_spawn(self->me, &flood, T("{x, '" LESSER "'}"));

	while (seen != flooded || !seen) {
		seen = flooded;
		ASSERT_LT(mem_live_bytes(), 16 << 20);
		perch_sleep(self->me, 100);
	}
	for (int i = 0; i < seen + 1000; i++) {
		ASSERT_EQ(PERCH_SMALL(i), perch_tuple_at(get_payload(self->me, fd), 0));
		perch_collect(self->me);
	}
	AWAIT(load_relaxed(&peer_find(T("'" LESSER "'"))->output.bytes) > PEER_HIGH_WATER);
	perch_kill(self->me, pid);
	perch_monitor_node(self->me, T("'" LESSER "'"), true);
	EXPECT_EQ(0, perch_node_stop(self->me));
	EXPECT_TERM("{nodedown,'" LESSER "'}", RECEIVE());
}

TEST_F(node, a_peer_that_freezes_with_full_buffers_is_lost_and_monitors_fire)
{
	perch_term node = T("'" LESSER "'"), remote = T("<'" LESSER "'.1.1.7>");
	int fd, seen;

	ASSERT_EQ(0, start_node(self, 1000, PATIENCE_MS));
	fd = join(self->port, LESSER);
	perch_monitor_node(self->me, node, true);
	perch_monitor(self->me, remote);
	perch_link(self->me, remote);
	perch_spawn(self->me, &flood, remote);
	do {
		put(fd, 4, "", 0);
		seen = flooded;
		perch_sleep(self->me, 50);
	} while (seen != flooded || !seen);
	EXPECT_LT(mem_live_bytes(), 16 << 20);
	EXPECT_TRUE(perch_receive_match(self->me, PATIENCE_MS, "{nodedown, _}"));
	EXPECT_TRUE(perch_receive_match(self->me, PATIENCE_MS, "{'DOWN', _, _, _, noconnection}"));
	EXPECT_TRUE(perch_receive_match(self->me, PATIENCE_MS, "{'EXIT', _, noconnection}"));
}

TEST_F(node, output_that_cannot_wait_is_bounded)
{
	perch_term remote = T("<'" LESSER "'.1.1.7>"), reason;
	int fd = join(self->port, LESSER), count = 0;
	void *data;

	reason = perch_binary_new(self->me, MAX_FRAME / 2, &data);
	memset(data, 0, MAX_FRAME / 2);
	perch_monitor_node(self->me, perch_node_of(remote), true);
	while (!perch_receive(self->me, 1)) {
		ASSERT_LT(count++, 2000);
		perch_send_exit(self->me, remote, reason);
	}
	EXPECT_GT(count, 2 * 64 * 2);
	EXPECT_TRUE(closes(fd));
}

TEST_F(node, a_large_frame_is_decoded_off_the_schedulers_and_in_order)
{
	perch_term large = PERCH_NIL;
	unsigned int schedulers;
	int fd;

	self->max_frame = LARGE_FRAME;
	ASSERT_EQ(0, start_node(self, 0, PATIENCE_MS));
	fd = join(self->port, GREATER);
	schedulers = atomic_load(&sched_pool.created);
	for (int i = 0; i < LARGE_FRAME / 6; i++)
		large = perch_cons(self->me, PERCH_SMALL(1000 + i), large);
	for (int i = 0; i < 2; i++) {
		TELL(fd, PERCH_ATOM("before"));
		TELL(fd, large);
		TELL(fd, PERCH_ATOM("behind"));
		EXPECT_TERM("before", RECEIVE());
		EXPECT_TRUE(perch_equal(large, RECEIVE()));
		EXPECT_TERM("behind", RECEIVE());
	}
	EXPECT_LT(schedulers, atomic_load(&sched_pool.created));
	close(fd);
}

TEST_HARNESS_MAIN
