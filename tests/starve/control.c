/* The control socket, served by this process: its requests, and clients on shared memory. */
#include <fcntl.h>
#include <limits.h>
#include <perch/client.h>
#include <perch/table.h>
#include <sys/stat.h>
#include <unistd.h>

#include "actor/supervise/workload.h"
#include "control/address.h"
#include "control/frame.h"
#include "control/listener.h"
#include "control/server.h"
#include "starve/inject.h"
#include "starve/scenario.h"

#define COUNTER PERCH_BUILD_DIR "/modules/counter.so"

static char path[PATH_MAX];
static int listener = -1, connection = -1;
static struct perch_client *client;

static void serve(struct perch_actor *self)
{
	snprintf(path, sizeof(path), "%s/socket", scenario_folder);
	listener = control_listen(path, CONTROL_NO_GROUP);
	SURE(listener >= 0);
	TRY(control_server_start(
		&(struct control_host){ .listener = listener, .group = CONTROL_NO_GROUP }));
}

static void tidy(struct perch_actor *self)
{
	perch_client_close(client);
	client = NULL;
	close(connection);
	connection = -1;
	SURE(!control_server_stop(60000));
	close(listener);
	listener = -1;
	workload_stop_all(self, 60000);
	perch_table_drop(self, PERCH_ATOM("t"));
}

/* Only the server's allocations fail here. The scenario "clients" has those of the other end. */
static perch_term request(struct perch_actor *self, perch_term message)
{
	perch_term answer;
	int err;

	inject_spare(true);
	err = frame_write(connection, message);
	while (!err && !(err = frame_read(connection, self, NULL, &answer)) &&
	       perch_tuple_at(answer, 0) == PERCH_ATOM("more"))
		;
	inject_spare(false);
	TRY(err);
	NEED(perch_tuple_at(answer, 0) == PERCH_OK);
	return perch_tuple_at(answer, 1);
}

#define REQUEST(...)                                       \
	({                                                 \
		char text[2 * PATH_MAX];                   \
		snprintf(text, sizeof(text), __VA_ARGS__); \
		request(self, T(text));                    \
	})

static void upload(struct perch_actor *self)
{
	int fd = open(COUNTER, O_RDONLY | O_CLOEXEC);
	perch_term contents, message;
	struct stat status;
	void *data;

	inject_spare(true);
	SURE(!fstat(fd, &status));
	contents = perch_binary_new(self, status.st_size, &data);
	SURE(read(fd, data, status.st_size) == status.st_size && !close(fd));
	message = perch_format(self, "{load, #{module => <<\"/counter.so\">>, contents => ~t}}",
			       contents);
	request(self, message);
}

static void play_requests(struct perch_actor *self)
{
	serve(self);
	connection = control_connect(path);
	REQUEST("{start, #{module => <<\"%s\">>, name => <<\"c\">>, argument => 40}}", COUNTER);
	upload(self);
	REQUEST("{send, #{actor => <<\"c\">>, term => [ignored]}}");
	SAME(REQUEST("{call, #{actor => <<\"c\">>, term => {add, 2}, timeout => -1}}"), "42");
	REQUEST("{info, #{actor => <<\"c\">>}}");
	REQUEST("{ps, #{limit => 10, sort => memory, recent => true}}");
	SURE(perch_list_length(REQUEST("{modules, #{}}")) == 1);
	REQUEST("{metrics, #{}}");
	REQUEST("{status, #{}}");
	REQUEST("{schedulers, #{online => 2}}");
	REQUEST("{kill, #{actor => <<\"c\">>}}");
	REQUEST("{stop, #{name => <<\"c\">>}}");

	REQUEST("{table_new, #{table => <<\"t\">>, type => bag, key => 1}}");
	TRY(perch_table_insert(self, PERCH_ATOM("t"), T("{key, [value]}")));
	SURE(perch_list_length(REQUEST("{table_ls, #{}}")) == 1);
	REQUEST("{table_dump, #{table => <<\"t\">>}}");
	REQUEST("{table_save, #{table => <<\"t\">>, path => <<\"%s/saved\">>}}", scenario_folder);
	REQUEST("{table_drop, #{table => <<\"t\">>}}");
	REQUEST("{table_load, #{path => <<\"%s/saved\">>}}", scenario_folder);
}

const struct scenario requests = { .play = play_requests, .tidy = tidy, .attached = true };

static perch_term receive_as_client(struct perch_actor *self)
{
	perch_term message;

	TRY(perch_client_receive(client, &self->heap, FOREVER, &message));
	return message;
}

static void play_clients(struct perch_actor *self)
{
	/* Longer than the ring, so that it is spooled at both ends. */
	perch_term large = big_binary(self, 600000), reply, me;

	serve(self);
	TRY(perch_client_connect(path, &client));
	me = perch_client_self(client);
	TRY(perch_client_register(client, PERCH_ATOM("client")));
	TRY(perch_send(self, me, T("[early]")));
	TRY(perch_client_call(client, &self->heap, SPAWN(&echo, PERCH_NIL, 0), large, FOREVER,
			      &reply));
	SURE(perch_equal(reply, large));
	SAME(receive_as_client(self), "[early]");
	TRY(perch_client_send(client, me, T("[again]")));
	NEED(perch_equal(receive_as_client(self), T("[again]")));
	TRY(perch_client_cast(client, PERCH_ATOM("nobody"), PERCH_OK));
	NEED(perch_equal(receive_as_client(self), T("{undelivered, nobody, noproc}")));
}

const struct scenario clients = { .play = play_clients, .tidy = tidy, .attached = true };
