/* A message's way in: from the head of the mailbox to its handler, which reads it in place. */
#include "actor/run.h"

#include <errno.h>

#include "actor/bundle.h"
#include "actor/exit.h"
#include "actor/post.h"
#include "actor/quota.h"
#include "actor/scratch.h"
#include "sched/probes.h"

typedef void handler_fn(struct perch_actor *self, perch_term term);

static inline void invoke(struct activation *act, handler_fn *handler, perch_term term)
{
	if (unlikely(!handler))
		return;
	worker_leave(act->fiber.worker);
	handler(&act->handle, term);
	actor_enter(&act->handle);
}

static void handle_call(struct activation *act, struct signal *signal)
{
	const struct perch_behaviour *behaviour = act->actor->behaviour;
	perch_term reply = PERCH_NONE;

	if (likely(behaviour->call)) {
		worker_leave(act->fiber.worker);
		reply = behaviour->call(&act->handle, signal->term);
		actor_enter(&act->handle);
	}
	/* The caller hears the reason if the actor stops without a reply, or ran out of heap. */
	if (likely(!(act->chores & (reply ? CHORE_OVERDRAWN : CHORE_STOP | CHORE_OVERDRAWN))))
		signal_answer(activation_sched(act), signal, reply ? 0 : -ENOMSG,
			      reply ?: PERCH_ATOM("no_reply"));
}

static void handle_start(struct activation *act, struct signal *signal)
{
	const struct perch_behaviour *behaviour = act->actor->behaviour;

	invoke(act, behaviour->init, signal->term);
	if (act->chores & CHORE_OVERDRAWN ||
	    (act->chores & CHORE_STOP && act->stop_reason != PERCH_NORMAL))
		return;
	if (signal->flags & SIGNAL_AWAITED)
		signal_answer(activation_sched(act), signal, 0, PERCH_OK);
	if (!behaviour->run || act->chores & CHORE_STOP)
		return;
	invoke(act, behaviour->run, signal->term);
	if (!(act->chores & CHORE_STOP))
		perch_stop(&act->handle, PERCH_NORMAL);
}

static __noinline void handle_other(struct activation *act, struct signal *signal)
{
	const struct perch_behaviour *behaviour = act->actor->behaviour;

	switch (signal->kind) {
	case SIGNAL_CAST:
		invoke(act, behaviour->cast ?: behaviour->message, signal->term);
		break;
	case SIGNAL_CALL:
		handle_call(act, signal);
		break;
	case SIGNAL_START:
		handle_start(act, signal);
		break;
	case SIGNAL_STOP:
		perch_stop(&act->handle, signal->term);
		break;
	default:
		signal_envelope(signal)->action(activation_sched(act), act->actor, signal);
		if (actor_is_dead(act->actor))
			activation_abandon(act);
		break;
	}
}

/* Returns whether the actor lives on. */
static __noinline bool do_chores(struct activation *act)
{
	if (act->chores & CHORE_OVERDRAWN) {
		activation_finish(act, PERCH_ATOM("heap_limit"));
		return false;
	}
	if (act->chores & CHORE_STOP) {
		activation_terminate(act, act->stop_reason);
		return false;
	}
	if (act->chores & CHORE_KEEP)
		scratch_keep(act);
	activation_free_received(activation_sched(act), act);
	act->chores = 0;
	return true;
}

/* The handler may receive, and with that free the bundle, so it reads a copy. */
static inline void handle_bundled(struct activation *act, struct actor *actor)
{
	size_t words;
	perch_term message = bundle_peek(&actor->mailbox, &words);

	if (words) {
		simple_write(act->unbundled, message, words);
		message = (uintptr_t)act->unbundled;
	}
	bundle_advance(activation_sched(act), actor, words);
	actor->mailbox_length--;
	invoke(act, actor->behaviour->message, message);
}

static inline void handle_signal(struct activation *act, struct actor *actor)
{
	struct signal *signal = mailbox_unlink(&actor->mailbox, &actor->mailbox.head);

	/* Prefetching NULL would walk the page tables. */
	if (signal->next)
		__builtin_prefetch(signal->next);
	act->signal = signal;
	actor_dequeued(activation_sched(act), actor, signal);
	if (likely(signal->kind == SIGNAL_MESSAGE))
		invoke(act, actor->behaviour->message, signal->term);
	else
		handle_other(act, signal);
}

/* Handles the oldest thing in the mailbox. Returns whether the actor lives on. */
static inline bool handle_next(struct activation *act, struct actor *actor)
{
	if (actor->mailbox.head->kind == SIGNAL_BUNDLE)
		handle_bundled(act, actor);
	else
		handle_signal(act, actor);
	activation_sched(act)->budget--;
	if (unlikely(act->chores) && !do_chores(act))
		return false;
	if (act->signal) {
		signal_free(activation_sched(act), act->signal);
		act->signal = NULL;
	}
	scratch_reset(act);
	return true;
}

/* Returns whether the actor must not run. */
static __cold bool hold_back(struct sched *sched, struct actor *actor)
{
	if (actor->task.flags & TASK_SAMPLED)
		sched_trace_sampled(sched, &actor->task);
	if (actor_is_dead(actor))
		actor_bury(sched, actor);
	else if (actor->task.flags & TASK_SUSPENDED)
		actor->state = ACTOR_PAUSED;
	else
		return false;
	return true;
}

struct fiber *actor_run(struct fiber *fiber, struct task *task)
{
	struct activation *act = container_of(fiber, struct activation, fiber);
	struct actor *actor = container_of(task, struct actor, task);

	if (unlikely(task->flags & (TASK_DEAD | TASK_SUSPENDED | TASK_SAMPLED)) &&
	    hold_back(fiber->sched, actor))
		return NULL;
	actor->state = ACTOR_RUNNING;
	/* What is left of the budget is taken off again when the turn ends. */
	actor->reductions += fiber->sched->budget;
	if (actor->activation)
		return &actor->activation->fiber;

	activation_bind(act, actor);
	while (actor->mailbox.head && fiber->sched->budget > 0)
		if (!handle_next(act, actor))
			return NULL;
	actor->activation = NULL;
	actor->reductions -= fiber->sched->budget;
	actor->state = actor->mailbox.head ? ACTOR_QUEUED : ACTOR_IDLE;
	if (actor->mailbox.head)
		sched_preempt(fiber->sched, task);
	return NULL;
}
