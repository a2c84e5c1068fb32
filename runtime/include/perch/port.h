/*
 * Ports: sockets, files and child programs.
 *
 * A port is a local pid, linked to its owner, and closes when the owner ends for any reason. It can
 * be monitored and killed like an actor. Any local actor may call it; its messages go to the owner.
 *
 * A passive port keeps its input until it is asked. An active one sends:
 *
 *	{data, Port, Binary}		a frame
 *	{datagram, Port, From, Binary}	From is an address, as a binary
 *	{accepted, Listener, Port}	a new connection, which is passive
 *	{closed, Port}			the end of the input; the port can still send
 *	{error, Port, Reason}		such as econnreset; it ends the input of a stream
 *	{exit_status, Port, Status}	from a child program, after the end of its output
 *	{passive, Port}			with PERCH_PORT_TELL_PASSIVE, once its credit is spent
 *
 * An address is "127.0.0.1:80", "[::1]:80", "example.org:80", or for a Unix socket "/path",
 * "./path" or "@abstract". Names are resolved away from the schedulers.
 *
 * Every function returns 0 or -errno: -EBADF once the port is closed, or for a pid that is no port;
 * -ENOTSUP for the wrong kind of port; -EINVAL, -ENOMEM, or what the kernel said.
 */
#ifndef PERCH_PORT_H
#define PERCH_PORT_H

#include <perch/actor.h>

/* The longest address as text, with its NUL. */
#define PERCH_ADDRESS_MAX 280

/* How a stream is cut into frames. A length is big-endian, is added on sending, and is not shown. */
enum perch_framing {
	PERCH_FRAME_RAW, /* whatever has arrived */
	PERCH_FRAME_LINE, /* up to and including "\n"; the last line may lack it */
	PERCH_FRAME_LENGTH1,
	PERCH_FRAME_LENGTH2,
	PERCH_FRAME_LENGTH4,
};

enum perch_port_flags {
	PERCH_PORT_TELL_PASSIVE = 1 << 0,
	PERCH_PORT_NO_WAIT = 1 << 1, /* at the high-water mark, a send fails with -EAGAIN */
	PERCH_PORT_NAGLE = 1 << 2, /* TCP: leave TCP_NODELAY off */
	PERCH_PORT_KEEPALIVE = 1 << 3, /* TCP: SO_KEEPALIVE */
	PERCH_PORT_REUSE = 1 << 4, /* SO_REUSEPORT */
	PERCH_PORT_STDERR = 1 << 5, /* a child's standard error joins its output */
};

#define PERCH_ACTIVE_ALWAYS (-1)

/**
 * struct perch_port_options - Settings of a port. Zero is the default of every field.
 * @size: sizeof(struct perch_port_options)
 * @flags: of enum perch_port_flags
 * @framing: see enum perch_framing
 * @max_frame: a longer incoming frame is the error ``emsgsize``; 16 MiB, and at most 2 GiB
 * @high_water: bytes of unsent output at which senders wait; 256 KiB
 * @send_timeout_ms: how long they wait before -ETIMEDOUT; for ever
 * @idle_timeout_ms: a stream on which nothing moves for so long fails with ``etimedout``; never
 * @linger_ms: how long a closed port offers its output to a peer that takes none; 30 seconds
 *
 * A listener passes its options on to the connections that it accepts.
 */
struct perch_port_options {
	size_t size;
	unsigned int flags;
	enum perch_framing framing;
	size_t max_frame;
	size_t high_water;
	int64_t send_timeout_ms;
	int64_t idle_timeout_ms;
	int64_t linger_ms;
};

/* A pointer to options: PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LINE). */
#define PERCH_PORT_OPTIONS(...) \
	(&(struct perch_port_options){ .size = sizeof(struct perch_port_options), __VA_ARGS__ })

/**
 * perch_listen() - Open a TCP or Unix listener. Like every new port, it is passive.
 * @self: the running actor, which becomes the owner
 * @address: with port 0 the kernel chooses; perch_port_info() tells which
 * @options: or NULL
 * @listener: receives the port
 */
PERCH_API int perch_listen(struct perch_actor *self, const char *address,
			   const struct perch_port_options *options, perch_term *listener);

/**
 * perch_accept() - Wait for a connection. Successive ones go to the schedulers in turn.
 * @self: the running actor, which becomes the owner
 * @listener: a listener
 * @timeout_ms: or PERCH_INFINITY
 * @port: receives the connection
 *
 * Return: also -ETIMEDOUT; or -EMFILE and the like, after which the client is still waiting.
 */
PERCH_API int perch_accept(struct perch_actor *self, perch_term listener, int64_t timeout_ms,
			   perch_term *port);

