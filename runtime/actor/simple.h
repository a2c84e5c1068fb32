/*
 * Simple messages: immediates and short tuples of immediates, which most messages are. They hold
 * no pointer, so they can be copied word for word into a batch or a bundle, and need no signal.
 *
 * Wherever one is passed, @words is the length of the tuple with its header, or 0 for an immediate.
 */
#ifndef ACTOR_SIMPLE_H
#define ACTOR_SIMPLE_H

#include "actor/signal.h"
#include "sched/inbox.h"

/* The longest simple message. With its receiver's pid, it fills an entry of a batch. */
#define SIMPLE_MAX_WORDS (OUTBOX_ENTRY_WORDS - 1)

static inline size_t simple_room(size_t words)
{
	return words ?: 1;
}

/* Takes simple_room(@words) words at @to. */
static inline void simple_write(perch_term *to, perch_term message, size_t words)
{
	to[0] = message;
	for (size_t i = 0; i < words; i++) {
		to[i] = perch_boxed_words(message)[i];
		/* A call to memcpy() would cost more than the copy. */
		barrier();
	}
}

/* The simple message written at @from, in place. */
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

/* The same for one that has been sent, and so must not be lost: see signal_new_vital(). */
static inline struct signal *simple_signal_vital(struct sched *sched, perch_term message,
						 size_t words)
{
	struct signal *signal = simple_signal(sched, message, words);

	return likely(signal) ? signal : signal_new_vital(sched, SIGNAL_MESSAGE, NULL, message);
}

#endif
