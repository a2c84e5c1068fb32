/* Yielding and waiting inside a handler. */
#include "actor/activation.h"

#include <errno.h>

#include "actor/exit.h"
#include "actor/post.h"
#include "actor/scratch.h"

static void time_out(struct sched *sched, struct timer *timer)
{
	struct activation *act = container_of(timer, struct activation, timeout);

	act->timed_out = true;
	if (act->actor->state == ACTOR_RECEIVING || act->actor->state == ACTOR_WAITING)
		actor_wake(sched, act->actor);
}

struct fiber *activation_alloc(void)
{
	struct activation *act = mem_zalloc(ALIGN_UP(sizeof(*act), CACHE_LINE));

	if (!act)
		return NULL;
	heap_init(&act->handle.heap, &scratch_ops, act->scratch, ARRAY_SIZE(act->scratch));
	mailbox_init(&act->skipped);
	act->timeout.fire = time_out;
	return &act->fiber;
}

void activation_free(struct fiber *fiber)
{
	mem_free(container_of(fiber, struct activation, fiber));
}

/* A handler goes no further once its actor has ended, or has passed its heap limit. */
static inline void check_fate(struct activation *act)
{
	if (unlikely(actor_is_dead(act->actor)))
		activation_abandon(act);
	if (unlikely(act->chores & CHORE_OVERDRAWN))
		activation_abort(act, PERCH_ATOM("heap_limit"));
}

void activation_obey(struct activation *act)
{
	worker_obey(&act->fiber);
	check_fate(act);
	if (act->actor->task.flags & TASK_SUSPENDED)
		sched_cut_round(activation_sched(act));
}

void activation_wait(struct activation *act, enum actor_state state, const char *what)
{
	struct sched *sched = activation_sched(act);

	check_fate(act);
	act->waiting_in = what;
	act->actor->state = state;
	act->actor->reductions -= sched->budget;
	fiber_suspend(&act->fiber);
}

void activation_yield(struct activation *act)
{
	struct sched *sched = activation_sched(act);

	check_fate(act);
	if (likely(!fiber_reserve(&act->fiber))) {
		sched_preempt(sched, &act->actor->task);
		activation_wait(act, ACTOR_QUEUED, NULL);
		return;
	}
	/* With no stack for anyone else it must go on, but signals still get through. */
	sched_tend(sched);
	sched->granted += sched->round_size - sched->budget;
	sched->budget = sched->round_size;
	check_fate(act);
}

perch_term activation_hold(struct activation *act, struct signal *signal)
{
	perch_term term = signal->term;

	if (perch_is_immediate(term)) {
		signal_free(activation_sched(act), signal);
		return term;
	}
	signal->next = act->received;
	act->received = signal;
	act->received_bytes += unlikely(signal->binaries) ? scratch_share(act, signal) :
							    signal_size(signal->words);
	act->chores |= CHORE_RECEIVED;
	if (unlikely(scratch_passes_limit(act, 0))) {
		act->chores |= CHORE_OVERDRAWN;
		sched_cut_round(activation_sched(act));
	}
	return term;
}

void activation_free_received(struct sched *sched, struct activation *act)
{
	signal_free_list(sched, act->received);
	act->received = NULL;
	act->received_bytes = 0;
}

void actor_unexpect(struct activation *act)
{
	if (act->reply)
		signal_free(activation_sched(act), act->reply);
	act->reply = NULL;
	act->tag = PERCH_NONE;
	act->callee = PERCH_NONE;
}

int actor_await(struct activation *act, int64_t timeout_ms, const char *what, perch_term *reply)
{
	struct signal *answer;
	int err;

	if (likely(!act->reply)) {
		activation_set_timeout(act, timeout_ms);
		activation_wait(act, ACTOR_WAITING, what);
		timer_cancel(&act->timeout);
	}
	answer = act->reply;
	act->reply = NULL;
	if (unlikely(!answer)) {
		activation_give_up(activation_sched(act), act);
		return -ETIMEDOUT;
	}
	act->callee = PERCH_NONE;
	err = (int)signal_envelope(answer)->error;
	if (reply)
		*reply = activation_hold(act, answer);
	else
		signal_free(activation_sched(act), answer);
	return err;
}

void activation_give_up(struct sched *sched, struct activation *act)
{
	struct envelope envelope = { .from = act->handle.pid, .to = act->callee, .tag = act->tag };

	act->tag = PERCH_NONE;
	act->callee = PERCH_NONE;
	if (envelope.to && envelope.tag)
		signal_notify(sched, SIGNAL_ABANDON, &envelope, PERCH_NIL);
}

void activation_clear(struct sched *sched, struct activation *act)
{
	if (act->signal)
		signal_free(sched, act->signal);
	if (act->reply)
		signal_free(sched, act->reply);
	signal_free_list(sched, act->examined);
	act->examined = NULL;
	act->signal = NULL;
	act->reply = NULL;
	act->tag = PERCH_NONE;
	act->callee = PERCH_NONE;
	act->chores = 0;
	timer_cancel(&act->timeout);
	activation_free_received(sched, act);
	scratch_reset(act);
	act->actor->activation = NULL;
}
