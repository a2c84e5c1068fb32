/* Signals: everything that travels to an actor, each in one block with a copy of its terms. */
#ifndef ACTOR_SIGNAL_H
#define ACTOR_SIGNAL_H

#include "sched/sched.h"
#include "term/flat.h"

struct actor;
struct signal;

enum signal_kind {
	/* These wait in the mailbox. */
	SIGNAL_MESSAGE,
	SIGNAL_BUNDLE, /* several messages (bundle.h); it never travels */
	SIGNAL_CAST,
	SIGNAL_CALL,
	SIGNAL_START, /* the argument for init and run */
	SIGNAL_STOP, /* the reason for terminate */
	SIGNAL_JOB, /* an action, run between two handlers */

	/* These take effect on delivery, whatever the actor is doing. */
	SIGNAL_ACTION,
	SIGNAL_REPLY, /* to the wait named by the tag; with an error, the term is the reason */
	SIGNAL_ABANDON, /* nobody waits for that tag any more */
	SIGNAL_LINK,
	SIGNAL_UNLINK, /* the tag is an integer, which the acknowledgement repeats */
	SIGNAL_UNLINK_ACK,
	SIGNAL_LINK_EXIT,
	SIGNAL_EXIT,
	SIGNAL_MONITOR, /* the tag is the reference; the term is the name used, or [] */
	SIGNAL_DEMONITOR,
	SIGNAL_DOWN, /* from that name, if one was used */
	SIGNAL_SUSPEND,
	SIGNAL_RESUME, /* the term is true to undo all of the sender's suspends */

	/* These never travel: an actor keeps them as its bonds (bond.h). */
	BOND_LINK,
	BOND_SUSPENDER,
	BOND_SUSPENDED,
	BOND_CHILD,
	BOND_FIXER,
	BOND_WATCHER,
	BOND_WATCHED,
	BOND_CALLER,
};

enum signal_flags {
	SIGNAL_ENVELOPED = 1 << 0,
	SIGNAL_AWAITED = 1 << 1, /* its sender waits for a reply to the tag */
	SIGNAL_COUNTED = 1 << 2, /* against the receiver's quota */
	SIGNAL_BLOCKED = 1 << 3, /* it must wait for room in that quota */
	SIGNAL_BOOKMARK = 1 << 4, /* that quota points to it, until it leaves the mailbox */
};

/*
 * Runs on the scheduler that owns @actor; or, with NULL, on any once the actor has ended. The
 * signal is freed afterwards.
 */
typedef void signal_action(struct sched *sched, struct actor *actor, struct signal *signal);

/* Who a signal is from and for. Plain messages and casts on this node have none. */
struct envelope {
	perch_term from, to, tag; /* none of them PERCH_NONE: [] stands for nothing */
	union {
		signal_action *action;
		long error; /* of a reply: 0 or -errno */
	};
};

#define ENVELOPE_WORDS (sizeof(struct envelope) / sizeof(perch_term))

/* Whoever has taken it from a queue owns it. Any scheduler may free it. */
struct signal {
	struct signal *next;
	perch_term term;
	struct term_shared *binaries;
	uint32_t words; /* of data */
	uint8_t kind;
	uint8_t flags;
	perch_term data[]; /* the envelope, if any, then the flat terms */
};

static inline struct envelope *signal_envelope(struct signal *signal)
{
	return (struct envelope *)signal->data;
}

static inline size_t signal_size(size_t words)
{
	return sizeof(struct signal) + words * sizeof(perch_term);
}

/* The caller sets its term. */
static inline struct signal *signal_alloc(struct sched *sched, enum signal_kind kind, size_t words)
{
	struct signal *signal = allocator_alloc(sched->allocator, signal_size(words));

	if (likely(signal))
		*signal = (struct signal){ .words = (uint32_t)words, .kind = kind };
	return signal;
}

/* Copies @term and @envelope, which may be NULL. Returns 0, -EINVAL, -E2BIG or -ENOMEM. */
int signal_new(struct sched *sched, enum signal_kind kind, const struct envelope *envelope,
	       perch_term term, struct signal **signal);

/* The same for one that must not be lost: see sched_alloc_vital(). NULL if it is, all the same. */
struct signal *signal_new_vital(struct sched *sched, enum signal_kind kind,
				const struct envelope *envelope, perch_term term);

static inline void signal_free(struct sched *sched, struct signal *signal)
{
	term_flat_release(signal->binaries);
	allocator_free(sched->allocator, signal);
}

static inline void signal_free_list(struct sched *sched, struct signal *signal)
{
	for (struct signal *following; signal; signal = following) {
		following = signal->next;
		signal_free(sched, signal);
	}
}

/* The memory that it holds, shared binaries included. */
static inline size_t signal_bytes(const struct signal *signal)
{
	return signal_size(signal->words) +
	       (signal->binaries ? term_flat_binary_bytes(signal->binaries) : 0);
}

/* A pointer to anything aligned to 8 bytes, as an integer that a signal can carry. */
static inline perch_term signal_pack_pointer(const void *pointer)
{
	return (uintptr_t)pointer | PERCH_TAG_SMALL;
}

static inline void *signal_unpack_pointer(perch_term term)
{
	return term_words(term);
}

/* A FIFO of signals. */
struct mailbox {
	struct signal *head, **tail;
};

static inline void mailbox_init(struct mailbox *mailbox)
{
	*mailbox = (struct mailbox){ .tail = &mailbox->head };
}

static inline void mailbox_push(struct mailbox *mailbox, struct signal *signal)
{
	signal->next = NULL;
	*mailbox->tail = signal;
	mailbox->tail = &signal->next;
}

/* Takes out the signal that @link points to: &mailbox->head, or the next field of another. */
static inline struct signal *mailbox_unlink(struct mailbox *mailbox, struct signal **link)
{
	struct signal *signal = *link;

	*link = signal->next;
	if (!signal->next)
		mailbox->tail = link;
	return signal;
}

static inline struct signal *mailbox_pop(struct mailbox *mailbox)
{
	return mailbox->head ? mailbox_unlink(mailbox, &mailbox->head) : NULL;
}

/* Puts all of @front before what @mailbox holds. */
static inline void mailbox_prepend(struct mailbox *mailbox, struct mailbox *front)
{
	if (!front->head)
		return;
	*front->tail = mailbox->head;
	if (!mailbox->head)
		mailbox->tail = front->tail;
	mailbox->head = front->head;
	mailbox_init(front);
}

#endif
