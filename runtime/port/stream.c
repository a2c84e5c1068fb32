/* Framing, flow control and timeouts of a stream. */
#include "port/stream.h"

/* Input that is read before anyone asks for it. */
#define READ_AHEAD ((size_t)64 << 10)

static void fail_output(struct stream *stream, int error)
{
	stream->out_error = stream->out_error ?: error;
	port_answer_all(&stream->port, PORT_WRITERS, error, PERCH_NIL);
	port_touch(&stream->port);
}

static void fail(struct stream *stream, int error)
{
	stream->in_error = stream->in_error ?: error;
	fail_output(stream, error);
}

static bool is_interruption(int result)
{
	return result == -EAGAIN || result == -ECANCELED || result == -EINTR;
}

void stream_received(struct stream *stream, int result, const void *data)
{
	struct port *port = &stream->port;

	port_touch(port);
	if (is_interruption(result) || stream->in_error)
		return;
	if (result < 0) {
		fail(stream, result);
	} else if (!result) {
		stream->in_error = -ENODATA;
	} else if (port->actor) {
		port->received += result;
		port->active_at = port->sched->now;
		if (input_append(&port->input, data, result))
			fail(stream, -ENOMEM);
	}
	port_pump(port);
}

void stream_sent(struct stream *stream, int result)
{
	struct port *port = &stream->port;

	/* The usual send takes all there is, and nothing waits for it. */
	if (result != (ssize_t)port->output.size || !port->actor || stream->ending ||
	    port->destination >= 0 || port_first(port, PORT_WRITERS))
		port_touch(port);
	if (result > 0) {
		port->sent += result;
		port->active_at = port->sched->now;
		output_consume(&port->output, result);
	} else if (result < 0 && !is_interruption(result)) {
		/* What was received before a reset can still be read. */
		fail_output(stream, result);
	}
}

/* The size of the next frame, or of the @exact bytes asked for; or -errno. */
static ssize_t next_frame(struct stream *stream, size_t exact)
{
	struct port *port = &stream->port;
	size_t held = input_size(&port->input);
	ssize_t size = held >= exact ? (ssize_t)exact : -EAGAIN;

	if (exact > port->options.max_frame)
		return -EMSGSIZE;
	if (exact)
		port->input.awaited = exact;
	else
		size = input_frame(&port->input, port->options.framing, port->options.max_frame);
	if (size == -EMSGSIZE) {
		input_consume(&port->input, held);
		stream->in_error = -EMSGSIZE;
		port_touch(port);
	}
	if (size != -EAGAIN || !stream->in_error)
		return size;
	if (stream->in_error != -ENODATA)
		return stream->in_error;
	/* If a send has taken the reset from the kernel, the input merely seems to end. */
	if (stream->out_error == -ECONNRESET || stream->out_error == -ETIMEDOUT)
		return stream->out_error;
	if (held && !exact && port->options.framing == PERCH_FRAME_LINE)
		return (ssize_t)held;
	return held ? -EPROTO : -ENODATA;
}

static void tell_end(struct stream *stream, int error)
{
	if (stream->told_end)
		return;
	stream->told_end = true;
	if (error == -ENODATA)
		port_notify(&stream->port, NULL, PERCH_ATOM("closed"), PERCH_NONE);
	else
		port_notify(&stream->port, NULL, PERCH_ERROR, port_reason(error));
}

int stream_hand_out(struct port *port, const struct port_waiter *reader)
{
	size_t exact = reader ? perch_small_value(port_waiter_arg(reader, 1)) : 0;
	size_t prefix = exact ? 0 : framing_prefix(port->options.framing);
	struct stream *stream = stream_of(port);
	ssize_t size = next_frame(stream, exact);
	union port_binary room;
	int err;

	stream->partial = size == -EAGAIN;
	if (size < 0 && (reader || size == -EAGAIN))
		return (int)size;
	if (size < 0) {
		tell_end(stream, (int)size);
		return -EAGAIN;
	}
	err = port_tell(port, reader, PERCH_ATOM("data"),
			port_binary(&room, port->input.blob, input_data(&port->input) + prefix,
				    size),
			PERCH_NONE);
	if (!err)
		input_consume(&port->input, prefix + size);
	return err;
}

static int enqueue(struct stream *stream, perch_term iodata, size_t size, size_t prefix)
{
	port_touch(&stream->port);
	return output_append(&stream->port.output, prefix, iodata, size);
}

static void admit_writers(struct stream *stream)
{
	struct port *port = &stream->port;
	struct port_waiter *writer;

	while (port->output.size < port->options.high_water &&
	       (writer = port_first(port, PORT_WRITERS)))
		port_answer(port, writer,
			    enqueue(stream, port_waiter_arg(writer, 0),
				    perch_small_value(port_waiter_arg(writer, 1)),
				    perch_small_value(port_waiter_arg(writer, 2))),
			    PERCH_NIL);
}

