/*
 * Getting a signal to the scheduler that owns its receiver. The caller holds @sched, and need not
 * be an actor: timers, ports and other nodes send this way too. Nothing here waits.
 *
 * In a batch between schedulers, an entry is a pid and then one of:
 *	an immediate		a message
 *	a tuple's header	a message: the tuple of immediates that follows
 *	a pointer		a signal
 * Or it is the address of an actor that the sender has just spawned, and zero.
 */
#ifndef ACTOR_POST_H
#define ACTOR_POST_H

#include "actor/actor.h"

/* post.c */

/* Takes over @signal for the local pid @to. If that is dead, the sender hears so where it should. */
void signal_post(struct sched *sched, perch_term to, struct signal *signal);

/* Tells the scheduler that @actor was published for to start it. */
void actor_post_start(struct sched *sched, struct actor *actor, unsigned int owner);

/* The deliver and settle callbacks of struct task_ops. */
void actor_deliver_batch(struct sched *sched, const uint64_t *entry, size_t count);
void actor_settle(struct sched *sched, uint64_t pid);

/* notify.c */

/*
 * Builds and posts a signal for envelope->to, on this node or another. Returns 0, -EINVAL, -E2BIG
 * or -ENOMEM, or the error of the connection. It heeds no quota: see actor_send() for that.
 */
int signal_emit(struct sched *sched, enum signal_kind kind, const struct envelope *envelope,
		perch_term term);

/* signal_emit() for a signal that must not be lost. */
void signal_notify(struct sched *sched, enum signal_kind kind, const struct envelope *envelope,
		   perch_term term);

/* Ends the wait of actor @pid for @tag, with @error (0 or -errno) and @term. See actor_await(). */
void actor_answer(struct sched *sched, perch_term pid, perch_term tag, int error, perch_term term);

/* Answers the sender of @signal, if it still waits for an answer. */
void signal_answer(struct sched *sched, struct signal *signal, int error, perch_term term);

/* Frees a signal whose receiver is gone for @reason, after telling its sender where it should. */
void signal_bounce(struct sched *sched, struct signal *signal, perch_term reason);

/* Sends a message that no quota holds back, such as a notice from the runtime, to a local pid. */
void actor_notify(struct sched *sched, perch_term to, perch_term message);

/*
 * Has @action called with the actor envelope.to, in order with whatever else the caller sends it: on
 * delivery for SIGNAL_ACTION, or before its next handler for SIGNAL_JOB. A job runs inside the
 * runtime on actor->activation, and may leave it and wait. Returns 0 or an error of signal_new().
 */
int actor_post_action(struct sched *sched, enum signal_kind kind, signal_action *action,
		      struct envelope envelope, perch_term term);

#endif
