/* The memory of a handler's terms: its scratch heap, and what it keeps on the actor's own. */
#ifndef ACTOR_SCRATCH_H
#define ACTOR_SCRATCH_H

#include "actor/activation.h"
#include "term/gc.h"

extern const struct heap_ops scratch_ops;

/* Whether @more bytes would take the actor past its heap limit. */
static inline bool scratch_passes_limit(const struct activation *act, size_t more)
{
	const struct actor *actor = act->actor;

	return actor->heap_limit &&
	       heap_bytes(&act->handle.heap) + act->received_bytes + gc_bytes(actor->heap) + more >
		       actor->heap_limit;
}

static inline void scratch_reset(struct activation *act)
{
	if (unlikely(heap_bytes(&act->handle.heap)))
		store_relaxed(&act->scratch_bytes, 0);
	heap_reset(&act->handle.heap);
}

/*
 * What to charge for a received signal that has shared binaries. Under a heap limit they are
 * charged to the scratch heap instead, which counts each once however many messages bring it.
 */
size_t scratch_share(struct activation *act, const struct signal *signal);

/* Moves the kept term to the actor's own heap. Ends the actor if it cannot. */
void scratch_keep(struct activation *act);

#endif
