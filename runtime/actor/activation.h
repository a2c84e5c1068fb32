/*
 * Activations: what a handler runs on. One is a fiber and a scratch heap, lent by the scheduler
 * for as long as the handler lasts.
 *
 * Every public function that takes self brackets its work with actor_enter() and actor_leave().
 * In between it holds the actor's scheduler: it may use all that the scheduler owns, mem_alloc()
 * takes no lock, thread progress protects what it reads, and nothing interrupts it. There it must
 * not block, call module code, or touch memory that module code has merely pointed to.
 */
#ifndef ACTOR_ACTIVATION_H
#define ACTOR_ACTIVATION_H

#include "actor/bundle.h"
#include "sched/fiber.h"

#define ACTIVATION_SCRATCH_WORDS 256

/* What is left to do when the handler returns. */
enum activation_chores {
	CHORE_KEEP = 1 << 0,
	CHORE_RECEIVED = 1 << 1,
	CHORE_STOP = 1 << 2,
	CHORE_OVERDRAWN = 1 << 3, /* it has passed its heap limit */
	CHORE_TERMINATING = 1 << 4,
};

struct activation {
	/* The handler uses these without holding the scheduler. */
	struct perch_actor handle;
	struct actor *actor;
	unsigned int chores;

	struct signal *signal; /* the one being handled, whose term the handler reads in place */
	struct fiber fiber;

	/* The present wait. */
	perch_term tag; /* of the reply that it waits for, or PERCH_NONE */
	perch_term callee; /* who is to be told if it stops waiting, or PERCH_NONE */
	struct signal *reply;
	struct timer timeout;
	bool timed_out, timeout_moved;
	const char *waiting_in; /* a word for listings, such as "call" */

	struct mailbox skipped; /* by a selective receive; they still count as in the mailbox */
	struct signal *examined; /* by its filter: it counts too, but nothing may drop it */
	struct signal *received; /* also read in place, until the handler returns or collects */
	size_t received_bytes;
	_Atomic size_t scratch_bytes; /* as of its last growth, for others to read */
	perch_term stop_reason;
	perch_term unbundled[SIMPLE_MAX_WORDS]; /* the message in hand, if it had no signal */
	perch_term scratch[ACTIVATION_SCRATCH_WORDS];
};

static inline struct activation *activation_of(struct perch_actor *self)
{
	return container_of(self, struct activation, handle);
}

/* It may be another after anything that waits or yields. */
static inline struct sched *activation_sched(const struct activation *act)
{
	return act->fiber.sched;
}

void activation_obey(struct activation *act);

/* Does not return if the actor has been ended meanwhile. */
static inline struct activation *actor_enter(struct perch_actor *self)
{
	struct activation *act = activation_of(self);

	if (unlikely(worker_enter(act->fiber.worker)))
		activation_obey(act);
	return act;
}

/*
 * Lets others run. Like any wait it ends the protection of thread progress, and it does not return
 * if the actor is ended meanwhile: its frames are dropped, and only its resources are released.
 */
void activation_yield(struct activation *act);

/* Counts work, in units of about 20 ns, and yields if the round is over. */
static inline void actor_charge(struct activation *act, int reductions)
{
	if (unlikely((activation_sched(act)->budget -= reductions) <= 0))
		activation_yield(act);
}

/* Charges one reduction, so it may yield. */
static inline void actor_leave(struct activation *act)
{
	actor_charge(act, 1);
	worker_leave(act->fiber.worker);
}

static inline int actor_return(struct activation *act, int result)
{
	actor_leave(act);
	return result;
}

/*
 * Waiting for a reply. actor_expect() gives the tag to hand out, or PERCH_NONE without memory;
 * actor_answer() with that tag ends the wait, and may come before actor_await() begins.
 */
static inline perch_term actor_expect(struct activation *act)
{
	if (unlikely(fiber_reserve(&act->fiber)))
		return PERCH_NONE;
	act->tag = actor_make_ref(activation_sched(act));
	return act->tag;
}

/* For when the request could not be made after all. */
void actor_unexpect(struct activation *act);

/*
 * Returns the reply's error, or -ETIMEDOUT, after which the reply is dropped. @reply, unless NULL,
 * receives its term, which lasts as long as the handler. @what is a static word for listings.
 */
int actor_await(struct activation *act, int64_t timeout_ms, const char *what, perch_term *reply);

/* The pieces of a wait, for this folder. The caller has done fiber_reserve(). */
static inline void activation_set_timeout(struct activation *act, int64_t timeout_ms)
{
	act->timed_out = false;
	if (timeout_ms >= 0)
		timer_set(&activation_sched(act)->wheel, &act->timeout, timeout_ms);
}

void activation_wait(struct activation *act, enum actor_state state, const char *what);

/* Takes over a signal, whose term then lasts as long as the handler, and returns that. */
perch_term activation_hold(struct activation *act, struct signal *signal);

/* Stops waiting for the reply, and tells the callee so. */
void activation_give_up(struct sched *sched, struct activation *act);

static inline void activation_bind(struct activation *act, struct actor *actor)
{
	act->actor = actor;
	act->handle.state = actor->user_state;
	act->handle.pid = actor->pid;
	actor->activation = act;
}

/* The signal that starts @actor, until it has been handled; then NULL. */
static inline struct signal *actor_start_signal(const struct actor *actor)
{
	struct signal *signal = actor->activation ? actor->activation->signal : actor->mailbox.head;

	return signal && signal->kind == SIGNAL_START ? signal : NULL;
}

/* Puts what a selective receive has passed over back into the mailbox. */
void activation_unskip(struct activation *act);

void activation_free_received(struct sched *sched, struct activation *act);

/* Frees all that the handler of an actor that has ended still holds, and parts it from the actor. */
void activation_clear(struct sched *sched, struct activation *act);

struct fiber *activation_alloc(void);
void activation_free(struct fiber *fiber);

#endif
