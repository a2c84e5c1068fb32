/*
 * The way between schedulers. Words for another scheduler gather in a batch, which one atomic
 * operation publishes. Everything arrives in the order in which it was published, whoever did.
 */
#ifndef SCHED_INBOX_H
#define SCHED_INBOX_H

#include "sched/sched.h"

/* The most words to reserve at once. */
#define OUTBOX_ENTRY_WORDS 12

/* Any thread. It passes whatever the caller has in a batch that is not yet published. */
void sched_post(struct sched *to, struct packet *packet);

/* Room for @words in the batch for scheduler @to, or NULL if sched_outbox_put() must make some. */
static inline uint64_t *sched_outbox_reserve(struct sched *sched, unsigned int to, size_t words)
{
	struct sched_outbox *outbox = &sched->outboxes[to];
	uint64_t *room = outbox->cursor;

	if (unlikely((size_t)(outbox->end - room) < words))
		return NULL;
	outbox->cursor = room + words;
	return room;
}

/* Appends words, starting a batch if need be, and publishes at once to an idle scheduler. */
int sched_outbox_put(struct sched *sched, unsigned int to, const uint64_t *words, size_t count);

void sched_flush_slow(struct sched *sched);

/* Publishes every batch. The end of a round does so too. */
static inline void sched_flush(struct sched *sched)
{
	if (sched->dirty_count)
		sched_flush_slow(sched);
}

static inline bool sched_has_mail(struct sched *sched)
{
	return sched->backlog || atomic_load(&sched->inbox);
}

/* Opens packets: as fast as their receivers keep up, and faster once they have waited too long. */
void sched_open_inbox(struct sched *sched);

/* After an @exhausted round, and with no receiver to run, lets sched->flooded catch up a little. */
void sched_hold_off(struct sched *sched, bool exhausted);

/*
 * Memory for something that must not be lost, such as an exit signal. It waits up to a second for
 * other schedulers to free some; after that it logs the loss and gives NULL.
 */
void *sched_alloc_vital(struct sched *sched, size_t size);

/* sched_outbox_put() with memory from sched_alloc_vital(). */
int sched_outbox_put_vital(struct sched *sched, unsigned int to, const uint64_t *words,
			   size_t count);

#endif
