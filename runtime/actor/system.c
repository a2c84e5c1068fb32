/* The actors as a whole. */
#include "actor/system.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include <perch/text.h>

#include "actor/exit.h"
#include "actor/post.h"
#include "actor/run.h"
#include "actor/timer.h"

#define CLOSED (-1)

_Atomic bool actor_system_closing;

static _Atomic int attached_threads = CLOSED;

static unsigned int backlog(struct task *task)
{
	struct actor *actor = container_of(task, struct actor, task);

	return actor->activation ? 0 : actor->mailbox_length;
}

static uint64_t depart(struct sched *from __maybe_unused, struct task *task, struct sched *to)
{
	struct actor *actor = container_of(task, struct actor, task);
	struct activation *act = actor->activation;
	perch_term pid = actor->pid;

	if (act) {
		act->timeout_moved = timer_pending(&act->timeout);
		timer_cancel(&act->timeout);
	}
	if (actor->extra)
		actor_timers_depart(actor);
	route_set(pid, (actor_route(pid) & ~ROUTE_OWNER) | ROUTE_MOVING | to->id);
	return pid;
}

static void arrive(struct sched *sched, struct task *task)
{
	struct actor *actor = container_of(task, struct actor, task);
	struct activation *act = actor->activation;

	if (act && act->timeout_moved)
		timer_resume(&sched->wheel, &act->timeout);
	if (actor->extra)
		actor_timers_arrive(actor, sched);
}

static void rejoin(struct sched *sched, struct task *task)
{
	struct actor *actor = container_of(task, struct actor, task);

	actor->activation->waiting_in = NULL;
	actor->state = ACTOR_QUEUED;
	sched_enqueue(sched, task);
}

static void describe(struct task *task, char *module, char *name, size_t size)
{
	struct actor *actor = container_of(task, struct actor, task);

	snprintf(module, size, "%s", actor->behaviour->name ?: "");
	perch_print(actor->extra && actor->extra->name ? actor->extra->name : actor->pid, name,
		    size);
}

const struct task_ops actor_task_ops = {
	.run = actor_run,
	.backlog = backlog,
	.deliver = actor_deliver_batch,
	.depart = depart,
	.arrive = arrive,
	.settle = actor_settle,
	.rejoin = rejoin,
	.describe = describe,
	.fiber_alloc = activation_alloc,
	.fiber_free = activation_free,
};

/* Actors must still end, and be seen to, when there is no room or no memory for an atom. */
static void intern_vocabulary(void)
{
	static const char words[] =
		"EXIT DOWN process normal kill killed shutdown noproc noconnection timeout overflow "
		"no_reply badarg enomem heap_limit memory_cap crash segv bus fpe ill trap abort assert "
		"stack_overflow supervisor $supervisor children start_failed ";

	term_atoms_of(words);
}

int actor_system_init(unsigned int max_actors, unsigned int max_timers)
{
	intern_vocabulary();
	for (unsigned int id = 0; id < SCHED_MAX; id++) {
		struct actor_local *local = &actor_locals[id];

		/* References stay unique across runtimes. */
		*local = (struct actor_local){ .refs_made = local->refs_made };
		mailbox_init(&local->doomed);
	}
	actor_timer_limit = max_timers;
	atomic_store(&actor_system_closing, false);
	return actor_table_init(max_actors);
}

void actor_system_open(void)
{
	atomic_store(&attached_threads, 0);
}

int actor_system_close(void)
{
	int none = 0;

	return atomic_compare_exchange_strong(&attached_threads, &none, CLOSED) || none == CLOSED ?
		       0 :
		       -EBUSY;
}

int actor_system_admit(void)
{
	int count = atomic_load(&attached_threads);

	do {
		if (count == CLOSED)
			return -ESRCH;
	} while (!atomic_compare_exchange_weak(&attached_threads, &count, count + 1));
	return 0;
}

void actor_system_dismiss(void)
{
	atomic_fetch_sub(&attached_threads, 1);
}

static void end_action(struct sched *sched, struct actor *actor, struct signal *signal)
{
	if (actor)
		actor_end(sched, actor, signal->term);
}

static void kill_all(struct sched *sched)
{
	struct envelope envelope = { .from = PERCH_NIL, .tag = PERCH_NIL, .action = end_action };
	uint32_t cursor = 0;

	while ((envelope.to = actor_table_next(&cursor)))
		signal_notify(sched, SIGNAL_ACTION, &envelope, PERCH_ATOM("killed"));
}

/* It borrows a scheduler without being an actor, so it works when the actor table is full. */
int actor_system_end_all(int64_t timeout_ms)
{
	uint64_t deadline = clock_now_ns() + timeout_ms * NSEC_PER_MSEC;
	struct sched *sched;
	int err;

	atomic_store(&actor_system_closing, true);
	/* Once this is reached, every spawn that missed the flag has published its actor. */
	for (uint64_t grace = progress_start(); !progress_reached(grace); usleep(100))
		if (clock_now_ns() > deadline)
			return -ETIMEDOUT;
	while ((err = sched_private_get(&sched)) && clock_now_ns() < deadline)
		usleep(1000);
	if (err)
		return err;
	progress_online(&sched->progress);
	kill_all(sched);
	sched_private_put(sched);
	for (; actor_table_next(&(uint32_t){ 0 }); usleep(200))
		if (clock_now_ns() > deadline)
			return -ETIMEDOUT;
	return 0;
}
