/*
 * Thread progress: learning that every participant has passed a point where it holds no pointer
 * into shared structures, and freeing objects once that is so. Readers pay nothing.
 */
#ifndef SYNC_PROGRESS_H
#define SYNC_PROGRESS_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include "os/compiler.h"

/* Room for 1,024 schedulers, and for the private and outside threads beside them. */
#define PROGRESS_MAX_THREADS 4096
#define PROGRESS_BATCH 254

struct progress_batch {
	struct progress_batch *next;
	unsigned int count;
	struct progress_entry {
		void *ptr;
		void (*fn)(void *ptr);
	} entries[PROGRESS_BATCH];
};

struct progress_queue {
	struct progress_batch *first, *last;
};

/* One thread at a time touches a participant; which thread may change. */
struct progress_thread {
	uint64_t seen; /* the latest epoch that this participant has observed */
	_Atomic uint64_t *slot; /* where others read it */
	bool online;

	struct progress_queue fresh; /* deferred, but not yet waiting */
	struct progress_queue waiting; /* to run once @target is reached */
	uint64_t target;
	unsigned int fresh_count, fresh_count_before, fresh_age;
	struct progress_batch *spares;
	unsigned int spare_count;
};

struct progress_shared {
	_Atomic uint64_t epoch;
	atomic_bool has_orphans;
} __cacheline_aligned;

extern struct progress_shared progress_shared;

/* A participant starts offline. Returns 0, -ENOMEM, or -EAGAIN past PROGRESS_MAX_THREADS. */
int progress_register(struct progress_thread *t);

/* Never waits: deferred work that cannot run yet passes to the other participants. */
void progress_unregister(struct progress_thread *t);

/* An offline participant delays nobody, and must hold no protected pointer. */
void progress_online(struct progress_thread *t);
void progress_offline(struct progress_thread *t);

/* Declares that @t holds no protected pointer now. Does nothing while it is offline. */
static inline void progress_quiesce(struct progress_thread *t)
{
	/* Pairs with the increment in progress_start(). */
	uint64_t epoch = load_acquire(&progress_shared.epoch);

	if (unlikely(epoch != t->seen) && t->online) {
		t->seen = epoch;
		/* Pairs with the scan in progress_reached(). */
		store_release(t->slot, epoch);
	}
}

/*
 * Any thread may call these two. progress_reached() is true once every participant, the caller
 * included, has been quiescent or offline since progress_start() gave @target. What each did
 * before that point is then visible to the caller; what each does after it sees everything that
 * was stored before progress_start(). A target is never 0.
 */
uint64_t progress_start(void);
bool progress_reached(uint64_t target);

void progress_defer_slow(struct progress_thread *t, void *ptr, void (*fn)(void *ptr));

/*
 * Has a later progress_reclaim() call @fn(@ptr), once no participant can still hold @ptr, which
 * the caller has already unlinked. It cannot fail, never runs a callback itself, and takes no lock.
 */
static inline void progress_defer(struct progress_thread *t, void *ptr, void (*fn)(void *ptr))
{
	struct progress_batch *batch = t->fresh.last;

	t->fresh_count++;
	if (likely(batch && batch->count < PROGRESS_BATCH))
		batch->entries[batch->count++] = (struct progress_entry){ ptr, fn };
	else
		progress_defer_slow(t, ptr, fn);
}

/* While this is true, keep calling progress_reclaim(): park only with a timeout. */
static inline bool progress_pending(const struct progress_thread *t)
{
	return t->fresh.first || t->waiting.first || load_relaxed(&progress_shared.has_orphans);
}

void progress_reclaim_slow(struct progress_thread *t);

/* Runs the callbacks whose time has come, online or offline. They may defer more. */
static inline void progress_reclaim(struct progress_thread *t)
{
	if (progress_pending(t))
		progress_reclaim_slow(t);
}

#endif
