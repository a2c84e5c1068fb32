/* Reading and writing the frames of the control socket. */
#include "control/frame.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>

#include <perch/external.h>

/* A list of small integers takes sixteen times as much on a heap as on the wire. */
#define FRAME_TERM_MAX (16 * FRAME_BODY_MAX)

ssize_t frame_parse_header(const unsigned char header[FRAME_HEADER_SIZE])
{
	uint32_t size;

	if (header[0] != 'P' || header[1] != 'C')
		return -EPROTO;
	if (header[2] != FRAME_VERSION || header[3])
		return -EPROTONOSUPPORT;
	memcpy(&size, header + 4, sizeof(size));
	size = be32toh(size);
	return size > FRAME_BODY_MAX ? -EMSGSIZE : (ssize_t)size;
}

int frame_parse_body(perch_ctx ctx, const void *body, size_t size, size_t *atom_budget,
		     perch_term *term)
{
	struct perch_decode_opts opts = { .size = sizeof(opts), .max_bytes = FRAME_TERM_MAX };
	ssize_t used;

	opts.atom_budget = atom_budget;
	used = perch_decode(ctx, body, size, term, &opts);
	if (used < 0)
		return (int)used;
	return (size_t)used == size ? 0 : -EBADMSG;
}

static int socket_error(void)
{
	return errno == EAGAIN ? -ETIMEDOUT : -errno;
}

static int read_all(int fd, unsigned char *data, size_t size)
{
	for (size_t done = 0; done < size;) {
		ssize_t got = recv(fd, data + done, size - done, 0);

		if (got > 0)
			done += got;
		else if (!got)
			return done ? -ECONNRESET : -ENODATA;
		else if (errno != EINTR)
			return socket_error();
	}
	return 0;
}

int frame_read(int fd, perch_ctx ctx, size_t *atom_budget, perch_term *term)
{
	unsigned char header[FRAME_HEADER_SIZE], *body;
	int err = read_all(fd, header, sizeof(header));
	ssize_t size = err ?: frame_parse_header(header);

	if (size <= 0)
		return (int)size ?: -EBADMSG;
	body = malloc(size);
	if (!body)
		return -ENOMEM;
	err = read_all(fd, body, size) ?: frame_parse_body(ctx, body, size, atom_budget, term);
	free(body);
	return err == -ENODATA ? -ECONNRESET : err;
}

static int write_all(int fd, const unsigned char *data, size_t size)
{
	for (size_t done = 0; done < size;) {
		ssize_t sent = send(fd, data + done, size - done, MSG_NOSIGNAL);

		if (sent >= 0)
			done += sent;
		else if (errno != EINTR)
			return socket_error();
	}
	return 0;
}

int frame_write(int fd, perch_term term)
{
	ssize_t size = term ? perch_encoded_size(term) : -ENOMEM;
	uint32_t wire_size = htobe32((uint32_t)size);
	unsigned char *frame;
	int err;

	if (size == -E2BIG || size > (ssize_t)FRAME_BODY_MAX)
		return -EMSGSIZE;
	frame = size < 0 ? NULL : malloc(FRAME_HEADER_SIZE + size);
	if (!frame)
		return -ENOMEM;
	memcpy(frame, (unsigned char[]){ 'P', 'C', FRAME_VERSION, 0 }, 4);
	memcpy(frame + 4, &wire_size, sizeof(wire_size));
	size = perch_encode(term, frame + FRAME_HEADER_SIZE, size);
	err = size < 0 ? -ENOMEM : write_all(fd, frame, FRAME_HEADER_SIZE + size);
	free(frame);
	return err;
}

void frame_set_timeout(int fd, int64_t ms)
{
	struct timeval timeout = { .tv_sec = ms / 1000, .tv_usec = ms % 1000 * 1000 };

	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
}

const char *frame_strerror(int error)
{
	switch (error) {
	case -EPROTO:
		return "not Perch's control protocol";
	case -EPROTONOSUPPORT:
		return "another version of the control protocol";
	case -EMSGSIZE:
		return "larger than the limit of 64 MiB";
	case -ENODATA:
	case -ECONNRESET:
	case -EPIPE:
		return "the connection was closed";
	case -EBADMSG:
	case -ENOTSUP:
	case -ELOOP:
	case -E2BIG:
	case -ENOSPC:
		return perch_decode_strerror(error);
	default:
		return strerror(-error);
	}
}
