/* Asking the daemon, over its control socket. */
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "cli.h"
#include "control/address.h"
#include "control/frame.h"
#include "os/clock.h"

#define RETRY_US 5000

/*
 * A daemon that was started a moment ago has no socket yet, or has not opened it to its group. The
 * default is looked up each time, because it is root's socket until the user has one.
 */
static int await_daemon(struct cli *cli)
{
	uint64_t deadline = clock_now_ns() + cli->wait_ms * NSEC_PER_MSEC;
	const char *given = cli->socket;

	for (;; usleep(RETRY_US)) {
		int fd;

		cli->socket = given ?: control_find_path(cli->found_socket);
		fd = control_connect(cli->socket);
		if ((fd != -ENOENT && fd != -ECONNREFUSED && fd != -EACCES) ||
		    clock_now_ns() >= deadline)
			return fd;
	}
}

static int connect_once(struct cli *cli)
{
	int fd = cli->fd >= 0 ? cli->fd : await_daemon(cli);

	if (fd == -ENOENT || fd == -ECONNREFUSED)
		return cli_fail("no daemon listens at %s; start perchd, or give --socket",
				cli->socket);
	if (fd == -EACCES)
		return cli_fail(
			"permission denied at %s: it is open to the daemon's user and group",
			cli->socket);
	if (fd < 0)
		return cli_fail("cannot connect to %s: %s", cli->socket, strerror(-fd));
	cli->fd = fd;
	frame_set_timeout(fd, cli->patience_ms);
	return 0;
}

static int send_request(struct cli *cli, const char *name, perch_term arguments)
{
	int err;

	if (arguments == PERCH_NIL)
		arguments = perch_map(cli->heap);
	err = frame_write(cli->fd, perch_tuple(cli->heap, perch_atom(name), arguments));
	/* A daemon that refuses us has said why, and closed the connection. */
	if (!err || err == -EPIPE || err == -ECONNRESET)
		return 0;
	return cli_fail("cannot send the request: %s", frame_strerror(err));
}

static int read_answer(struct cli *cli, int (*part)(struct cli *cli, perch_term term),
		       perch_term *answer)
{
	int code = 0;

	while (!code) {
		perch_term frame, term;
		const char *cause;
		size_t size;
		int err = frame_read(cli->fd, cli->heap, NULL, &frame);

		if (err)
			return cli_fail("no answer from %s: %s", cli->socket, frame_strerror(err));
		if (perch_match(frame, "{ok, ~t}", answer ?: &term))
			return 0;
		if (perch_match(frame, "{error, ~b}", &cause, &size))
			return cli_fail("%.*s", (int)size, cause);
		if (!part || !perch_match(frame, "{more, ~t}", &term))
			return cli_fail("no answer from %s: %s", cli->socket,
					frame_strerror(-EPROTO));
		code = part(cli, term);
		perch_heap_reset(cli->heap);
	}
	return code;
}

int cli_stream(struct cli *cli, const char *name, perch_term arguments,
	       int (*part)(struct cli *cli, perch_term term), perch_term *answer)
{
	int code = connect_once(cli) ?: send_request(cli, name, arguments);

	return code ?: read_answer(cli, part, answer);
}

int cli_request(struct cli *cli, const char *name, perch_term arguments, perch_term *answer)
{
	return cli_stream(cli, name, arguments, NULL, answer);
}

/* The process that wrote the next byte, which stays to be read; or 0. */
static pid_t peek_sender(int fd)
{
	char byte, control[CMSG_SPACE(sizeof(struct ucred))] __attribute__((aligned(8)));
	struct msghdr message = { .msg_iov = &(struct iovec){ &byte, 1 },
				  .msg_iovlen = 1,
				  .msg_control = control,
				  .msg_controllen = sizeof(control) };
	struct ucred sender = { 0 };
	const struct cmsghdr *header;

	if (TEMP_FAILURE_RETRY(recvmsg(fd, &message, MSG_PEEK)) != 1)
		return 0;
	header = CMSG_FIRSTHDR(&message);
	if (header && header->cmsg_type == SCM_CREDENTIALS)
		memcpy(&sender, CMSG_DATA(header), sizeof(sender));
	return sender.pid;
}

/* SO_PEERCRED would name whoever made the socket, which may be a service manager. */
int cli_identify(struct cli *cli, pid_t *pid, perch_term *status)
{
	int on = 1, code = connect_once(cli);

	if (code)
		return code;
	if (setsockopt(cli->fd, SOL_SOCKET, SO_PASSCRED, &on, sizeof(on)))
		return cli_fail("cannot ask who answers at %s: %s", cli->socket, strerror(errno));
	code = send_request(cli, "status", PERCH_NIL);
	if (code)
		return code;
	*pid = peek_sender(cli->fd);
	return read_answer(cli, NULL, status);
}
