/*
 * Fences: a packet from a scheduler to itself that comes after everything that any scheduler had
 * sent when the fence was started, even what still lay in a batch then.
 */
#ifndef SCHED_FENCE_H
#define SCHED_FENCE_H

#include "sched/inbox.h"

struct fence {
	struct packet packet;
	struct list_head node; /* in the scheduler's fences */
	uint64_t progress;
};

static inline void fence_start(struct sched *sched, struct fence *fence,
			       void (*open)(struct sched *sched, struct packet *packet))
{
	fence->packet.open = open;
	/* A scheduler publishes its batches before it reports progress or goes offline. */
	fence->progress = progress_start();
	list_add_tail(&fence->node, &sched->fences);
}

static inline bool fence_is_due(struct sched *sched)
{
	return !list_empty(&sched->fences) &&
	       progress_reached(list_first_entry(&sched->fences, struct fence, node)->progress);
}

/* Posts the fences that are due. */
static inline void fence_proceed(struct sched *sched)
{
	while (fence_is_due(sched)) {
		struct fence *fence = list_first_entry(&sched->fences, struct fence, node);

		list_del(&fence->node);
		sched_post(sched, &fence->packet);
	}
}

#endif
