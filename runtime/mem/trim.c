/* Paces the return of memory after a peak, and tells the trimming thread when there is work. */
#include "mem/arena.h"
#include "mem/internal.h"
#include "os/clock.h"

#define INTERVAL_NS (500 * NSEC_PER_MSEC)
/* Between rounds of a large release, so that the caller's other duties are not held up. */
#define BREATHER_NS NSEC_PER_MSEC

static struct mutex notify_lock;
static void (*notify_fn)(void *arg);
static void *notify_arg;

static _Atomic uint64_t next_due;

void arena_on_trim_pending(void (*notify)(void *arg), void *arg)
{
	mutex_lock(&notify_lock, LOCK_ARENA);
	notify_fn = notify;
	notify_arg = arg;
	mutex_unlock(&notify_lock, LOCK_ARENA);
}

/*
 * The caller has made its work visible and now reads the flag; arena_trim() clears the flag and
 * then looks for work. Both are sequentially consistent, so one of the two sees the other.
 */
void arena_request_trim(void)
{
	if (arena_trim_pending() || atomic_exchange(&arena_flags.trim_pending, true))
		return;
	mutex_lock(&notify_lock, LOCK_ARENA);
	if (notify_fn)
		notify_fn(notify_arg);
	mutex_unlock(&notify_lock, LOCK_ARENA);
}

static bool prompt_allocators(void)
{
	unsigned int limit = allocator_id_limit();
	bool unfinished = false;

	for (unsigned int id = 1; id < limit; id++)
		unfinished |= allocator_prompt(allocator_by_id(id));
	return unfinished;
}

int64_t arena_trim(uint64_t now_ns)
{
	uint64_t due = load_relaxed(&next_due);
	enum arena_idle idle;
	bool unfinished;

	if (!arena_trim_pending())
		return -1;
	if (now_ns < due)
		return (int64_t)due;

	atomic_store(&arena_flags.trim_pending, false);
	unfinished = prompt_allocators();
	idle = arena_release_idle(now_ns);
	if (unfinished || idle != ARENA_IDLE_NONE)
		atomic_store(&arena_flags.trim_pending, true);

	due = now_ns + (idle == ARENA_IDLE_OVERDUE ? BREATHER_NS : INTERVAL_NS);
	store_relaxed(&next_due, due);
	return arena_trim_pending() ? (int64_t)due : -1;
}
