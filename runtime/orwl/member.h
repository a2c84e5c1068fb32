/*
 * A computation's owner or one of its tasks, seen as an actor or a plain thread: how it waits, is
 * woken and is found to have ended. @self and @sched are NULL when the caller is a plain thread.
 */
#ifndef ORWL_MEMBER_H
#define ORWL_MEMBER_H

#include <pthread.h>

#include "actor/bell.h"
#include "actor/exit.h"

struct orwl_member;

/* For a member that ends without orwl_member_end(). */
struct orwl_member_ops {
	void (*ended)(struct sched *sched, struct orwl_member *member);
	/* Follows @ended, once its code has stopped for good. It may free the member. */
	void (*gone)(struct orwl_member *member);
};

struct orwl_member {
	perch_term pid; /* PERCH_NONE for a thread */
	struct bell *bell;
	pthread_t thread;
	_Atomic uint32_t thread_state;
	const struct orwl_member_ops *ops;
	/* A thread lists its members by @at_end.node. */
	struct actor_resource at_end, when_gone;
};

/* These two bracket whatever allocates, wakes or waits. Leaving may yield. */
static inline void orwl_enter(struct perch_actor *self)
{
	if (self)
		actor_enter(self);
}

static inline void orwl_exit(struct perch_actor *self)
{
	if (self)
		actor_leave(activation_of(self));
}

/* orwl_exit() that only says whether it should have yielded. */
static inline bool orwl_exit_without_yield(struct perch_actor *self)
{
	bool turn_is_over;

	if (!self)
		return false;
	turn_is_over = --activation_sched(activation_of(self))->budget <= 0;
	worker_leave(activation_of(self)->fiber.worker);
	return turn_is_over;
}

static inline struct sched *orwl_sched(struct perch_actor *self)
{
	return self ? activation_sched(activation_of(self)) : NULL;
}

static inline bool orwl_member_is(const struct orwl_member *member, struct perch_actor *self)
{
	if (self)
		return member->pid == perch_self(self);
	return !member->pid && pthread_equal(member->thread, pthread_self());
}

/* Makes the caller this member, which is zeroed. Returns 0 or -ENOMEM. */
int orwl_member_begin(struct perch_actor *self, struct orwl_member *member,
		      const struct orwl_member_ops *ops);
void orwl_member_end(struct orwl_member *member);

/* Until this, anyone may wake the member, even after its end. */
void orwl_member_destroy(struct orwl_member *member);

/* Waits until @done(@argument) or the timeout, and returns @done's last answer. */
bool orwl_member_wait(struct perch_actor *self, struct orwl_member *member,
		      bool (*done)(const void *argument), const void *argument, int64_t timeout_ms);

/* Has a waiting member ask again. */
void orwl_member_wake(struct sched *sched, struct orwl_member *member);

#endif
