/* Looking at actors. */
#include "actor/inspect/inspect.h"

#include <errno.h>

#include <perch/schedule.h>

#include "actor/post.h"
#include "actor/quota.h"
#include "term/gc.h"

/* Visits under way at once, which bounds the memory and each scheduler's share of the work. */
#define VISIT_WINDOW 2048

struct survey {
	actor_visitor *visitor;
	void *context;
	const perch_term *pids; /* or NULL for every actor */
	size_t count;
	uint32_t cursor;
	_Atomic unsigned int pending, visited;
};

static const char *status_of(const struct actor *actor)
{
	if (actor->task.flags & TASK_SUSPENDED)
		return "suspended";
	if (actor->state == ACTOR_IDLE)
		return "idle";
	if (actor->state == ACTOR_RECEIVING || actor->state == ACTOR_WAITING)
		return actor->activation->waiting_in;
	return actor->state == ACTOR_RUNNING ? "running" : "runnable";
}

void actor_summarise(struct sched *sched, struct actor *actor, struct actor_summary *summary)
{
	const struct activation *act = actor->activation;

	*summary = (struct actor_summary){
		.pid = actor->pid,
		.name = actor->extra ? actor->extra->name : PERCH_NONE,
		.behaviour = perch_atom_literal(actor->behaviour->name ?: "") ?: PERCH_UNDEFINED,
		.status = status_of(actor),
		.scheduler = sched->private ? PERCH_PRIVATE_THREAD : (int)sched->id,
		.priority = actor->task.priority,
		.mailbox_length = actor->mailbox_length,
		.reductions = actor->reductions,
		.refused = actor->quota ? load_relaxed(&actor->quota->refused) : 0,
		.bytes = sizeof(*actor) + actor->behaviour->state_size + gc_bytes(actor->heap),
	};
	if (actor->extra)
		summary->bytes += sizeof(*actor->extra);
	if (act)
		summary->bytes += load_relaxed(&act->scratch_bytes) + act->received_bytes;
}

static void visit_one(struct sched *sched, struct actor *actor, struct signal *signal)
{
	struct survey *survey = signal_unpack_pointer(signal->term);
	const struct envelope *envelope = signal_envelope(signal);

	if (actor) {
		survey->visitor(sched, actor, survey->context);
		atomic_fetch_add(&survey->visited, 1);
	}
	if (atomic_fetch_sub(&survey->pending, 1) == 1)
		actor_answer(sched, envelope->from, envelope->tag, 0, PERCH_OK);
}

static perch_term next_pid(struct survey *survey)
{
	if (!survey->pids)
		return actor_table_next(&survey->cursor);
	return survey->cursor < survey->count ? survey->pids[survey->cursor++] : PERCH_NONE;
}

/* Visits *@pid and a window of those that follow. Leaves the next in *@pid. */
static int visit_window(struct activation *act, struct survey *survey, perch_term *pid)
{
	struct envelope envelope = { .from = act->handle.pid, .tag = actor_expect(act) };
	int err = 0;

	atomic_store(&survey->pending, 1);
	for (int sent = 0; *pid && sent < VISIT_WINDOW && !err; sent++) {
		envelope.to = *pid;
		atomic_fetch_add(&survey->pending, 1);
		err = actor_post_action(activation_sched(act), SIGNAL_ACTION, visit_one, envelope,
					signal_pack_pointer(survey));
		if (err)
			atomic_fetch_sub(&survey->pending, 1);
		*pid = next_pid(survey);
	}
	if (atomic_fetch_sub(&survey->pending, 1) == 1)
		actor_unexpect(act);
	else
		actor_await(act, PERCH_INFINITY, "inspect", NULL);
	return err;
}

static int visit(struct perch_actor *self, struct survey *survey)
{
	struct activation *act = actor_enter(self);
	perch_term next = next_pid(survey);
	int err = 0;

	assert(act->actor->flags & ACTOR_ATTACHED);
	while (next && !err)
		err = visit_window(act, survey, &next);
	return actor_return(act, err);
}

int actor_visit(struct perch_actor *self, perch_term pid, actor_visitor *visitor, void *context)
{
	struct survey survey = {
		.visitor = visitor, .context = context, .pids = pid ? &pid : NULL, .count = 1
	};

	return visit(self, &survey) ?: pid && !atomic_load(&survey.visited) ? -ESRCH : 0;
}

int actor_visit_each(struct perch_actor *self, const perch_term *pids, size_t count,
		     actor_visitor *visitor, void *context)
{
	struct survey survey = {
		.visitor = visitor, .context = context, .pids = pids, .count = count
	};

	return count ? visit(self, &survey) : 0;
}