/**
 * perch_connect() - Open a TCP or Unix connection, trying each address of a name in turn.
 * @self: the running actor, which becomes the owner
 * @address: where to
 * @options: or NULL
 * @timeout_ms: for the whole attempt, or PERCH_INFINITY
 * @port: receives the connection
 *
 * Return: also -ETIMEDOUT, or -ENXIO for a name without an address.
 */
PERCH_API int perch_connect(struct perch_actor *self, const char *address,
			    const struct perch_port_options *options, int64_t timeout_ms,
			    perch_term *port);

/**
 * perch_resolve() - Look up the name in an address.
 * @self: the running actor
 * @address: such as "localhost:80"
 * @timeout_ms: or PERCH_INFINITY
 * @addresses: receives a list of at most 16 binaries, such as <<"127.0.0.1:80">>
 *
 * Return: also -ETIMEDOUT, -ENXIO for a name without an address, or -EAGAIN to try later.
 */
PERCH_API int perch_resolve(struct perch_actor *self, const char *address, int64_t timeout_ms,
			    perch_term *addresses);

/**
 * perch_port_adopt() - Make a port of an open socket: a listener, a connection or a datagram socket.
 * @self: the running actor, which becomes the owner
 * @fd: the socket. The port uses a duplicate, so the caller still closes its own.
 * @options: or NULL
 * @port: receives the port
 */
PERCH_API int perch_port_adopt(struct perch_actor *self, int fd,
			       const struct perch_port_options *options, perch_term *port);

/**
 * perch_port_offer() - Make a socket known by name, as a host does with those from systemd.
 * @name: at most 255 bytes
 * @fd: stays the caller's, and open until the offer is withdrawn; -1 withdraws it
 *
 * Any thread may call it, with or without a runtime.
 *
 * Return: also -EEXIST, or -ENOSPC past 256 offers.
 */
PERCH_API int perch_port_offer(const char *name, int fd);

/**
 * perch_port_inherit() - perch_port_adopt() for a socket on offer. It outlives the port.
 * @self: the running actor, which becomes the owner
 * @name: from perch_port_offer(); under perchd, the socket unit's FileDescriptorName=
 * @options: or NULL
 * @port: receives the port
 *
 * Return: also -ENOENT.
 */
PERCH_API int perch_port_inherit(struct perch_actor *self, const char *name,
				 const struct perch_port_options *options, perch_term *port);

/**
 * perch_port_send() - Queue one frame, first waiting while output is at the high-water mark.
 * @self: the running actor
 * @port: a connection or a child program
 * @iodata: a binary, or a nested list of binaries and bytes; large binaries are not copied
 *
 * Return: also -ETIMEDOUT, -EAGAIN, -EMSGSIZE if the length does not fit its prefix, -EPIPE, or the
 * error that ended the connection. After an error, none of @iodata is sent.
 */
PERCH_API int perch_port_send(struct perch_actor *self, perch_term port, perch_term iodata);

/**
 * perch_port_receive() - Wait for the next frame, before it could become a message.
 * @self: the running actor
 * @port: a connection or a child program
 * @size: 0 for a frame; otherwise exactly so many bytes, whatever the framing, up to max_frame
 * @timeout_ms: or PERCH_INFINITY
 * @data: receives a binary
 *
 * Return: also -ETIMEDOUT, which loses nothing; -ENODATA at the end of the input; or the error that
 * ended the connection, which is -EPROTO if the input ends in the middle of a frame.
 */
PERCH_API int perch_port_receive(struct perch_actor *self, perch_term port, size_t size,
				 int64_t timeout_ms, perch_term *data);

/**
 * perch_port_activate() - Let a port send its input to its owner.
 * @self: the running actor
 * @port: any but a file
 * @count: how many more messages; PERCH_ACTIVE_ALWAYS; or 0 to make it passive
 */
PERCH_API int perch_port_activate(struct perch_actor *self, perch_term port, int count);

/**
 * perch_port_set_framing() - Change the framing of later sends, and of all input not yet handed out.
 * @self: the running actor
 * @port: a connection or a child program
 * @framing: the new one
 * @max_frame: as in struct perch_port_options; 0 leaves it as it is
 */
PERCH_API int perch_port_set_framing(struct perch_actor *self, perch_term port,
				     enum perch_framing framing, size_t max_frame);

/**
 * perch_port_give() - Change a port's owner, and move the link with it.
 * @self: the running actor. If it is the owner, the port's messages in its mailbox go along.
 * @port: any port
 * @owner: a local pid, which may be the caller's
 *
 * Return: also -ESRCH, with nothing changed, if @owner is dead.
 */
PERCH_API int perch_port_give(struct perch_actor *self, perch_term port, perch_term owner);

/**
 * perch_port_shutdown() - End the output once all of it is sent. The input stays open.
 * @self: the running actor
 * @port: a connection or a child program
 */
PERCH_API int perch_port_shutdown(struct perch_actor *self, perch_term port);

