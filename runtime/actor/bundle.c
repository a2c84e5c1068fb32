/* The beginning and the end of a bundle. */
#include "actor/bundle.h"

#include "actor/quota.h"

/* Each full bundle is followed by a larger, so a message between other signals wastes little. */
#define BUNDLE_MIN_BYTES ((size_t)128)
#define BUNDLE_MAX_BYTES ((size_t)1024)
#define BUNDLE_OVERHEAD (sizeof(struct signal) + sizeof(struct bundle))

static_assert(BUNDLE_OVERHEAD + SIMPLE_MAX_WORDS * sizeof(perch_term) <= BUNDLE_MIN_BYTES,
	      "a simple message must fit the smallest bundle");

struct bundle *bundle_open(struct sched *sched, struct mailbox *mailbox)
{
	const struct signal *last = container_of(mailbox->tail, struct signal, next);
	size_t bytes = BUNDLE_MIN_BYTES;
	struct signal *signal;

	if (last->kind == SIGNAL_BUNDLE)
		bytes = min(signal_size(last->words) * 4, BUNDLE_MAX_BYTES);
	signal = signal_alloc(sched, SIGNAL_BUNDLE, (bytes - sizeof(*signal)) / sizeof(perch_term));
	if (!signal)
		return NULL;
	signal->term = PERCH_NIL;
	*signal_bundle(signal) = (struct bundle){ .size = (uint16_t)((bytes - BUNDLE_OVERHEAD) /
								     sizeof(perch_term)) };
	mailbox_push(mailbox, signal);
	return signal_bundle(signal);
}

void bundle_close(struct sched *sched, struct actor *actor)
{
	struct signal *spent = mailbox_unlink(&actor->mailbox, &actor->mailbox.head);
	const struct signal *next = spent->next;

	if (unlikely(spent->flags & SIGNAL_BOOKMARK))
		quota_clear_bookmark(actor->quota);
	allocator_free(sched->allocator, spent);
	if (!next)
		return;
	/* The lines of the next bundle come together, and the head of the one after it with them. */
	for (size_t at = CACHE_LINE; at < min(signal_size(next->words), BUNDLE_MAX_BYTES);
	     at += CACHE_LINE)
		__builtin_prefetch((const char *)next + at);
	if (next->next)
		__builtin_prefetch(next->next);
}
