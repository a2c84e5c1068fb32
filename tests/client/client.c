/* libperch-client against a real daemon: the API, and clients that go wrong. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/time.h>

#include "../../tools/client/client.h"
#include "common.h"

#define CALL(to, ...) call(self, PERCH_ATOM(to), perch_format(self->heap, __VA_ARGS__))

FIXTURE(daemon)
{
	char folder[32], socket[48], config[48];
	pid_t pid;
	struct perch_client *client, *other;
	struct perch_heap *heap;
};

static const char config[] = "[daemon]\nschedulers = 2\n"
			     "[workload echo]\nmodule = echo\n"
			     "[workload counter]\nmodule = counter\n"
			     "[workload peer]\nmodule = " PERCH_BUILD_DIR "/tests/client/peer.so\n";

FIXTURE_SETUP(daemon)
{
	FILE *file;

	strcpy(self->folder, "/tmp/perch-XXXXXX");
	ASSERT_NE(NULL, mkdtemp(self->folder));
	snprintf(self->socket, sizeof(self->socket), "%s/socket", self->folder);
	snprintf(self->config, sizeof(self->config), "%s/config", self->folder);
	file = fopen(self->config, "we");
	ASSERT_TRUE(file && fputs(config, file) >= 0 && !fclose(file));
	setenv("PERCH_SOCKET", self->socket, 1);
	self->pid = fork();
	if (!self->pid) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		execl(PERCH_BUILD_DIR "/bin/perchd", "perchd", "--config", self->config, NULL);
		_exit(127);
	}
	for (int i = 0; i < PATIENCE_MS / 5 && perch_client_connect(NULL, &self->client); i++)
		usleep(5000);
	ASSERT_NE(NULL, self->client);
	ASSERT_EQ(0, perch_client_connect(self->socket, &self->other));
	self->heap = perch_heap_new();
}

/* The daemon stops cleanly with clients still connected. */
FIXTURE_TEARDOWN(daemon)
{
	int status = 0;

	if (self->pid) {
		kill(self->pid, SIGTERM);
		waitpid(self->pid, &status, 0);
	}
	EXPECT_EQ(0, status);
	perch_client_close(self->client);
	perch_client_close(self->other);
	perch_heap_free(self->heap);
	unlink(self->socket);
	unlink(self->config);
	rmdir(self->folder);
}

static perch_term call(FIXTURE_DATA(daemon) * self, perch_term to, perch_term request)
{
	perch_term reply;
	int err = perch_client_call(self->client, self->heap, to, request, PATIENCE_MS, &reply);

	return err ? PERCH_SMALL(err) : reply;
}

static perch_term receive(FIXTURE_DATA(daemon) * self)
{
	perch_term message;
	int err = perch_client_receive(self->client, self->heap, PATIENCE_MS, &message);

	return err ? PERCH_SMALL(err) : message;
}

/* Has the reason for which @pid ends sent to the first client. */
static bool watch(FIXTURE_DATA(daemon) * self, perch_term pid)
{
	return CALL("peer", "{watch, ~t, ~p}", pid, perch_client_self(self->client)) == PERCH_TRUE;
}

TEST_F(daemon, terms_of_every_size_come_back)
{
	static const size_t sizes[] = { 0, 1, 26, 27, 28, 29, 83, 84, 85, 458752, 3000000 };

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		unsigned char *data;
		perch_term binary = perch_binary_new(self->heap, sizes[i], (void **)&data);

		for (size_t at = 0; at < sizes[i]; at++)
			data[at] = at * 31 + at / 251;
		EXPECT_TRUE(perch_equal(binary, call(self, PERCH_ATOM("echo"), binary)));
	}
	for (int i = 0; i < 3 * CHANNEL_CELLS; i++)
		ASSERT_EQ(PERCH_SMALL(i), call(self, PERCH_ATOM("echo"), PERCH_SMALL(i)));
}

TEST_F(daemon, sends_are_all_delivered_by_the_close)
{
	perch_term add = perch_format(self->heap, "{add, 1}");

	for (int i = 0; i < 30000; i++)
		ASSERT_EQ(0, (i % 2 ? perch_client_send :
				      perch_client_cast)(self->other, PERCH_ATOM("counter"), add));
	ASSERT_TRUE(watch(self, perch_client_self(self->other)));
	perch_client_close(self->other);
	self->other = NULL;
	EXPECT_TERM("normal", receive(self));
	EXPECT_TERM("30000", CALL("counter", "get"));
}

