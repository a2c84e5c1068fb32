/* An actor. Only the scheduler that owns it touches it, except where a field says otherwise. */
#ifndef ACTOR_ACTOR_H
#define ACTOR_ACTOR_H

#include <perch/actor.h>

#include "actor/bond.h"
#include "actor/table.h"
#include "sched/balance.h"

enum actor_state {
	/* A message wakes these two. */
	ACTOR_IDLE,
	ACTOR_RECEIVING,
	ACTOR_WAITING, /* for a reply, or for time to pass */
	ACTOR_PAUSED, /* would run, were it not suspended */
	ACTOR_QUEUED, /* here, or on its way to another scheduler */
	ACTOR_RUNNING, /* perhaps on a thread that has lost this scheduler */
};

enum actor_flags {
	ACTOR_TRAPS_EXITS = 1 << 0,
	ACTOR_ATTACHED = 1 << 1, /* a thread of the host program, which nothing can end */
};

/* The timers that it has set, by the low bits of their numbers. */
struct actor_timers {
	uintptr_t *slots; /* a timer, or with bit 0 set the next free slot */
	uint32_t capacity, used, count, first_free;
	uint64_t serial;
};

/* What most actors never need. */
struct actor_extra {
	struct bonds bonds;
	struct actor_timers timers;
	struct list_head resources;
	perch_term name;
	perch_term parent; /* the actor that spawned it with a link */
	uint32_t anchors, suspenders;
};

struct actor {
	struct task task;
	struct mailbox mailbox;
	uint32_t mailbox_length;
	uint8_t state;
	uint8_t flags;
	const struct perch_behaviour *behaviour;
	struct activation *activation; /* from the start of a handler to its end */
	perch_term pid;
	void *user_state; /* @inline_state, or a block from mem_alloc() */
	uint64_t reductions;

	/* A running handler uses these three without holding the scheduler. */
	perch_term kept;
	struct gc_heap *heap;
	uint64_t heap_limit;

	struct quota *quota; /* senders read it, once the route says so; it is set once */
	struct actor_extra *extra;
	struct signal *held; /* while it is unsettled, newest first */
	unsigned char inline_state[] __attribute__((aligned(16)));
};

/* What this folder keeps for each scheduler. */
struct actor_local {
	struct slot_cache slots;
	uint64_t refs_made;
	bool ending; /* an actor is being taken apart */
	struct mailbox doomed; /* the signals that end others once that is done */
	_Atomic uint64_t spawned, ended; /* any thread may read these */
} __cacheline_aligned;

extern struct actor_local actor_locals[SCHED_MAX];

static inline struct actor_local *actor_local(const struct sched *sched)
{
	return &actor_locals[sched->id];
}

static inline perch_term actor_make_ref(struct sched *sched)
{
	return term_ref(++actor_local(sched)->refs_made * SCHED_MAX + sched->id);
}

static inline bool actor_is_dead(const struct actor *actor)
{
	return actor->task.flags & TASK_DEAD;
}

static inline void actor_wake(struct sched *sched, struct actor *actor)
{
	actor->state = ACTOR_QUEUED;
	balance_wake(sched, &actor->task);
}

/* Appends to the mailbox. */
static inline void actor_enqueue(struct sched *sched, struct actor *actor, struct signal *signal)
{
	mailbox_push(&actor->mailbox, signal);
	actor->mailbox_length++;
	if (actor->state <= ACTOR_RECEIVING)
		actor_wake(sched, actor);
}

/* An actor that has a pid but no route yet. Returns 0, -ENOMEM or -EAGAIN. */
int actor_new(struct sched *sched, const struct perch_behaviour *behaviour, struct actor **actor);

/* Gives it its route: from now on it belongs to scheduler @owner. */
void actor_publish(struct sched *sched, struct actor *actor, unsigned int owner);

/* Frees an actor that has ended or was never published, and that has no activation. */
void actor_free(struct sched *sched, struct actor *actor);

/* Its extra part, made on first use; NULL without memory. */
struct actor_extra *actor_extra(struct actor *actor);

/* These take an actor with or without an extra part. */
struct signal *actor_find_bond(struct actor *actor, enum signal_kind kind, perch_term key);
struct signal *actor_take_bond(struct actor *actor, enum signal_kind kind, perch_term key);
/* Frees the bond, and returns whether there was one. */
bool actor_drop_bond(struct sched *sched, struct actor *actor, enum signal_kind kind,
		     perch_term key);
/* Returns 0, -EINVAL or -ENOMEM. */
int actor_add_bond(struct sched *sched, struct actor *actor, enum signal_kind kind, perch_term peer,
		   perch_term tag, perch_term term);

/* While an actor has an anchor, the balancer leaves it where it is. It must have an extra part. */
void actor_anchor(struct actor *actor);
void actor_unanchor(struct actor *actor);

/* Count one suspender in and out. While it has any it does not run. It must have an extra part. */
void actor_pause(struct actor *actor);
void actor_unpause(struct sched *sched, struct actor *actor);

/* How many actors are alive. Any thread; exact only while none starts or ends. */
uint64_t actor_count(void);

#endif
