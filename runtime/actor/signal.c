/* Building signals. */
#include "actor/signal.h"

#include <errno.h>

#include "sched/inbox.h"

/* Copying counts as work, so a sender of large terms gives way to its receivers in time. */
#define WORDS_PER_REDUCTION 8

static inline ssize_t data_words(const struct envelope *envelope, perch_term term)
{
	ssize_t words = term_flat_size(term), from, to, tag;

	if (!envelope || words < 0)
		return words;
	from = term_flat_size(envelope->from);
	to = term_flat_size(envelope->to);
	tag = term_flat_size(envelope->tag);
	if (unlikely((from | to | tag) < 0))
		return min(from, min(to, tag));
	return words + from + to + tag + (ssize_t)ENVELOPE_WORDS;
}

static inline perch_term copy_address(struct signal *signal, perch_term term, perch_term **room)
{
	perch_term *block = *room;

	if (likely(perch_is_immediate(term)))
		return term;
	*room += term_flat_size(term);
	return term_flat_copy(term, block, &signal->binaries);
}

static inline void fill(struct signal *signal, const struct envelope *envelope, perch_term term)
{
	perch_term *room = signal->data;

	if (envelope) {
		struct envelope *copy = signal_envelope(signal);

		room += ENVELOPE_WORDS;
		signal->flags = SIGNAL_ENVELOPED;
		copy->from = copy_address(signal, envelope->from, &room);
		copy->to = copy_address(signal, envelope->to, &room);
		copy->tag = copy_address(signal, envelope->tag, &room);
		copy->error = envelope->error;
	}
	if (signal->kind == SIGNAL_CALL || signal->kind == SIGNAL_SUSPEND)
		signal->flags |= SIGNAL_AWAITED;
	signal->term = term_flat_copy(term, room, &signal->binaries);
}

int signal_new(struct sched *sched, enum signal_kind kind, const struct envelope *envelope,
	       perch_term term, struct signal **signal)
{
	ssize_t words = data_words(envelope, term);

	if (unlikely(words < 0))
		return (int)words;
	*signal = signal_alloc(sched, kind, words);
	if (unlikely(!*signal))
		return -ENOMEM;
	fill(*signal, envelope, term);
	sched->budget -= (int)(words / WORDS_PER_REDUCTION);
	return 0;
}

struct signal *signal_new_vital(struct sched *sched, enum signal_kind kind,
				const struct envelope *envelope, perch_term term)
{
	ssize_t words = data_words(envelope, term);
	struct envelope failed;
	struct signal *signal;

	/* A stand-in for a reply must not pass for the answer. */
	if (words == -ENOMEM && kind == SIGNAL_REPLY && !envelope->error) {
		failed = *envelope;
		failed.error = -ENOMEM;
		envelope = &failed;
	}
	/* Better the signal without its reason than no signal. */
	if (words < 0) {
		term = words == -ENOMEM ? PERCH_ATOM("enomem") : PERCH_ATOM("badarg");
		words = data_words(envelope, term);
	}
	signal = words < 0 ? NULL : sched_alloc_vital(sched, signal_size(words));
	if (signal) {
		*signal = (struct signal){ .words = (uint32_t)words, .kind = kind };
		fill(signal, envelope, term);
	}
	return signal;
}