/**
 * perch_port_close() - Close a port. Its queued output is still sent; the caller gets no exit signal.
 * @self: the running actor
 * @port: any port
 */
PERCH_API int perch_port_close(struct perch_actor *self, perch_term port);

/**
 * struct perch_port_info - A port at one moment.
 * @size: sizeof(struct perch_port_info), set by the caller
 * @owner: its owner
 * @scheduler: where it runs
 * @os_pid: of a child program
 * @received: bytes from the kernel so far
 * @sent: bytes to the kernel so far
 * @buffered_input: bytes not yet handed out
 * @buffered_output: bytes not yet taken by the kernel
 * @local: a socket's own address, or ""
 * @peer: that of the other end, or ""
 * @local_port: the port number in @local
 */
struct perch_port_info {
	size_t size;
	perch_term owner;
	int scheduler;
	int os_pid;
	uint64_t received, sent;
	uint64_t buffered_input, buffered_output;
	char local[PERCH_ADDRESS_MAX], peer[PERCH_ADDRESS_MAX];
	uint64_t local_port;
};

/**
 * perch_port_info() - Describe a port.
 * @self: the running actor
 * @port: any port
 * @info: filled as far as its size
 */
PERCH_API int perch_port_info(struct perch_actor *self, perch_term port,
			      struct perch_port_info *info);

/**
 * perch_datagram_open() - Open a UDP or Unix datagram socket.
 * @self: the running actor, which becomes the owner
 * @address: its own; with port 0 the kernel chooses
 * @options: or NULL
 * @port: receives the port
 */
PERCH_API int perch_datagram_open(struct perch_actor *self, const char *address,
				  const struct perch_port_options *options, perch_term *port);

/**
 * perch_datagram_send() - Send one datagram.
 * @self: the running actor
 * @port: a datagram socket
 * @to: an address
 * @iodata: at most 65,535 bytes
 *
 * Return: also -EMSGSIZE, or -EAGAIN if the kernel has no room for it now.
 */
PERCH_API int perch_datagram_send(struct perch_actor *self, perch_term port, const char *to,
				  perch_term iodata);

/**
 * perch_datagram_receive() - Wait for one datagram.
 * @self: the running actor
 * @port: a datagram socket
 * @timeout_ms: or PERCH_INFINITY
 * @from: PERCH_ADDRESS_MAX bytes for the sender's address, or NULL
 * @data: receives a binary
 */
PERCH_API int perch_datagram_receive(struct perch_actor *self, perch_term port, int64_t timeout_ms,
				     char *from, perch_term *data);

/* As an offset: where the last such read or write ended. */
#define PERCH_FILE_POSITION ((int64_t)-1)

/**
 * perch_file_open() - Open a regular file, a directory or a block device. Its calls run in order.
 * @self: the running actor, which becomes the owner
 * @path: as for open(2)
 * @flags: likewise
 * @mode: likewise
 * @port: receives the port
 */
PERCH_API int perch_file_open(struct perch_actor *self, const char *path, int flags,
			      unsigned int mode, perch_term *port);

/**
 * perch_file_read() - Read from a file.
 * @self: the running actor
 * @port: a file
 * @offset: or PERCH_FILE_POSITION
 * @size: at most 1 GiB
 * @data: receives a binary, which is shorter only at the end of the file
 */
PERCH_API int perch_file_read(struct perch_actor *self, perch_term port, int64_t offset,
			      size_t size, perch_term *data);

/**
 * perch_file_write() - Write all of some bytes to a file.
 * @self: the running actor
 * @port: a file
 * @offset: or PERCH_FILE_POSITION
 * @iodata: at most 1 GiB
 */
PERCH_API int perch_file_write(struct perch_actor *self, perch_term port, int64_t offset,
			       perch_term iodata);

/**
 * perch_file_sync() - Wait until what was written is on the disk, as fsync(2) does.
 * @self: the running actor
 * @port: a file
 */
PERCH_API int perch_file_sync(struct perch_actor *self, perch_term port);

/**
 * perch_program_start() - Run a child program, with its standard input and output as the port.
 * @self: the running actor, which becomes the owner
 * @argv: ends with NULL; the first is looked up in PATH, and no shell sees any of them
 * @options: or NULL
 * @port: receives the port
 *
 * When the port closes, a child that still runs gets SIGTERM, and after linger_ms SIGKILL.
 */
PERCH_API int perch_program_start(struct perch_actor *self, const char *const *argv,
				  const struct perch_port_options *options, perch_term *port);

/**
 * perch_program_wait() - Wait for a child program to end.
 * @self: the running actor
 * @port: a child program
 * @timeout_ms: or PERCH_INFINITY
 * @status: receives its exit code, or 128 plus the signal that ended it
 */
PERCH_API int perch_program_wait(struct perch_actor *self, perch_term port, int64_t timeout_ms,
				 int *status);

#endif