/* Returns whether @ms have passed since a byte moved. If not, the port is looked at by then. */
static bool is_overdue(struct port *port, int64_t ms)
{
	uint64_t deadline = port_deadline(port->active_at, ms);

	if (deadline <= port->sched->now)
		return true;
	port_touch_at(port, deadline);
	return false;
}

void stream_tend(struct stream *stream)
{
	struct port *port = &stream->port;

	if (port->actor && !(stream->in_error && stream->out_error) &&
	    is_overdue(port, port->options.idle_timeout_ms))
		fail(stream, -ETIMEDOUT);
	if (!stream->out_error)
		admit_writers(stream);
	else if (io_busy(&port->out))
		io_cancel(port->io, &port->out);
	else
		output_consume(&port->output, port->output.size);
}

bool stream_wants_input(struct stream *stream)
{
	struct port *port = &stream->port;

	if (stream->in_error)
		return false;
	/* A closed port reads on and keeps nothing, or a peer that is busy sending would be stuck. */
	if (!port->actor)
		return true;
	return port->reading &&
	       (input_size(&port->input) < READ_AHEAD || (stream->partial && port_in_demand(port)));
}

bool stream_ends_output(struct stream *stream)
{
	struct port *port = &stream->port;

	if (!stream->ending || stream->ended || port->output.size || io_busy(&port->out) ||
	    port_first(port, PORT_WRITERS))
		return false;
	stream->ended = true;
	return true;
}

bool stream_lingers(struct stream *stream)
{
	struct port *port = &stream->port;

	return port->output.size && !stream->out_error && !port->aborted &&
	       !is_overdue(port, port->options.linger_ms);
}

static int send_frame(struct port *port, struct port_call *call)
{
	size_t size = perch_small_value(call->args[1]);
	size_t prefix = framing_prefix(port->options.framing);
	struct stream *stream = stream_of(port);

	if (stream->out_error || stream->ending)
		return stream->out_error ?: -EPIPE;
	if (prefix && size >> 8 * prefix)
		return -EMSGSIZE;
	if (port->output.size < port->options.high_water && !port_first(port, PORT_WRITERS))
		return enqueue(stream, call->args[0], size, prefix);
	if (port->options.flags & PERCH_PORT_NO_WAIT)
		return -EAGAIN;
	call->args[2] = PERCH_SMALL(prefix);
	return port_wait(port, PORT_WRITERS, call, port->options.send_timeout_ms);
}

int perch_port_send(struct perch_actor *self, perch_term port, perch_term iodata)
{
	static const struct port_method method = { send_frame, PORT_STREAM, true, "send" };
	ssize_t size = perch_iodata_size(iodata);

	if (size < 0)
		return (int)size;
	return port_call(self, port, &method, PORT_ARGS(iodata, PERCH_SMALL(size)), NULL);
}

int perch_port_receive(struct perch_actor *self, perch_term port, size_t size, int64_t timeout_ms,
		       perch_term *data)
{
	static const struct port_method method = { port_read, PORT_STREAM, true, "read" };
	perch_term reply = PERCH_NONE;
	int err = size > PORT_FRAME_MAX ?
			  -EMSGSIZE :
			  port_call(self, port, &method,
				    PORT_ARGS(port_timeout(timeout_ms), PERCH_SMALL(size)), &reply);

	*data = perch_tuple_at(reply, 2);
	return err;
}

static int set_framing(struct port *port, struct port_call *call)
{
	port->options.framing = (enum perch_framing)perch_small_value(call->args[0]);
	port->options.max_frame = (size_t)perch_small_value(call->args[1]) ?:
									     port->options.max_frame;
	port->input.awaited = 0;
	port_touch(port);
	return 0;
}

int perch_port_set_framing(struct perch_actor *self, perch_term port, enum perch_framing framing,
			   size_t max_frame)
{
	static const struct port_method method = { set_framing, PORT_STREAM, false, "port" };

	if (framing > PERCH_FRAME_LENGTH4 || max_frame > PORT_FRAME_MAX)
		return -EINVAL;
	return port_call(self, port, &method,
			 PORT_ARGS(PERCH_SMALL(framing), PERCH_SMALL(max_frame)), NULL);
}

static int end_output(struct port *port, struct port_call *call __maybe_unused)
{
	stream_of(port)->ending = true;
	port_touch(port);
	return 0;
}

int perch_port_shutdown(struct perch_actor *self, perch_term port)
{
	static const struct port_method method = { end_output, PORT_STREAM, false, "port" };

	return port_call(self, port, &method, PORT_ARGS(0), NULL);
}
