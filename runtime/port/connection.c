/* TCP and Unix connections. */
#include <sys/socket.h>

#include <perch/timer.h>

#include "port/socket.h"
#include "port/stream.h"

/* A receive that yields less has emptied the socket. */
#define DRAINED_BYTES 4096

static void received(struct io_op *op, int result, const void *data)
{
	struct stream *stream = container_of(op, struct stream, port.in);

	if (result > 0 && result < DRAINED_BYTES)
		op->once = false;
	stream_received(stream, result, data);
}

static void sent(struct io_op *op, int result, const void *data __maybe_unused)
{
	struct stream *stream = container_of(op, struct stream, port.out);

	mem_free(stream->message);
	stream->message = NULL;
	stream_sent(stream, result);
}

static void start_sending(struct stream *stream)
{
	struct port *port = &stream->port;
	struct iovec first;

	output_pieces(&port->output, &first, 1);
	port->out.data = first.iov_base;
	port->out.size = (uint32_t)first.iov_len;
	/* Without memory for the list, the pieces go one by one. */
	if (first.iov_len < port->output.size)
		stream->message = mem_alloc(sizeof(*stream->message));
	if (stream->message) {
		stream->message->header = (struct msghdr){
			.msg_iov = stream->message->pieces,
			.msg_iovlen = output_pieces(&port->output, stream->message->pieces,
						    STREAM_PIECES),
		};
		port->out.message = &stream->message->header;
		port->out.size = 0;
	}
	port_start(port, &port->out, IO_SEND, sent);
}

static void drive(struct port *port)
{
	struct stream *stream = stream_of(port);

	if (port->opening)
		return;
	stream_tend(stream);
	if (port->output.size && !io_busy(&port->out))
		start_sending(stream);
	if (stream_ends_output(stream))
		shutdown(port->handle.fd, SHUT_WR);
	if (!stream_wants_input(stream)) {
		/* Cancelling is too slow a brake for a fast sender, so go on a buffer at a time. */
		port->in.once = port->reading;
		io_cancel(port->io, &port->in);
	} else if (!io_busy(&port->in)) {
		port_start(port, &port->in, IO_RECEIVE, received);
	}
}

static bool linger(struct port *port)
{
	if (!stream_lingers(stream_of(port)))
		return false;
	drive(port);
	return true;
}

/* A peer must not take a stream that was cut short for a whole one. */
static void destroy(struct port *port)
{
	struct linger reset = { .l_onoff = 1 };

	if (port->output.size || stream_of(port)->out_error)
		setsockopt(port->handle.fd, SOL_SOCKET, SO_LINGER, &reset, sizeof(reset));
}

const struct port_type port_connection = {
	.kind = PORT_CONNECTION,
	.size = sizeof(struct stream),
	.hand_out = stream_hand_out,
	.drive = drive,
	.linger = linger,
	.destroy = destroy,
};

static void connected(struct io_op *op, int result, const void *data __maybe_unused)
{
	struct port *port = container_of(op, struct port, out);

	if (result >= 0)
		result = -socket_option(port->handle.fd, SO_ERROR);
	port->active_at = port->sched->now;
	port_opened(port, min(result, 0));
}

static int await_connection(struct port *port, struct port_call *call)
{
	int err = port_wait(port, PORT_READERS, call, perch_small_value(call->args[0]));

	port->opening = true;
	if (err == PORT_LATER)
		port_start(port, &port->out, IO_WRITABLE, connected);
	return err;
}

static int connect_to(struct perch_actor *self, const struct address *address,
		      const struct perch_port_options *options, int64_t timeout_ms,
		      perch_term *port)
{
	static const struct port_method method = { await_connection, PORT_CONNECTION, false,
						   "connect" };
	struct activation *act = actor_enter(self);
	int fd = socket_connect(address, options->flags);
	perch_term pid = PERCH_NONE;
	int err = actor_return(act,
			       fd < 0 ? fd : port_open(act, &port_connection, fd, options, &pid));

	if (!err)
		err = port_complete(self, &pid, &method, PORT_ARGS(port_timeout(timeout_ms)));
	*port = pid;
	return err;
}

int perch_connect(struct perch_actor *self, const char *address,
		  const struct perch_port_options *options, int64_t timeout_ms, perch_term *port)
{
	uint64_t deadline = port_deadline(perch_now_ns(), timeout_ms);
	struct address addresses[ADDRESS_LIST_MAX];
	struct perch_port_options copy;
	int count = port_options(&copy, options) ?:
			    address_lookup(self, address, timeout_ms, addresses);
	int err = count;

	*port = PERCH_NONE;
	for (int i = 0; i < count && err; i++) {
		int64_t left = max((int64_t)(deadline - perch_now_ns()), (int64_t)0);

		/* An address that never answers must leave time for the others. */
		err = connect_to(self, &addresses[i], &copy,
				 timeout_ms < 0 ? PERCH_INFINITY :
						  DIV_ROUND_UP(left / (count - i), NSEC_PER_MSEC),
				 port);
	}
	return err;
}
