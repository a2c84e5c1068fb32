/* Making fibers, and the depot through which schedulers share those they can spare. */
#include "sched/fiber.h"

#include <errno.h>

#include "sched/monitor.h"
#include "sched/stack.h"

#define RESTOCK_FIBERS 16
#define DEPOT_KEEP_NS (2 * NSEC_PER_SEC)
/* Fibers freed at a time: the monitor has stuck handlers to look for. */
#define TRIM_FIBERS 256
/* Stack tops are staggered, or they would all compete for one set of the cache. */
#define STACK_COLOURS 16
#define STACK_COLOUR_BYTES 192

static struct {
	struct mutex lock;
	struct fiber *fibers;
	uint64_t last_used;
} depot;

static void fiber_main(struct context *context)
{
	sched_loop(container_of(context, struct fiber, context));
}

void fiber_reset(struct fiber *fiber)
{
	size_t colour = (uintptr_t)fiber->stack / stack_span() % STACK_COLOURS * STACK_COLOUR_BYTES;

	store_relaxed(&fiber->doomed, false);
	context_init(&fiber->context, fiber->stack, stack_size() + STACK_RESCUE_BYTES,
		     fiber->stack + stack_size() - colour, fiber_main);
}

static struct fiber *fiber_new(void)
{
	struct fiber *fiber = sched_pool.ops.fiber_alloc();

	if (!fiber)
		return NULL;
	fiber->stack = stack_alloc();
	if (!fiber->stack) {
		sched_pool.ops.fiber_free(fiber);
		return NULL;
	}
	fiber_reset(fiber);
	return fiber;
}

static void fiber_free(struct fiber *fiber)
{
	context_destroy(&fiber->context);
	stack_free(fiber->stack);
	sched_pool.ops.fiber_free(fiber);
}

int fiber_restock(struct sched *sched)
{
	struct fiber *fiber;

	mutex_lock(&depot.lock, LOCK_SCHED);
	while (depot.fibers && sched->idle_fiber_count < RESTOCK_FIBERS) {
		fiber = depot.fibers;
		depot.fibers = fiber->next;
		depot.last_used = max(depot.last_used, sched->now);
		fiber_put_idle(sched, fiber);
	}
	mutex_unlock(&depot.lock, LOCK_SCHED);
	if (sched->idle_fibers)
		return 0;
	fiber = fiber_new();
	if (!fiber)
		return -ENOMEM;
	fiber_put_idle(sched, fiber);
	return 0;
}

void fiber_shed(struct sched *sched, unsigned int keep)
{
	if (sched->idle_fiber_count <= keep)
		return;
	mutex_lock(&depot.lock, LOCK_SCHED);
	while (sched->idle_fiber_count > keep) {
		struct fiber *fiber = fiber_take_idle(sched);

		fiber->next = depot.fibers;
		depot.fibers = fiber;
	}
	depot.last_used = max(depot.last_used, sched->now);
	mutex_unlock(&depot.lock, LOCK_SCHED);
	monitor_rouse();
}

static struct fiber *take_stale(uint64_t now_ns, uint64_t *again)
{
	struct fiber *fiber;

	mutex_lock(&depot.lock, LOCK_SCHED);
	fiber = depot.fibers;
	*again = fiber ? depot.last_used + DEPOT_KEEP_NS : WHEEL_NEVER;
	if (fiber && *again <= now_ns)
		depot.fibers = fiber->next;
	else
		fiber = NULL;
	mutex_unlock(&depot.lock, LOCK_SCHED);
	return fiber;
}

uint64_t fiber_trim(uint64_t now_ns)
{
	struct fiber *fiber;
	uint64_t again;

	for (int freed = 0; freed < TRIM_FIBERS && (fiber = take_stale(now_ns, &again)); freed++)
		fiber_free(fiber);
	return again;
}

void fiber_free_all(void)
{
	while (fiber_trim(WHEEL_NEVER) != WHEEL_NEVER)
		;
}
