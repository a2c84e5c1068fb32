/*
 * Bounded mailboxes. A sender must learn at once that there is no room, so the count of messages
 * is the one thing of an actor's that other schedulers write.
 */
#ifndef ACTOR_QUOTA_H
#define ACTOR_QUOTA_H

#include "actor/activation.h"

struct quota {
	/* Any scheduler. */
	_Atomic uint32_t used; /* counted signals, in the mailbox or on their way */
	_Atomic uint32_t limit;
	_Atomic uint32_t overflow; /* enum perch_overflow */
	_Atomic int64_t wait_ms;
	_Atomic uint64_t refused; /* or dropped */
	_Atomic perch_term blocked_on; /* the actor for whose room this one waits */

	/* The owner. */
	uint32_t queued; /* counted signals in the mailbox */
	struct mailbox blocked; /* whose senders wait for room */
	/* The search for the oldest counted signal resumes after these, unless they are NULL. */
	struct signal *in_mailbox, *in_skipped;
};

/* For the owner, or before the actor is published. Returns 0, -EINVAL or -ENOMEM. */
int actor_set_limits(struct actor *actor, const struct perch_limits *limits);
struct perch_limits actor_limits(const struct actor *actor);

/*
 * Sends a message, cast or call to the local pid envelope->to, whose route is marked as bounded.
 * Without a @waiter, a mailbox that would make it wait gives -EAGAIN. Errors as for perch_send().
 */
int quota_send(struct sched *sched, struct activation *waiter, enum signal_kind kind,
	       const struct envelope *envelope, perch_term term);

/* Delivers a signal that is counted or blocked. */
void quota_deliver(struct sched *sched, struct actor *actor, struct signal *signal);

/* A signal that is counted or is the bookmark has left the mailbox. */
void quota_release(struct sched *sched, struct actor *actor, struct signal *signal);

/* Has the next search for the oldest counted signal begin at the head of the mailbox. */
static inline void quota_clear_bookmark(struct quota *quota)
{
	if (quota->in_mailbox)
		quota->in_mailbox->flags &= ~SIGNAL_BOOKMARK;
	quota->in_mailbox = NULL;
}

/* Drops the blocked signal with @tag, if there is one, and tells its sender. */
void quota_withdraw(struct sched *sched, struct actor *actor, perch_term tag);

/* Accounts for a signal that has been taken out of the mailbox. */
static inline void actor_dequeued(struct sched *sched, struct actor *actor, struct signal *signal)
{
	actor->mailbox_length--;
	if (unlikely(signal->flags & (SIGNAL_COUNTED | SIGNAL_BOOKMARK)))
		quota_release(sched, actor, signal);
}

#endif
