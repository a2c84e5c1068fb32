/*
 * Messages, calls and receiving. What one actor sends to another arrives in the order sent.
 *
 * A destination is a pid, a registered name, or {Name, Node}.
 */
#ifndef PERCH_MESSAGE_H
#define PERCH_MESSAGE_H

#include <perch/actor.h>
#include <perch/match.h>

/**
 * perch_send() - Send a copy of a term. As in Erlang, a send to a dead pid succeeds.
 * @self: the running actor
 * @to: the destination
 * @message: the term
 *
 * Return: 0, -ESRCH for an unknown name, -EINVAL, -E2BIG or -ENOMEM. A full mailbox gives -EAGAIN;
 * if it makes senders wait, -ETIMEDOUT, -ESRCH when its owner dies, or -EDEADLK when the wait
 * could never end. After an error the message is not delivered.
 */
PERCH_API int perch_send(struct perch_actor *self, perch_term to, perch_term message);

/**
 * perch_cast() - perch_send() to the cast callback, out of reach of perch_receive().
 * @self: the running actor
 * @to: the destination
 * @message: the term
 */
PERCH_API int perch_cast(struct perch_actor *self, perch_term to, perch_term message);

/**
 * perch_call() - Send a request and wait for the answer. One that comes too late is dropped.
 * @self: the running actor
 * @to: the destination
 * @request: the term
 * @timeout_ms: or PERCH_INFINITY
 * @reply: receives the answer or, with -ESRCH, the reason for which the callee is gone; may be NULL
 *
 * Return: 0, -ETIMEDOUT, -ESRCH, -EDEADLK for a call to oneself, -ENOMSG if the callee has no call
 * callback or that returned PERCH_NONE, or an error of perch_send().
 */
PERCH_API int perch_call(struct perch_actor *self, perch_term to, perch_term request,
			 int64_t timeout_ms, perch_term *reply);

/**
 * perch_defer() - Leave the call in hand unanswered for now; what the handler returns is ignored.
 * @self: the running actor, in its call callback
 *
 * If this actor ends before the answer is given, the call fails with its reason.
 *
 * Return: a term for perch_reply(), to keep or to send on; PERCH_NONE if there is no call in hand.
 */
PERCH_API perch_term perch_defer(struct perch_actor *self);

/**
 * perch_reply() - Answer a deferred call, from any actor.
 * @self: the running actor
 * @caller: from perch_defer()
 * @reply: the answer
 *
 * Return: 0, -EINVAL, -E2BIG or -ENOMEM.
 */
PERCH_API int perch_reply(struct perch_actor *self, perch_term caller, perch_term reply);

/**
 * perch_receive() - Take the oldest message, waiting for one if need be.
 * @self: the running actor
 * @timeout_ms: 0 not to wait, or PERCH_INFINITY
 *
 * Calls and casts stay in the mailbox, for their callbacks.
 *
 * Return: the message, or PERCH_NONE after the timeout. An actor that cannot wait for lack of
 * memory ends with reason ``enomem``.
 */
PERCH_API perch_term perch_receive(struct perch_actor *self, int64_t timeout_ms);

/**
 * perch_receive_if() - Take the oldest message that passes a test. The others keep their order.
 * @self: the running actor
 * @timeout_ms: as for perch_receive()
 * @wanted: the test, which sees each message once, and must not receive
 * @context: for @wanted
 */
PERCH_API perch_term perch_receive_if(struct perch_actor *self, int64_t timeout_ms,
				      bool (*wanted)(perch_term message, void *context),
				      void *context);

/**
 * perch_receive_match() - perch_receive_if() by pattern: (self, 100, "{done, ~i}", &n).
 * @self: the running actor
 * @timeout_ms: as for perch_receive()
 * @...: a pattern and where to store its holes, as for perch_match()
 */
#define perch_receive_match(self, timeout_ms, ...)                                       \
	perch_receive_at(self, timeout_ms, PERCH_SITE(__VA_ARGS__, 0),                   \
			 (void *const[]){ NULL PERCH_EACH(PERCH_OUT, __VA_ARGS__) } + 1, \
			 0 PERCH_EACH(PERCH_OUT_TYPE, __VA_ARGS__))

PERCH_API perch_term perch_receive_at(struct perch_actor *self, int64_t timeout_ms,
				      struct perch_site *site, void *const *args, uint64_t types);

#endif
