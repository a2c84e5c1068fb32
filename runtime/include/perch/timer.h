/* Sleeping and timers. Nothing fires early, and on an idle scheduler at most 0.3 ms late. */
#ifndef PERCH_TIMER_H
#define PERCH_TIMER_H

#include <perch/actor.h>

/**
 * perch_now_ns() - The monotonic clock that timers follow.
 */
PERCH_API uint64_t perch_now_ns(void);

/**
 * perch_sleep() - Wait while other actors run. Messages stay in the mailbox.
 * @self: the running actor
 * @ms: how long, or PERCH_INFINITY
 *
 * Return: 0 or -ENOMEM.
 */
PERCH_API int perch_sleep(struct perch_actor *self, int64_t ms);

/**
 * perch_send_after() - Send a message later.
 * @self: the running actor. If it ends, only its timers for other actors go on.
 * @ms: the delay
 * @to: a local pid, or a name, which is looked up when the timer fires
 * @message: the term
 *
 * Return: a positive number for perch_cancel_timer(); -EINVAL, -E2BIG, -ENOMEM, or -EAGAIN at the
 * limit of timers.
 */
PERCH_API int64_t perch_send_after(struct perch_actor *self, int64_t ms, perch_term to,
				   perch_term message);

/**
 * perch_cancel_timer() - Stop a timer.
 * @self: the actor that set it
 * @timer: from perch_send_after()
 *
 * Return: 0, or -ENOENT if it has fired or was cancelled.
 */
PERCH_API int perch_cancel_timer(struct perch_actor *self, int64_t timer);

#endif