TEST_F(daemon, messages_keep_their_order_around_calls)
{
	perch_term message;

	ASSERT_EQ(0, perch_client_register(self->client, PERCH_ATOM("me")));
	EXPECT_EQ(-EEXIST, perch_client_register(self->other, PERCH_ATOM("me")));
	EXPECT_EQ(-ETIMEDOUT, perch_client_receive(self->client, self->heap, 0, &message));
	EXPECT_TERM("ok", CALL("peer", "{send, me, 20000, 40}"));
	for (int i = 0; i < 20000; i++) {
		ASSERT_EQ(PERCH_SMALL(i), perch_tuple_at(receive(self), 0));
		if (i % 1000 == 0)
			ASSERT_EQ(PERCH_OK, CALL("echo", "ok"));
	}
}

TEST_F(daemon, failures_have_their_errors)
{
	perch_term nobody = PERCH_ATOM("nobody"), reply;
	void *data;

	EXPECT_EQ(-ESRCH, perch_client_call(self->client, self->heap, nobody, PERCH_OK, PATIENCE_MS,
					    &reply));
	EXPECT_TERM("noproc", reply);
	EXPECT_EQ(-ETIMEDOUT, perch_client_call(self->client, self->heap, PERCH_ATOM("peer"),
						PERCH_OK, 10, &reply));
	EXPECT_EQ(0, perch_client_send(self->client, nobody, PERCH_OK));
	EXPECT_TERM("{undelivered,nobody,noproc}", receive(self));
	EXPECT_EQ(-EINVAL, perch_client_send(self->client, nobody, PERCH_NONE));
	EXPECT_EQ(-E2BIG, perch_client_send(self->client, nobody,
					    perch_binary_new(self->heap, 64 << 20, &data)));
	EXPECT_EQ(-ENOENT, perch_client_connect("/nonexistent/socket", &self->other));
	EXPECT_TERM("ok", CALL("echo", "ok"));
}

TEST_F(daemon, an_actor_can_end_a_client)
{
	perch_term message;

	EXPECT_TERM("true", CALL("peer", "{kill, ~p}", perch_client_self(self->other)));
	EXPECT_EQ(-ENOTCONN, perch_client_receive(self->other, self->heap, PATIENCE_MS, &message));
	EXPECT_EQ(-ENOTCONN, perch_client_send(self->other, PERCH_ATOM("echo"), PERCH_OK));
}

TEST_F(daemon, a_client_notices_a_killed_daemon)
{
	kill(self->pid, SIGKILL);
	waitpid(self->pid, NULL, 0);
	self->pid = 0;
	EXPECT_EQ(PERCH_SMALL(-ENOTCONN), receive(self));
}

static void ignore(int number)
{
}

TEST_F(daemon, so_does_one_that_signals_keep_interrupting)
{
	struct itimerval often = { { .tv_usec = 10000 }, { .tv_usec = 10000 } };

	kill(self->pid, SIGKILL);
	waitpid(self->pid, NULL, 0);
	self->pid = 0;
	signal(SIGALRM, ignore);
	ASSERT_EQ(0, setitimer(ITIMER_REAL, &often, NULL));
	EXPECT_EQ(PERCH_SMALL(-ENOTCONN), receive(self));
}

TEST_F(daemon, the_client_past_the_limit_is_refused_until_one_leaves)
{
	struct perch_client *crowd[224 - 2], *late = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(crowd); i++)
		ASSERT_EQ(0, perch_client_connect(NULL, &crowd[i]));
	EXPECT_EQ(-EAGAIN, perch_client_connect(NULL, &late));
	for (size_t i = 0; i < ARRAY_SIZE(crowd); i++)
		EXPECT_EQ(0, perch_client_call(crowd[i], NULL, PERCH_ATOM("echo"), PERCH_OK,
					       PATIENCE_MS, NULL));
	EXPECT_EQ(0, system(PERCH_BUILD_DIR "/bin/perch status > /dev/null"));
	perch_client_close(crowd[0]);
	crowd[0] = NULL;
	for (int i = 0; i < PATIENCE_MS / 5 && perch_client_connect(NULL, &crowd[0]); i++)
		usleep(5000);
	ASSERT_NE(NULL, crowd[0]);
	for (size_t i = 0; i < ARRAY_SIZE(crowd); i++)
		perch_client_close(crowd[i]);
}

/* Leaves the second client's connection to a child process alone, for the test to kill. */
static pid_t hand_to_child(FIXTURE_DATA(daemon) * self)
{
	pid_t child = fork();

	if (!child) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		for (;;)
			pause();
	}
	close(self->other->fd);
	self->other->fd = -1;
	return child;
}

static void write_half_a_record(struct channel *channel)
{
	struct channel_cell *cell = &channel->mine->cells[channel->written % CHANNEL_CELLS];

	atomic_store(&cell->remaining, 1000);
	atomic_store(&cell->sequence, channel->written + CHANNEL_CELLS);
	channel_notify(channel);
}

