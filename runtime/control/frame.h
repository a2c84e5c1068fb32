/*
 * Frames on the control socket: 'P', 'C', the version, a zero, the size of the body in four bytes
 * (big-endian), and the body, which is one term in the external format.
 *
 * A request is {Command, #{Key => Value}}. Its answer is any number of {more, Term}, then either
 * {ok, Term} or {error, Text}. This file needs only the public API: clients are built with it too.
 */
#ifndef CONTROL_FRAME_H
#define CONTROL_FRAME_H

#include <perch/term.h>

#define FRAME_VERSION 1
#define FRAME_HEADER_SIZE 8
#define FRAME_BODY_MAX ((size_t)64 << 20)

/* Returns the size of the body, or -EPROTO, -EPROTONOSUPPORT (another version) or -EMSGSIZE. */
ssize_t frame_parse_header(const unsigned char header[FRAME_HEADER_SIZE]);

/* Returns 0 or an error of perch_decode(), whose @atom_budget this is. */
int frame_parse_body(perch_ctx ctx, const void *body, size_t size, size_t *atom_budget,
		     perch_term *term);

/*
 * Reads a frame from a blocking socket. Besides the errors above, it returns -ENODATA if the peer
 * closed before a frame, -ECONNRESET if within one, and -ETIMEDOUT.
 */
int frame_read(int fd, perch_ctx ctx, size_t *atom_budget, perch_term *term);

/* Returns 0; -EMSGSIZE or -ENOMEM (also for PERCH_NONE) with nothing sent; or the socket's error. */
int frame_write(int fd, perch_term term);

/* Bounds each wait for the peer, in either direction; 0 lifts the bound. */
void frame_set_timeout(int fd, int64_t ms);

const char *frame_strerror(int error);

#endif
