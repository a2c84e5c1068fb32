/*
 * Thread progress. A waiter raises the epoch; each participant copies the epoch into its own slot
 * when it is quiescent; a target is reached when no slot is behind it.
 */
#include "sync/progress.h"

#include <errno.h>
#include <stdlib.h>

#include "os/clock.h"
#include "sync/lock.h"

/* In the slot of a participant that is offline, and in unused slots: ahead of every target. */
#define OFFLINE UINT64_MAX

/* Each wait makes every participant miss the cache, so work gathers for up to this many calls. */
#define GATHER_CALLS 16
#define SPARES_MIN 2
#define SPARES_MAX 16

struct progress_slot {
	_Atomic uint64_t seen;
	bool taken;
} __cacheline_aligned;

struct progress_shared progress_shared;

/* Slots outlive their participants, so a scan needs no lock. */
static struct progress_slot slots[PROGRESS_MAX_THREADS];
static _Atomic unsigned int slot_count;

/* Spares a scan for targets that another caller has already seen reached. */
static _Atomic uint64_t known_reached __cacheline_aligned;

/* Guards each slot's @taken, and the work that unregistered participants left behind. */
static struct mutex registry_lock;
static struct progress_queue orphans;

/*
 * Coming online races with a scan, and the operations on @epoch, @slot_count and the slots that
 * take part are sequentially consistent for that reason: either the scan sees the participant's
 * old epoch and waits for it, or the participant sees the new epoch and all that came before.
 */
void progress_online(struct progress_thread *t)
{
	uint64_t epoch;

	t->online = true;
	atomic_store(t->slot, t->seen);
	epoch = atomic_load(&progress_shared.epoch);
	if (epoch != t->seen) {
		t->seen = epoch;
		store_release(t->slot, epoch);
	}
}

void progress_offline(struct progress_thread *t)
{
	t->online = false;
	/* Pairs with the scan in progress_reached(). */
	store_release(t->slot, OFFLINE);
}

uint64_t progress_start(void)
{
	return atomic_fetch_add(&progress_shared.epoch, 1) + 1;
}

bool progress_reached(uint64_t target)
{
	unsigned int count;

	if (load_acquire(&known_reached) >= target)
		return true;
	count = atomic_load(&slot_count);
	for (unsigned int i = 0; i < count; i++)
		if (atomic_load(&slots[i].seen) < target)
			return false;
	/* Passes on what the scan acquired. Overwriting a later target only costs another scan. */
	store_release(&known_reached, target);
	return true;
}

static void queue_move(struct progress_queue *from, struct progress_queue *to)
{
	if (!from->first)
		return;
	if (to->last)
		to->last->next = from->first;
	else
		to->first = from->first;
	to->last = from->last;
	*from = (struct progress_queue){ 0 };
}

static void spare_put(struct progress_thread *t, struct progress_batch *batch)
{
	if (t->spare_count == SPARES_MAX) {
		free(batch);
		return;
	}
	batch->next = t->spares;
	t->spares = batch;
	t->spare_count++;
}

static struct progress_batch *spare_take(struct progress_thread *t)
{
	struct progress_batch *batch = t->spares;

	t->spares = batch->next;
	t->spare_count--;
	return batch;
}

static bool spares_refill(struct progress_thread *t)
{
	while (t->spare_count < SPARES_MIN) {
		struct progress_batch *batch = malloc(sizeof(*batch));

		if (!batch)
			return false;
		spare_put(t, batch);
	}
	return true;
}

static void spares_free(struct progress_thread *t)
{
	while (t->spares)
		free(spare_take(t));
}

/*
 * Batches come from malloc(), so the arena's limit does not stop them, and the spares carry a
 * participant over a failure. Past those it can only wait for memory: the caller may hold
 * protected pointers and locks, which rules out both waiting for progress and running callbacks.
 */
