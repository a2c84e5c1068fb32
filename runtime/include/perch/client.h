/*
 * libperch-client: sending to, calling and receiving from the actors of a running perchd, from any
 * local process, through shared memory. To actors, a client is a pid.
 *
 * One thread uses a client at a time, and a child of fork() must make its own. Terms are built on a
 * heap from perch_heap_new(). Once a function has returned -ENOTCONN, only closing is left.
 */
#ifndef PERCH_CLIENT_H
#define PERCH_CLIENT_H

#include <errno.h>

#include <perch/match.h>
#include <perch/text.h>

struct perch_client;

/**
 * perch_client_connect() - Connect to a daemon.
 * @path: its control socket; NULL looks where the command "perch" does
 * @client: receives the handle
 *
 * Return: 0; -ENOENT or -ECONNREFUSED with no daemon there; -EACCES; -EAGAIN if the daemon is at a
 * limit; -EPROTO if it speaks another version; or another -errno.
 */
PERCH_API int perch_client_connect(const char *path, struct perch_client **client);

/**
 * perch_client_close() - Wait until all that was sent is delivered, and end with reason ``normal``.
 * @client: the handle, or NULL. If the process ends without this, the reason is ``noconnection``.
 */
PERCH_API void perch_client_close(struct perch_client *client);

/**
 * perch_client_self() - The client's pid, which lasts until it is closed.
 * @client: the handle
 */
PERCH_API perch_term perch_client_self(const struct perch_client *client);

/**
 * perch_client_send() - Send a message, without waiting for its delivery.
 * @client: the handle
 * @to: a pid, a name or {Name, Node}
 * @message: the term, of at most 64 MiB
 *
 * It waits only while the ring is full. For an unknown name or a full mailbox, the client later
 * receives {undelivered, To, noproc} or {undelivered, To, refused}.
 *
 * Return: 0, -EINVAL, -E2BIG, -ENOMEM or -ENOTCONN.
 */
PERCH_API int perch_client_send(struct perch_client *client, perch_term to, perch_term message);

/**
 * perch_client_cast() - perch_client_send() to the cast callback.
 * @client: the handle
 * @to: the destination
 * @message: the term
 */
PERCH_API int perch_client_cast(struct perch_client *client, perch_term to, perch_term message);

/**
 * perch_client_call() - Send a request and wait for the answer, as perch_call() does.
 * @client: the handle
 * @heap: where to build the answer
 * @to: the destination
 * @request: the term
 * @timeout_ms: or PERCH_INFINITY. With a daemon that does not respond, it takes a second longer.
 * @reply: receives the answer or, with -ESRCH, the reason for which the callee is gone
 *
 * Messages that arrive meanwhile are kept for perch_client_receive().
 *
 * Return: 0, an error of perch_call(), or -ENOTCONN.
 */
PERCH_API int perch_client_call(struct perch_client *client, struct perch_heap *heap, perch_term to,
				perch_term request, int64_t timeout_ms, perch_term *reply);

/**
 * perch_client_receive() - Take the oldest message.
 * @client: the handle
 * @heap: where to build it
 * @timeout_ms: 0 not to wait, or PERCH_INFINITY
 * @message: receives it
 *
 * A client that leaves over 64 MiB of messages unread is disconnected.
 *
 * Return: 0, -ETIMEDOUT, -ENOTCONN, or an error of perch_decode(), which drops the message.
 */
PERCH_API int perch_client_receive(struct perch_client *client, struct perch_heap *heap,
				   int64_t timeout_ms, perch_term *message);

/**
 * perch_client_register() - Give the client a name, until it ends.
 * @client: the handle
 * @name: an atom
 *
 * Return: 0, an error of perch_register(), or -ENOTCONN.
 */
PERCH_API int perch_client_register(struct perch_client *client, perch_term name);

#endif
