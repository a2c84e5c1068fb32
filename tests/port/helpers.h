/* Sockets of the tests' own, and a pattern of bytes to send through them. */
#ifndef TESTS_PORT_HELPERS_H
#define TESTS_PORT_HELPERS_H

#include <poll.h>
#include <unistd.h>

#include "actor/fixture.h"
#include "port/address.h"
#include "port/io.h"
#include "port/port.h"

static inline struct perch_port_info info_of(struct perch_actor *me, perch_term port)
{
	struct perch_port_info info = { .size = sizeof(info) };

	perch_port_info(me, port, &info);
	return info;
}

static inline bool is_text(perch_term binary, const char *text)
{
	return perch_is_binary(binary) && perch_binary_size(binary) == strlen(text) &&
	       !memcmp(perch_binary_data(binary), text, strlen(text));
}

/* Whether the next frame is @text. */
static inline bool receives(struct perch_actor *me, perch_term port, const char *text)
{
	perch_term data;

	return !perch_port_receive(me, port, 0, PATIENCE_MS, &data) && is_text(data, text);
}

static inline int receive_error(struct perch_actor *me, perch_term port)
{
	perch_term data;

	return perch_port_receive(me, port, 0, PATIENCE_MS, &data);
}

/* The next message without its port, which must be @port: {data, Port, X} gives {data, X}. */
static inline perch_term news_of(struct perch_actor *me, perch_term port)
{
	perch_term message = perch_receive(me, PATIENCE_MS), what = perch_tuple_at(message, 0);

	if (perch_tuple_at(message, 1) != port)
		return message;
	return perch_tuple_size(message) > 2 ? perch_tuple(me, what, perch_tuple_at(message, 2)) :
					       what;
}

/* A blocking socket of the test's own, connected to @text; or -1. */
static inline int dial(const char *text)
{
	struct timeval patience = { .tv_sec = PATIENCE_MS / 1000 };
	struct address_name name;
	struct address address;
	int fd;

	if (address_parse(text, &address, &name))
		return -1;
	fd = socket(address.any.sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return -1;
	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
	if (!connect(fd, &address.any, address.size))
		return fd;
	close(fd);
	return -1;
}

static inline void reset(int fd)
{
	setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){ 1, 0 }, sizeof(struct linger));
	close(fd);
}

static inline bool put(int fd, const void *data, size_t size)
{
	return send(fd, data, size, MSG_NOSIGNAL) == (ssize_t)size;
}

#define PUT(fd, literal) ASSERT_TRUE(put(fd, literal, sizeof(literal) - 1))

/* A TCP connection with a port at one end, and at the other the socket that it returns. */
static inline int half_pair(struct perch_actor *me, const struct perch_port_options *options,
			    perch_term *port)
{
	perch_term listener;
	int fd;

	if (perch_listen(me, "127.0.0.1:0", options, &listener))
		return -1;
	fd = dial(info_of(me, listener).local);
	return perch_accept(me, listener, PATIENCE_MS, port) || perch_port_close(me, listener) ?
		       -1 :
		       fd;
}

/* The byte at @offset of a stream in which no loss, repeat or swap goes unseen. */
static inline unsigned char pattern_at(size_t offset)
{
	return (offset * 0x9e3779b97f4a7c15ULL) >> 56;
}

static inline void pattern_fill(void *data, size_t offset, size_t size)
{
	for (size_t i = 0; i < size; i++)
		((unsigned char *)data)[i] = pattern_at(offset + i);
}

static inline bool is_pattern(const void *data, size_t offset, size_t size)
{
	for (size_t i = 0; i < size; i++)
		if (((const unsigned char *)data)[i] != pattern_at(offset + i))
			return false;
	return true;
}

static inline perch_term pattern(struct perch_actor *me, size_t offset, size_t size)
{
	void *data;
	perch_term binary = perch_binary_new(me, size, &data);

	if (binary)
		pattern_fill(data, offset, size);
	return binary;
}

/* Reads the pattern until the end or an error. Returns how much came, or -1 if any was wrong. */
static inline ssize_t read_pattern(int fd)
{
	char buffer[16384];
	ssize_t total = 0, size;

	while ((size = read(fd, buffer, sizeof(buffer))) > 0) {
		if (!is_pattern(buffer, total, size))
			return -1;
		total += size;
	}
	return total;
}

#endif