void progress_defer_slow(struct progress_thread *t, void *ptr, void (*fn)(void *ptr))
{
	const struct timespec pause = clock_timespec(NSEC_PER_MSEC);
	struct progress_batch *batch;

	while (!spares_refill(t) && !t->spares)
		nanosleep(&pause, NULL);
	batch = spare_take(t);
	batch->next = NULL;
	batch->count = 1;
	batch->entries[0] = (struct progress_entry){ ptr, fn };
	queue_move(&(struct progress_queue){ batch, batch }, &t->fresh);
}

static void run_waiting(struct progress_thread *t)
{
	struct progress_batch *batch = t->waiting.first, *next;

	if (!batch || !progress_reached(t->target))
		return;
	t->waiting = (struct progress_queue){ 0 };
	for (; batch; batch = next) {
		next = batch->next;
		for (unsigned int i = 0; i < batch->count; i++)
			batch->entries[i].fn(batch->entries[i].ptr);
		spare_put(t, batch);
	}
}

static void start_waiting(struct progress_thread *t)
{
	queue_move(&t->fresh, &t->waiting);
	t->target = progress_start();
	t->fresh_count = 0;
	t->fresh_age = 0;
}

static void adopt_orphans(struct progress_thread *t)
{
	if (!load_relaxed(&progress_shared.has_orphans))
		return;
	mutex_lock(&registry_lock, LOCK_PROGRESS);
	queue_move(&orphans, &t->fresh);
	store_relaxed(&progress_shared.has_orphans, false);
	mutex_unlock(&registry_lock, LOCK_PROGRESS);
}

static bool gathered_enough(struct progress_thread *t)
{
	return !t->online || t->fresh_count >= PROGRESS_BATCH ||
	       t->fresh_count == t->fresh_count_before || ++t->fresh_age >= GATHER_CALLS;
}

void progress_reclaim_slow(struct progress_thread *t)
{
	adopt_orphans(t);
	run_waiting(t);
	if (t->fresh.first && !t->waiting.first && gathered_enough(t)) {
		start_waiting(t);
		/* An online caller has yet to pass the new target itself. */
		if (!t->online)
			run_waiting(t);
	}
	t->fresh_count_before = t->fresh_count;
}

static struct progress_slot *slot_take(void)
{
	unsigned int count = load_relaxed(&slot_count), i = 0;

	while (i < count && slots[i].taken)
		i++;
	if (i == PROGRESS_MAX_THREADS)
		return NULL;
	slots[i].taken = true;
	if (i == count) {
		store_relaxed(&slots[i].seen, OFFLINE);
		atomic_store(&slot_count, count + 1);
	}
	return &slots[i];
}

int progress_register(struct progress_thread *t)
{
	struct progress_slot *slot;

	*t = (struct progress_thread){ 0 };
	if (!spares_refill(t)) {
		spares_free(t);
		return -ENOMEM;
	}
	mutex_lock(&registry_lock, LOCK_PROGRESS);
	slot = slot_take();
	mutex_unlock(&registry_lock, LOCK_PROGRESS);
	if (!slot) {
		spares_free(t);
		return -EAGAIN;
	}
	t->slot = &slot->seen;
	return 0;
}

/*
 * Leaves @t's work to those who hold it up, or returns false if nobody does any more. Deciding
 * under the lock ensures that the last participant to leave finds every orphan.
 */
static bool try_leave(struct progress_thread *t)
{
	bool done;

	mutex_lock(&registry_lock, LOCK_PROGRESS);
	queue_move(&orphans, &t->fresh);
	if (t->fresh.first)
		start_waiting(t);
	done = !t->waiting.first || !progress_reached(t->target);
	if (done) {
		queue_move(&t->waiting, &orphans);
		container_of(t->slot, struct progress_slot, seen)->taken = false;
	}
	store_relaxed(&progress_shared.has_orphans, orphans.first != NULL);
	mutex_unlock(&registry_lock, LOCK_PROGRESS);
	return done;
}

void progress_unregister(struct progress_thread *t)
{
	progress_offline(t);
	while (!try_leave(t))
		run_waiting(t);
	spares_free(t);
	t->slot = NULL;
}
