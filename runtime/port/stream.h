/* What connections and child programs share: bytes in both directions, cut into frames. */
#ifndef PORT_STREAM_H
#define PORT_STREAM_H

#include "port/internal.h"

#define STREAM_PIECES 64

struct stream {
	struct port port;
	int in_error; /* what follows the buffered input: -ENODATA, an error, or as yet 0 */
	int out_error; /* once set, the output is thrown away */
	bool told_end;
	bool partial; /* the last look found less than was asked for */
	bool ending, ended; /* the output: asked for, and done */
	struct stream_message {
		struct msghdr header;
		struct iovec pieces[STREAM_PIECES];
	} * message; /* while several pieces are being sent */
};

static inline struct stream *stream_of(struct port *port)
{
	return container_of(port, struct stream, port);
}

/* The outcome of a read or a write: a count, or -errno. */
void stream_received(struct stream *stream, int result, const void *data);
void stream_sent(struct stream *stream, int result);

/* Applies timeouts, and lets waiting senders in. */
void stream_tend(struct stream *stream);

bool stream_wants_input(struct stream *stream);

/* Whether to end the output now. It says so once. */
bool stream_ends_output(struct stream *stream);

/* For a closed port: whether output is left, and time to send it. */
bool stream_lingers(struct stream *stream);

int stream_hand_out(struct port *port, const struct port_waiter *reader);

#endif
