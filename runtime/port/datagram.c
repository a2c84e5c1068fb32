/* UDP and Unix datagram sockets. Datagrams wait in the kernel until someone wants them. */
#include <string.h>

#include "port/socket.h"

#define DATAGRAM_MAX 65535

/* One blob holds the bytes and, behind them, the sender's address. */
static int tell(struct port *port, const struct port_waiter *reader, const struct address *from,
		size_t size)
{
	char text[PERCH_ADDRESS_MAX];
	size_t length = address_format(from, text);
	struct term_blob *blob = term_blob_new(size + length);
	union port_binary sender, data;
	int err;

	if (!blob)
		return -ENOMEM;
	memcpy(mempcpy(blob->data, port->io->scratch, size), text, length);
	err = port_tell(port, reader, PERCH_ATOM("datagram"),
			port_binary(&sender, blob, blob->data + size, length),
			port_binary(&data, blob, blob->data, size));
	term_blob_put(blob);
	return err;
}

static int hand_out(struct port *port, const struct port_waiter *reader)
{
	struct address from = { .size = sizeof(from.storage) };
	ssize_t size;
	int err;

	if (io_busy(&port->in))
		return -EAGAIN;
	size = recvfrom(port->handle.fd, port->io->scratch, DATAGRAM_MAX, MSG_TRUNC, &from.any,
			&from.size);
	if (size < 0)
		err = -errno;
	else
		err = size > DATAGRAM_MAX ? -EMSGSIZE : tell(port, reader, &from, size);
	if (!err)
		port->received += size;
	if (!err || err == -EAGAIN || reader)
		return err;
	port_notify(port, NULL, PERCH_ERROR, port_reason(err));
	return 0;
}

static void readable(struct io_op *op, int result __maybe_unused, const void *data __maybe_unused)
{
	port_touch(container_of(op, struct port, in));
}

static void drive(struct port *port)
{
	if (port_in_demand(port) && !io_busy(&port->in))
		port_start(port, &port->in, IO_READABLE, readable);
}

const struct port_type port_datagram = {
	.kind = PORT_DATAGRAM,
	.size = sizeof(struct port),
	.hand_out = hand_out,
	.drive = drive,
};

int perch_datagram_open(struct perch_actor *self, const char *address,
			const struct perch_port_options *options, perch_term *port)
{
	return socket_open_bound(self, &port_datagram, address, options, port);
}

/* Of the addresses of a name, the first that suits the socket's family is used. */
static int send_to(struct port *port, struct port_call *call)
{
	const struct address *addresses = perch_binary_data(call->args[0]);
	size_t count = perch_binary_size(call->args[0]) / sizeof(*addresses), i = 0;
	ssize_t size;

	if (count > 1) {
		int family = socket_option(port->handle.fd, SO_DOMAIN);

		while (i + 1 < count && addresses[i].any.sa_family != family)
			i++;
	}
	size = sendto(port->handle.fd, perch_binary_data(call->args[1]),
		      perch_binary_size(call->args[1]), MSG_NOSIGNAL, &addresses[i].any,
		      addresses[i].size);
	if (size < 0)
		return -errno;
	port->sent += size;
	return 0;
}

int perch_datagram_send(struct perch_actor *self, perch_term port, const char *to,
			perch_term iodata)
{
	static const struct port_method method = { send_to, PORT_DATAGRAM, true, "send" };
	struct address addresses[ADDRESS_LIST_MAX];
	ssize_t size = perch_iodata_size(iodata);
	perch_term where, data;
	int count;

	if (size < 0 || size > DATAGRAM_MAX)
		return size < 0 ? (int)size : -EMSGSIZE;
	count = address_lookup(self, to, PERCH_INFINITY, addresses);
	if (count < 0)
		return count;
	where = perch_binary(self, addresses, count * sizeof(*addresses));
	data = perch_iodata_flatten(self, iodata);
	return where && data ? port_call(self, port, &method, PORT_ARGS(where, data), NULL) :
			       -ENOMEM;
}

int perch_datagram_receive(struct perch_actor *self, perch_term port, int64_t timeout_ms,
			   char *from, perch_term *data)
{
	static const struct port_method method = { port_read, PORT_DATAGRAM, true, "read" };
	perch_term reply = PERCH_NONE;
	int err = port_call(self, port, &method, PORT_ARGS(port_timeout(timeout_ms)), &reply);
	perch_term sender = perch_tuple_at(reply, 2);

	if (!err && from)
		*(char *)mempcpy(from, perch_binary_data(sender), perch_binary_size(sender)) = '\0';
	*data = perch_tuple_at(reply, 3);
	return err;
}
