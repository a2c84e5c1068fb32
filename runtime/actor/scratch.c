/* The memory of a handler's terms. */
#include "actor/scratch.h"

#include <errno.h>

#include "actor/exit.h"

#define COLLECT_MAX_ROOTS 4096

/*
 * The first refusal lets the function that asked clean up and return, and the actor ends when it
 * next enters the runtime. A handler that only goes on building is ended on the spot.
 */
static void *refuse(struct activation *act)
{
	struct worker *worker = act->fiber.worker;
	bool in_module = load_relaxed(&worker->in_module);

	if (in_module && act->chores & CHORE_OVERDRAWN)
		activation_abort(actor_enter(&act->handle), PERCH_ATOM("heap_limit"));
	if (!(act->actor->flags & ACTOR_ATTACHED))
		act->chores |= CHORE_OVERDRAWN;
	if (!in_module) {
		sched_cut_round(activation_sched(act));
	} else if (worker_borrow(worker)) {
		sched_cut_round(activation_sched(act));
		worker_leave(worker);
	}
	return NULL;
}

static void *scratch_alloc(struct perch_heap *heap, size_t bytes)
{
	struct activation *act = container_of(heap, struct activation, handle.heap);
	struct worker *worker = act->fiber.worker;
	bool borrowed;
	void *memory;

	/* A hoarder that has been ended gets no more, however long it takes to interrupt. */
	if (unlikely(scratch_passes_limit(act, bytes) || load_relaxed(&act->fiber.doomed)))
		return refuse(act);
	borrowed = worker_borrow(worker);
	memory = mem_alloc(bytes);
	if (borrowed)
		worker_leave(worker);
	store_relaxed(&act->scratch_bytes, heap_bytes(heap) + (memory ? bytes : 0));
	return memory;
}

static void scratch_free(struct perch_heap *heap __maybe_unused, void *memory)
{
	struct worker *worker = worker_current();
	/* The scheduler that buries an actor frees its heap, on a thread that never ran it. */
	bool borrowed = worker && worker_borrow(worker);

	mem_free(memory);
	if (borrowed)
		worker_leave(worker);
}

const struct heap_ops scratch_ops = { .alloc = scratch_alloc, .free = scratch_free };

size_t scratch_share(struct activation *act, const struct signal *signal)
{
	if (!act->actor->heap_limit)
		return signal_bytes(signal);
	for (const struct term_shared *part = signal->binaries; part; part = part->next)
		if (heap_hold(&act->handle.heap, part->blob))
			return signal_bytes(signal);
	store_relaxed(&act->scratch_bytes, heap_bytes(&act->handle.heap));
	return signal_size(signal->words);
}

void perch_keep(struct perch_actor *self, perch_term term)
{
	struct activation *act = activation_of(self);

	act->actor->kept = term;
	act->chores |= CHORE_KEEP;
}

perch_term perch_kept(struct perch_actor *self)
{
	return activation_of(self)->actor->kept;
}

void scratch_keep(struct activation *act)
{
	struct actor *actor = act->actor;
	int err = gc_keep(&actor->heap, &actor->kept);

	/* Only what is still reachable counts against the limit. */
	if (!err && actor->heap_limit && gc_bytes(actor->heap) > actor->heap_limit) {
		err = gc_compact(&actor->heap, &actor->kept);
		if (!err && gc_bytes(actor->heap) > actor->heap_limit)
			activation_abort(act, PERCH_ATOM("heap_limit"));
	}
	if (err)
		activation_abort(act, err == -ENOMEM ? PERCH_ATOM("enomem") : PERCH_ATOM("badarg"));
}

int perch_collect_from(struct perch_actor *self, perch_term *const *roots, size_t count)
{
	struct activation *act = activation_of(self);
	int err;

	if (count > COLLECT_MAX_ROOTS)
		return -E2BIG;

	/* The caller's pointers are followed only outside the runtime, where a fault is its own. */
	perch_term terms[count + 2], *all[count + 2];

	for (size_t i = 0; i < count; i++)
		terms[i] = *roots[i];
	terms[count] = act->actor->kept;
	terms[count + 1] = act->chores & CHORE_STOP ? act->stop_reason : PERCH_NONE;
	for (size_t i = 0; i < count + 2; i++)
		all[i] = &terms[i];

	actor_enter(self);
	err = gc_collect_scratch(&self->heap, act->actor->heap, all, count + 2);
	if (!err) {
		act->actor->kept = terms[count];
		act->stop_reason = terms[count + 1];
		activation_free_received(activation_sched(act), act);
		store_relaxed(&act->scratch_bytes, heap_bytes(&self->heap));
	}
	actor_leave(act);
	for (size_t i = 0; i < count && !err; i++)
		*roots[i] = terms[i];
	return err;
}
