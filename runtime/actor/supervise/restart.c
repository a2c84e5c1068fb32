/* When to restart an actor, and how to stop one. */
#include "actor/supervise/restart.h"

#include <perch/message.h>

#include "actor/activation.h"
#include "actor/post.h"

bool restart_admit(struct restart_window *window)
{
	uint64_t now_ms = clock_now_ns() / NSEC_PER_MSEC, *oldest;

	if (!window->times && window->intensity)
		window->times = mem_alloc(window->intensity * sizeof(*window->times));
	if (!window->times)
		return false;
	oldest = &window->times[window->count % window->intensity];
	if (window->count >= window->intensity && now_ms - *oldest <= (uint64_t)window->period_ms)
		return false;
	*oldest = now_ms;
	window->count++;
	return true;
}

void restart_window_free(struct restart_window *window)
{
	mem_free(window->times);
}

bool restart_is_due(enum perch_restart policy, perch_term reason)
{
	if (policy != PERCH_TRANSIENT)
		return policy == PERCH_PERMANENT;
	if (perch_tuple_size(reason) == 2)
		return perch_tuple_at(reason, 0) != PERCH_ATOM("shutdown");
	return reason != PERCH_NORMAL && reason != PERCH_ATOM("shutdown");
}

static void shut_down(struct sched *sched, struct actor *actor, struct signal *signal)
{
	struct signal *stop;

	if (!actor)
		return;
	if (actor->behaviour->run ||
	    !(actor->flags & ACTOR_TRAPS_EXITS ||
	      (signal->term == PERCH_TRUE && actor->behaviour->terminate))) {
		signal_notify(sched, SIGNAL_EXIT, signal_envelope(signal), PERCH_ATOM("shutdown"));
		return;
	}
	stop = signal_new_vital(sched, SIGNAL_STOP, NULL, PERCH_ATOM("shutdown"));
	if (stop)
		actor_enqueue(sched, actor, stop);
}

void restart_ask_to_stop(struct perch_actor *self, perch_term pid, bool gently)
{
	struct envelope envelope = {
		.from = self->pid, .to = pid, .tag = PERCH_NIL, .action = shut_down
	};
	struct activation *act = actor_enter(self);

	signal_notify(activation_sched(act), SIGNAL_ACTION, &envelope, perch_bool(gently));
	actor_leave(act);
}

static bool is_down(perch_term message, void *ref)
{
	return perch_tuple_size(message) == 5 && perch_tuple_at(message, 1) == *(perch_term *)ref;
}

bool restart_await_down(struct perch_actor *self, perch_term ref, int64_t timeout_ms)
{
	return perch_receive_if(self, timeout_ms, is_down, &ref);
}