TEST_F(daemon, death_in_the_middle_of_a_write)
{
	pid_t child = hand_to_child(self);

	ASSERT_TRUE(watch(self, perch_client_self(self->other)));
	write_half_a_record(&self->other->channel);
	kill(child, SIGKILL);
	waitpid(child, NULL, 0);
	EXPECT_TERM("noconnection", receive(self));
	EXPECT_TERM("ok", CALL("echo", "ok"));
}

TEST_F(daemon, death_in_the_middle_of_an_endless_call)
{
	struct channel_header header = { .kind = CHANNEL_CALL, .value = PERCH_INFINITY };
	struct channel *channel = &self->other->channel;
	pid_t child = hand_to_child(self);

	ASSERT_TRUE(watch(self, perch_client_self(self->other)));
	channel_put(channel, header, PERCH_ATOM("peer"),
		    perch_format(self->heap, "{never, ~p}", perch_client_self(self->client)));
	channel_flush(channel);
	channel_notify(channel);
	EXPECT_TERM("called", receive(self));
	kill(child, SIGKILL);
	waitpid(child, NULL, 0);
	EXPECT_TERM("noconnection", receive(self));
}

TEST_F(daemon, a_stall_in_the_middle_of_a_write)
{
	ASSERT_TRUE(watch(self, perch_client_self(self->other)));
	write_half_a_record(&self->other->channel);
	EXPECT_TERM("ok", CALL("echo", "ok"));
	EXPECT_TERM("stalled", receive(self));
}

TEST_F(daemon, a_client_that_never_reads)
{
	perch_term other = perch_client_self(self->other);

	ASSERT_TRUE(watch(self, other));
	EXPECT_TERM("ok", CALL("peer", "{send, ~p, 70, 1000000}", other));
	EXPECT_TERM("overflow", receive(self));
}

/* A bad size, a bad sequence number, or noise inside a well-formed cell. */
static void scribble(struct channel *channel, unsigned int seed)
{
	struct channel_cell *cell = &channel->mine->cells[0];
	unsigned char noise[CHANNEL_CELL_BYTES];
	uint32_t kind = seed % 4;

	for (size_t i = 0; i < sizeof(noise); i++)
		noise[i] = rand_r(&seed);
	memcpy(cell->data, noise, sizeof(noise));
	if (seed % 2) {
		memcpy(cell->data, &kind, sizeof(kind));
		cell->data[sizeof(struct channel_header)] = 131;
	}
	atomic_store(&cell->remaining, kind ? CHANNEL_CELL_BYTES : UINT32_MAX - seed % 1000);
	atomic_store(&cell->sequence, kind == 1 ? seed | 1 : CHANNEL_CELLS);
	atomic_store(&channel->mine->consumed, seed);
	channel_ring(channel->theirs);
}

TEST_F(daemon, garbage_ends_only_that_client)
{
	for (unsigned int seed = 0; seed < 40; seed++) {
		ASSERT_TRUE(watch(self, perch_client_self(self->other)));
		scribble(&self->other->channel, seed);
		EXPECT_TERM("protocol_error", receive(self));
		perch_client_close(self->other);
		ASSERT_EQ(0, perch_client_connect(NULL, &self->other));
	}
}

static int count_lines(const char *path, const char *word)
{
	FILE *file = fopen(path, "re");
	char line[512];
	int count = 0;

	while (file && fgets(line, sizeof(line), file))
		count += !!strstr(line, word);
	if (file)
		fclose(file);
	return count;
}

TEST_F(daemon, each_has_sealed_memory_of_its_own)
{
	char path[64], target[64];
	int sealed = 0;

	EXPECT_EQ(2, count_lines("/proc/self/maps", "memfd:perch-client"));
	for (int fd = 0; fd < 64; fd++) {
		int copy;

		snprintf(path, sizeof(path), "/proc/%d/fd/%d", self->pid, fd);
		memset(target, 0, sizeof(target));
		if (readlink(path, target, sizeof(target) - 1) < 0 ||
		    !strstr(target, "perch-client"))
			continue;
		copy = open(path, O_RDWR | O_CLOEXEC);
		sealed += fcntl(copy, F_GET_SEALS) ==
			  (F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_FUTURE_WRITE | F_SEAL_SEAL);
		close(copy);
	}
	EXPECT_EQ(2, sealed);
}

TEST_F(daemon, a_client_cannot_take_its_pages_away)
{
	EXPECT_EQ(-1, madvise(self->client->memory, self->client->size, MADV_REMOVE));
	EXPECT_TERM("ok", CALL("echo", "ok"));
}

TEST_HARNESS_MAIN
