/* The rounds of a computation: acquiring, releasing and granting, with no lock or allocation. */
#include <errno.h>

#include "orwl/orwl.h"
#include "os/clock.h"
#include "os/probe.h"

PROBE_DECLARE(lock_wait);

/* Moves @last to the end of the next turn, unlinking retired handles, and returns its length. */
static size_t find_turn(struct orwl_resource *resource, struct perch_orwl_handle **first)
{
	struct perch_orwl_handle *last = resource->last;
	size_t count = 0;

	while (count < resource->linked) {
		struct perch_orwl_handle *handle = last->next;

		if (unlikely(load_relaxed(&handle->state) == HANDLE_RETIRED)) {
			last->next = handle->next;
			resource->linked--;
			continue;
		}
		if (count && handle->write)
			break;
		if (!count++)
			*first = handle;
		last = handle;
		if (handle->write)
			break;
	}
	resource->last = last;
	return count;
}

/* Returns false if the handle has retired since find_turn(), and so will never release. */
static bool grant(struct sched *sched, struct perch_orwl_handle *handle, uint32_t state)
{
	/* Hands the data and the queue to is_granted() or orwl_retire(). */
	uint32_t old = atomic_exchange_explicit(&handle->state, state, memory_order_release);

	if (old == HANDLE_AWAITED)
		orwl_member_wake(sched, &handle->task->member);
	else if (unlikely(old == HANDLE_RETIRED))
		store_relaxed(&handle->state, HANDLE_RETIRED);
	return old != HANDLE_RETIRED;
}

/* Counts @count handles as released, and tells whether that ended the turn. */
static bool ends_turn(struct orwl_resource *resource, size_t count)
{
	/* The last releaser acquires what the others released, and needs no locked instruction. */
	return load_acquire(&resource->unreleased) == count ||
	       atomic_fetch_sub_explicit(&resource->unreleased, count, memory_order_acq_rel) ==
		       count;
}

void orwl_advance(struct sched *sched, struct orwl_resource *resource)
{
	size_t absent;

	do {
		struct perch_orwl_handle *handle = NULL, *next;
		size_t count = find_turn(resource, &handle);
		/* With only readers left, none of them has a reason to wait for another. */
		bool for_ever = count && count == resource->linked && !handle->write;

		store_relaxed(&resource->unreleased, count);
		/* The turn cannot end before its last grant, so the ring is ours until then. */
		for (absent = 0; count--; handle = next) {
			next = handle->next;
			absent += !grant(sched, handle,
					 for_ever ? HANDLE_GRANTED_FOR_EVER : HANDLE_GRANTED);
		}
		if (for_ever)
			return;
	} while (absent && ends_turn(resource, absent));
}

void orwl_retire(struct sched *sched, struct perch_orwl_handle *handle)
{
	uint32_t old = atomic_exchange_explicit(&handle->state, HANDLE_RETIRED,
						memory_order_acquire);

	handle->held = false;
	if (old == HANDLE_GRANTED && ends_turn(handle->resource, 1))
		orwl_advance(sched, handle->resource);
}

static bool is_granted(const struct perch_orwl_handle *handle)
{
	/* Pairs with grant(). */
	uint32_t state = load_acquire(&handle->state);

	return state == HANDLE_GRANTED || state == HANDLE_GRANTED_FOR_EVER;
}

static bool wait_is_over(const void *argument)
{
	const struct perch_orwl_handle *handle = argument;

	return is_granted(handle) || orwl_failure(handle->task->orwl);
}

/* Two exact readings would cost as much as the wait itself, so only a tracer gets those. */
static uint64_t wait_clock(const struct sched *sched)
{
	return sched && !sched->private && !probe_enabled(lock_wait) ? sched->now : clock_now_ns();
}

