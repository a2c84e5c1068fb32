/* Listeners. The input of one is the descriptors that it has accepted and not yet handed out. */
#include <string.h>
#include <unistd.h>

#include "port/socket.h"

#define ACCEPT_AHEAD 16
#define BACK_OFF_MS 50

struct listener {
	struct port port;
	unsigned int turn; /* of the scheduler that gets the next connection */
	int error; /* not yet given to a caller */
	bool told_error; /* the owner hears once of a run of failures */
	uint64_t resume_at;
};

static struct listener *listener_of(struct port *port)
{
	return container_of(port, struct listener, port);
}

static int first_fd(const struct port *port)
{
	int fd;

	memcpy(&fd, input_data(&port->input), sizeof(fd));
	return fd;
}

/* Out of descriptors, trying again at once would spin. The clients wait in the backlog. */
static void back_off(struct listener *listener, int error)
{
	listener->error = error;
	listener->resume_at = port_deadline(listener->port.sched->now, BACK_OFF_MS);
	port_touch(&listener->port);
}

/*
 * accept(2) passes on the network's errors for one client, and those say nothing of the next.
 * EOPNOTSUPP is among them, but also the lasting answer of a socket of the wrong type.
 */
static bool is_passing(int error)
{
	switch (-error) {
	case ECANCELED:
	case EAGAIN:
	case EINTR:
	case ECONNABORTED:
	case EPROTO:
	case ENOPROTOOPT:
	case ENONET:
	case ENETDOWN:
	case ENETUNREACH:
	case EHOSTDOWN:
	case EHOSTUNREACH:
		return true;
	default:
		return false;
	}
}

static void accepted(struct io_op *op, int result, const void *data __maybe_unused)
{
	struct listener *listener = container_of(op, struct listener, port.in);
	struct port *port = &listener->port;

	port_touch(port);
	if (result >= 0 && input_append(&port->input, &result, sizeof(result))) {
		close(result);
		result = -ENOMEM;
	}
	if (result < 0 && !is_passing(result))
		back_off(listener, result);
}

static int hand_out_connection(struct listener *listener, const struct port_waiter *reader)
{
	struct port *port = &listener->port;
	perch_term pid;
	int err = port_new(port->sched, &port_connection, first_fd(port), &port->options,
			   reader ? reader->from : port->owner,
			   listener->turn % load_relaxed(&sched_pool.online), &pid);

	if (err)
		return err;
	listener->turn++;
	listener->told_error = false;
	input_consume(&port->input, sizeof(int));
	port_notify(port, reader, PERCH_ATOM("accepted"), pid);
	return 0;
}

static int hand_out(struct port *port, const struct port_waiter *reader)
{
	struct listener *listener = listener_of(port);
	int err;

	if (input_size(&port->input)) {
		err = hand_out_connection(listener, reader);
		if (!err)
			return 0;
		/* To the caller of hand_out(), -EAGAIN would mean that no client is waiting. */
		err = err == -EAGAIN ? -ENOSPC : err;
		if (reader || port->sched->now >= listener->resume_at)
			back_off(listener, err);
	}
	err = listener->error;
	listener->error = 0;
	if (!err || reader)
		return err ?: -EAGAIN;
	if (!listener->told_error)
		port_notify(port, NULL, PERCH_ERROR, port_reason(err));
	listener->told_error = true;
	return -EAGAIN;
}

static void drive(struct port *port)
{
	struct listener *listener = listener_of(port);
	bool resting = port->sched->now < listener->resume_at;

	if (resting)
		port_touch_at(port, listener->resume_at);
	else
		listener->error = 0;
	if (resting || !port->reading || input_size(&port->input) >= ACCEPT_AHEAD * sizeof(int))
		io_cancel(port->io, &port->in);
	else if (!io_busy(&port->in))
		port_start(port, &port->in, IO_ACCEPT, accepted);
}

static void destroy(struct port *port)
{
	for (; input_size(&port->input); input_consume(&port->input, sizeof(int)))
		close(first_fd(port));
}

const struct port_type port_listener = {
	.kind = PORT_LISTENER,
	.size = sizeof(struct listener),
	.hand_out = hand_out,
	.drive = drive,
	.destroy = destroy,
};

int perch_listen(struct perch_actor *self, const char *address,
		 const struct perch_port_options *options, perch_term *listener)
{
	return socket_open_bound(self, &port_listener, address, options, listener);
}

int perch_accept(struct perch_actor *self, perch_term listener, int64_t timeout_ms,
		 perch_term *port)
{
	static const struct port_method method = { port_read, PORT_LISTENER, true, "accept" };
	perch_term reply = PERCH_NONE;
	int err = port_call(self, listener, &method, PORT_ARGS(port_timeout(timeout_ms)), &reply);

	*port = perch_tuple_at(reply, 2);
	return err;
}
