/*
 * In a long mailbox, simple messages are packed, in order, into bundles. As signals of their own
 * they would lie scattered among those of other mailboxes, and each would cost a cache miss.
 */
#ifndef ACTOR_BUNDLE_H
#define ACTOR_BUNDLE_H

#include "actor/actor.h"
#include "actor/simple.h"

/* A mailbox is long from this many messages on. */
#define BUNDLE_FROM 4

/* The data of a SIGNAL_BUNDLE. Each message is an immediate, or a tuple from its header on. */
struct bundle {
	uint16_t read, write, size; /* in words */
	uint16_t messages; /* ever written */
	perch_term words[];
};

static inline struct bundle *signal_bundle(const struct signal *signal)
{
	return (struct bundle *)signal->data;
}

/* Appends an empty bundle to a mailbox, which the caller must then write to. Or NULL. */
struct bundle *bundle_open(struct sched *sched, struct mailbox *mailbox);

/* The bundle that ends a mailbox, if it has room for @words. */
static inline struct bundle *bundle_with_room(struct mailbox *mailbox, size_t words)
{
	struct signal *last = container_of(mailbox->tail, struct signal, next);
	struct bundle *bundle = signal_bundle(last);

	return last->kind == SIGNAL_BUNDLE && bundle->write + words <= bundle->size ? bundle : NULL;
}

/* Appends a simple message to the mailbox. Returns false without memory. */
static inline bool actor_enqueue_simple(struct sched *sched, struct actor *actor,
					perch_term message, size_t words)
{
	struct signal *signal;
	struct bundle *bundle;

	if (actor->mailbox_length < BUNDLE_FROM || !actor->mailbox.head) {
		signal = simple_signal(sched, message, words);
		if (likely(signal))
			actor_enqueue(sched, actor, signal);
		return signal;
	}
	/* With a signal in its mailbox, the actor needs no waking. */
	bundle = bundle_with_room(&actor->mailbox, simple_room(words));
	if (!bundle)
		bundle = bundle_open(sched, &actor->mailbox);
	if (unlikely(!bundle))
		return false;
	simple_write(&bundle->words[bundle->write], message, words);
	bundle->write += simple_room(words);
	bundle->messages++;
	actor->mailbox_length++;
	return true;
}

/* The oldest message of the bundle that begins a mailbox, in place. */
static inline perch_term bundle_peek(const struct mailbox *mailbox, size_t *words)
{
	const struct bundle *bundle = signal_bundle(mailbox->head);

	return simple_read(&bundle->words[bundle->read], words);
}

void bundle_close(struct sched *sched, struct actor *actor);

/* Drops that message. The caller counts it out of the mailbox. */
static inline void bundle_advance(struct sched *sched, struct actor *actor, size_t words)
{
	struct bundle *bundle = signal_bundle(actor->mailbox.head);

	bundle->read += simple_room(words);
	if (unlikely(bundle->read == bundle->write))
		bundle_close(sched, actor);
}

#endif
