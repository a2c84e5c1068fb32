/* Sockets, on either kind of I/O, and files and child programs. */
#include <fcntl.h>
#include <limits.h>
#include <perch/port.h>

#include "starve/scenario.h"

#define FRAMED PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LENGTH4, .high_water = 4096)

static void address_of(struct perch_actor *self, perch_term port, struct perch_port_info *info)
{
	*info = (struct perch_port_info){ .size = sizeof(*info) };
	TRY(perch_port_info(self, port, info));
}

/* The next message of an active port, which is not to be an error. */
static perch_term input(struct perch_actor *self, const char *tag)
{
	perch_term message = NEXT_MESSAGE();

	NEED(perch_tuple_at(message, 0) == perch_atom(tag));
	return perch_tuple_at(message, perch_tuple_size(message) - 1);
}

static void serve(struct perch_actor *self, perch_term port)
{
	perch_term data;
	int err;

	TRY(perch_port_give(self, port, perch_self(self)));
	while (!(err = perch_port_receive(self, port, 0, FOREVER, &data)))
		TRY(perch_port_send(self, port, data));
	NEED(err == -ENODATA);
	TRY(perch_port_close(self, port));
}

PERCH_BEHAVIOUR(server, .run = serve);

static void converse(struct perch_actor *self, perch_term port)
{
	perch_term large = big_binary(self, 100000), data;

	TRY(perch_port_send(self, port, T("[<<\"sm\">>, \"all\"]")));
	TRY(perch_port_receive(self, port, 0, FOREVER, &data));
	SAME(data, "<<\"small\">>");
	TRY(perch_port_activate(self, port, PERCH_ACTIVE_ALWAYS));
	for (int i = 0; i < 2; i++)
		TRY(perch_port_send(self, port, large));
	for (int i = 0; i < 2; i++)
		SURE(perch_equal(input(self, "data"), large));
	TRY(perch_port_shutdown(self, port));
	input(self, "closed");
	TRY(perch_port_close(self, port));
}

static void use_datagrams(struct perch_actor *self)
{
	struct perch_port_info info;
	perch_term port, data;

	TRY(perch_datagram_open(self, "127.0.0.1:0", NULL, &port));
	address_of(self, port, &info);
	TRY(perch_datagram_send(self, port, info.local, T("[<<\"a\">>, $b]")));
	TRY(perch_datagram_receive(self, port, FOREVER, NULL, &data));
	SAME(data, "<<\"ab\">>");
	TRY(perch_port_activate(self, port, 1));
	TRY(perch_datagram_send(self, port, info.local, data));
	SAME(input(self, "datagram"), "<<\"ab\">>");
}

static void play_sockets(struct perch_actor *self)
{
	perch_term listener, near, far, addresses;
	struct perch_port_info info;
	char address[32];

	TRY(perch_listen(self, "127.0.0.1:0", FRAMED, &listener));
	address_of(self, listener, &info);
	TRY(perch_connect(self, info.local, FRAMED, FOREVER, &near));
	TRY(perch_accept(self, listener, FOREVER, &far));
	SPAWN(&server, far, PERCH_SPAWN_BOUND, .scheduler = 1);
	converse(self, near);

	snprintf(address, sizeof(address), "localhost:%u", (unsigned int)info.local_port);
	TRY(perch_resolve(self, address, FOREVER, &addresses));
	SURE(perch_list_length(addresses) > 0);
	TRY(perch_port_activate(self, listener, 1));
	TRY(perch_connect(self, info.local, NULL, FOREVER, &near));
	SURE(perch_is_pid(input(self, "accepted")));
	use_datagrams(self);
}

const struct scenario sockets = { .play = play_sockets, .options.io = "auto" };
const struct scenario sockets_on_epoll = { .play = play_sockets, .options.io = "epoll" };

static void play_files_and_programs(struct perch_actor *self)
{
	perch_term port, data;
	char path[PATH_MAX];
	int status;

	snprintf(path, sizeof(path), "%s/file", scenario_folder);
	TRY(perch_file_open(self, path, O_RDWR | O_CREAT | O_TRUNC, 0600, &port));
	TRY(perch_file_write(self, port, 0, T("[<<\"con\">>, \"tents\"]")));
	TRY(perch_file_read(self, port, 0, 1000, &data));
	SAME(data, "<<\"contents\">>");
	TRY(perch_port_close(self, port));

	TRY(perch_program_start(self, (const char *[]){ "cat", NULL },
				PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LINE), &port));
	TRY(perch_port_send(self, port, data));
	TRY(perch_port_shutdown(self, port));
	TRY(perch_port_activate(self, port, PERCH_ACTIVE_ALWAYS));
	SAME(input(self, "data"), "<<\"contents\">>");
	TRY(perch_program_wait(self, port, FOREVER, &status));
	SURE(!status);
}

const struct scenario files_and_programs = { .play = play_files_and_programs,
					     .options.io = "auto" };
