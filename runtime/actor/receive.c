/* Receiving inside a handler, selectively or not. */
#include <perch/message.h>

#include "actor/exit.h"
#include "actor/quota.h"

#define FIBER_ATTEMPTS 10

struct filter {
	bool (*wanted)(perch_term message, void *context);
	void *context;
};

/* The test is module code. Meanwhile the activation owns the signal, in case the actor is ended. */
static bool passes(struct activation *act, const struct filter *filter, struct signal *signal)
{
	bool wanted;

	if (!filter->wanted)
		return true;
	signal->next = act->examined;
	act->examined = signal;
	actor_leave(act);
	wanted = filter->wanted(signal->term, filter->context);
	actor_enter(&act->handle);
	act->examined = signal->next;
	return wanted;
}

/* The oldest thing in the mailbox, as a signal of its own; or NULL. */
static struct signal *take_next(struct activation *act)
{
	struct mailbox *mailbox = &act->actor->mailbox;
	struct sched *sched = activation_sched(act);
	struct signal *signal;
	perch_term message;
	size_t words;

	if (!mailbox->head || mailbox->head->kind != SIGNAL_BUNDLE)
		return mailbox_pop(mailbox);
	message = bundle_peek(mailbox, &words);
	signal = simple_signal_vital(sched, message, words);
	if (signal)
		bundle_advance(sched, act->actor, words);
	return signal;
}

/* Sets aside what it passes over, so that each signal is looked at once however long the wait. */
static struct signal *search(struct activation *act, const struct filter *filter)
{
	struct actor *actor = act->actor;
	/* What arrives during the search must not keep it from timing out. */
	uint32_t left = actor->mailbox_length;
	struct signal *signal;

	while (left-- && (signal = take_next(act))) {
		if (unlikely(signal->flags & SIGNAL_BOOKMARK))
			quota_clear_bookmark(actor->quota);
		if (signal->kind == SIGNAL_MESSAGE && passes(act, filter, signal))
			return signal;
		/* It is older than a bookmark that was set while the filter ran. */
		if (unlikely(signal->flags & SIGNAL_COUNTED))
			quota_clear_bookmark(actor->quota);
		mailbox_push(&act->skipped, signal);
	}
	return NULL;
}

/* One that traps exits has others to see to: a supervisor's end would orphan the child it stops. */
static __cold void insist_on_fiber(struct activation *act)
{
	for (int left = act->actor->flags & ACTOR_TRAPS_EXITS ? FIBER_ATTEMPTS : 0; left; left--) {
		mem_wait();
		if (!fiber_reserve(&act->fiber))
			return;
	}
	activation_abort(act, PERCH_ATOM("enomem"));
}

static struct signal *wait_and_search(struct activation *act, const struct filter *filter,
				      int64_t timeout_ms)
{
	struct signal *signal = NULL;

	activation_set_timeout(act, timeout_ms);
	while (!signal && !act->timed_out) {
		if (!act->actor->mailbox.head) {
			if (unlikely(fiber_reserve(&act->fiber)))
				insist_on_fiber(act);
			activation_wait(act, ACTOR_RECEIVING, "receive");
		}
		signal = search(act, filter);
	}
	timer_cancel(&act->timeout);
	return signal;
}

void activation_unskip(struct activation *act)
{
	mailbox_prepend(&act->actor->mailbox, &act->skipped);
	if (act->actor->quota)
		act->actor->quota->in_skipped = NULL;
}

perch_term perch_receive_if(struct perch_actor *self, int64_t timeout_ms,
			    bool (*wanted)(perch_term message, void *context), void *context)
{
	struct activation *act = actor_enter(self);
	struct filter filter = { wanted, context };
	struct signal *signal = search(act, &filter);
	perch_term message = PERCH_NONE;

	if (!signal && timeout_ms)
		signal = wait_and_search(act, &filter, timeout_ms);
	if (act->skipped.head)
		activation_unskip(act);
	if (signal) {
		actor_dequeued(activation_sched(act), act->actor, signal);
		message = activation_hold(act, signal);
	}
	actor_leave(act);
	return message;
}

perch_term perch_receive(struct perch_actor *self, int64_t timeout_ms)
{
	return perch_receive_if(self, timeout_ms, NULL, NULL);
}

struct pattern {
	struct perch_site *site;
	void *const *args;
	uint64_t types;
};

static bool matches(perch_term message, void *context)
{
	const struct pattern *pattern = context;

	return perch_match_at(pattern->site, message, pattern->args, pattern->types);
}

perch_term perch_receive_at(struct perch_actor *self, int64_t timeout_ms, struct perch_site *site,
			    void *const *args, uint64_t types)
{
	return perch_receive_if(self, timeout_ms, matches, &(struct pattern){ site, args, types });
}
