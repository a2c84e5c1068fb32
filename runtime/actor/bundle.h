/*
 * Simple messages: immediates and short tuples of immediates, which most messages are.
 *
 * In a long mailbox they are packed, in order, into bundles. As signals of their own they would
 * lie scattered among those of other mailboxes, and each would cost a cache miss to reach.
 */
#ifndef ACTOR_BUNDLE_H
#define ACTOR_BUNDLE_H

#include "actor/actor.h"
#include "sched/inbox.h"

/* The longest simple message. With its receiver's pid, it fills an entry of a batch. */
#define SIMPLE_MAX_WORDS (OUTBOX_ENTRY_WORDS - 1)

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

/* Writes a simple message of @words words, which is 0 for an immediate. */
static inline void simple_write(perch_term *to, perch_term message, size_t words)
{
	to[0] = message;
	for (size_t i = 0; i < words; i++) {
		to[i] = perch_boxed_words(message)[i];
		/* A call to memcpy() would cost more than the copy. */
		barrier();
	}
}

/* The simple message written at @from, in place, and in *@words its length as above. */
static inline perch_term simple_read(const perch_term *from, size_t *words)
{
	bool tuple = perch_tag_of(from[0]) == PERCH_TAG_HEADER;

	*words = tuple ? term_header_words(from[0]) + 1 : 0;
	return tuple ? (uintptr_t)from : from[0];
}

/* A signal of its own for a simple message, or NULL. */
static inline struct signal *simple_signal(struct sched *sched, perch_term message, size_t words)
{
	struct signal *signal = signal_alloc(sched, SIGNAL_MESSAGE, words);

	if (unlikely(!signal))
		return NULL;
	signal->term = words ? (uintptr_t)signal->data : message;
	if (words)
		simple_write(signal->data, message, words);
	return signal;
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
	bundle = bundle_with_room(&actor->mailbox, words ?: 1) ?:
								 bundle_open(sched, &actor->mailbox);
	if (unlikely(!bundle))
		return false;
	simple_write(&bundle->words[bundle->write], message, words);
	bundle->write += words ?: 1;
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

	bundle->read += words ?: 1;
	if (unlikely(bundle->read == bundle->write))
		bundle_close(sched, actor);
}

#endif