/* A mark that outlives a wait which timed out only costs a needless wake-up. */
static void await_turn(struct perch_actor *self, struct perch_orwl_handle *handle,
		       int64_t timeout_ms)
{
	uint64_t start = wait_clock(orwl_sched(self));
	uint32_t expected = HANDLE_QUEUED;

	atomic_compare_exchange_strong_explicit(&handle->state, &expected, HANDLE_AWAITED,
						memory_order_relaxed, memory_order_relaxed);
	orwl_member_wait(self, &handle->task->member, wait_is_over, handle, timeout_ms);
	lock_count_wait(LOCK_ORWL, max(wait_clock(orwl_sched(self)), start) - start);
}

static int refuse_handle(const struct perch_orwl_handle *handle, int error, const char *why)
{
	return orwl_refuse(handle->task, error, "task %u's %s of resource %u %s",
			   handle->task->index, orwl_access_name(handle), handle->resource_id, why);
}

/* What the release will write may be in another core's cache, and has until then to come over. */
static int hold(struct perch_orwl_handle *handle)
{
	handle->held = true;
	if (load_relaxed(&handle->state) == HANDLE_GRANTED) {
		prefetchw(handle->resource);
		for (unsigned int i = 0; i < handle->heir_count; i++)
			prefetchw(handle->heirs[i]);
	}
	return 0;
}

static __noinline int acquire_slow(struct perch_actor *self, struct perch_orwl_handle *handle,
				   int64_t timeout_ms)
{
	struct perch_orwl_task *task = handle->task;

	if (handle->held)
		return refuse_handle(handle, -EALREADY, "is acquired twice without a release");
	if (orwl_failure(task->orwl))
		return orwl_report_failure(task);
	if (!task->running)
		return refuse_handle(handle, -EAGAIN, "is acquired before the start");
	if (load_relaxed(&handle->state) == HANDLE_RETIRED)
		return refuse_handle(handle, -ESTALE, "was for one use, and has had it");
	if (task->owes_yield)
		task->owes_yield = false;
	orwl_enter(self);
	if (timeout_ms && !is_granted(handle))
		await_turn(self, handle, timeout_ms);
	orwl_exit(self);
	if (orwl_failure(task->orwl))
		return orwl_report_failure(task);
	if (!is_granted(handle))
		return refuse_handle(handle, -ETIMEDOUT, "did not get its turn in time");
	return hold(handle);
}

int perch_orwl_acquire(struct perch_actor *self, struct perch_orwl_handle *handle,
		       int64_t timeout_ms)
{
	const struct perch_orwl_task *task = handle->task;

	if (unlikely(!orwl_member_is(&task->member, self)))
		return -EACCES;
	lock_count_try(LOCK_ORWL);
	if (!is_granted(handle) ||
	    unlikely(handle->held || task->owes_yield || orwl_failure(task->orwl)))
		return acquire_slow(self, handle, timeout_ms);
	return hold(handle);
}

int perch_orwl_release(struct perch_actor *self, struct perch_orwl_handle *handle)
{
	struct perch_orwl_task *task = handle->task;

	if (unlikely(!orwl_member_is(&task->member, self)))
		return -EACCES;
	if (unlikely(!handle->held))
		return refuse_handle(handle, -EPERM, "is released without being held");
	orwl_enter(self);
	handle->held = false;
	if (unlikely(handle->once)) {
		orwl_retire(orwl_sched(self), handle);
	} else if (load_relaxed(&handle->state) == HANDLE_GRANTED) {
		store_relaxed(&handle->state, HANDLE_QUEUED);
		if (ends_turn(handle->resource, 1))
			orwl_advance(orwl_sched(self), handle->resource);
	}
	/* More releases are likely to follow, and then a wait that gives way anyhow. */
	if (unlikely(orwl_exit_without_yield(self)))
		task->owes_yield = true;
	return 0;
}

const void *perch_orwl_read(const struct perch_orwl_handle *handle)
{
	return handle->held ? handle->resource + 1 : NULL;
}

void *perch_orwl_write(const struct perch_orwl_handle *handle)
{
	return handle->held && handle->write ? handle->resource + 1 : NULL;
}

size_t perch_orwl_size(const struct perch_orwl_handle *handle)
{
	return handle->held ? handle->resource->size : 0;
}
