/* An actor's say in when and where it runs. */
#include <errno.h>

#include <perch/schedule.h>

#include "actor/activation.h"

static_assert((int)TASK_LOW == PERCH_PRIORITY_LOW && (int)TASK_HIGH == PERCH_PRIORITY_HIGH &&
		      (int)TASK_MAX == PERCH_PRIORITY_MAX,
	      "priorities are passed on as they are");

void perch_yield(struct perch_actor *self)
{
	actor_leave(actor_enter(self));
}

static void pass(struct activation *act)
{
	struct sched *sched = activation_sched(act);

	sched->turn_budget = sched->round_size;
	sched_cut_round(sched);
	activation_yield(act);
}

void perch_pass(struct perch_actor *self)
{
	struct activation *act = actor_enter(self);

	pass(act);
	actor_leave(act);
}

int perch_set_priority(struct perch_actor *self, enum perch_priority priority)
{
	struct activation *act;

	if (priority > PERCH_PRIORITY_MAX)
		return -EINVAL;
	act = actor_enter(self);
	if (act->actor->task.priority != priority) {
		act->actor->task.priority = priority;
		pass(act);
	}
	return actor_return(act, 0);
}

/* The scheduler that @where stands for; a private one is started. Or -errno. */
static int destination(struct sched *sched, int where)
{
	struct sched *private;
	int err;

	if (where == PERCH_ANY_SCHEDULER)
		return (int)(sched->private ? balance_place() : sched->id);
	if (where != PERCH_PRIVATE_THREAD)
		return where >= 0 && (unsigned int)where < sched_pool.count ? where : -EINVAL;
	if (sched->private)
		return (int)sched->id;
	err = sched_private_start(&private);
	return err ?: (int)private->id;
}

static int bind_to(struct activation *act, int where)
{
	struct task *task = &act->actor->task;
	struct sched *sched = activation_sched(act);
	int to;

	if (act->actor->flags & ACTOR_ATTACHED)
		return -EPERM;
	to = fiber_reserve(&act->fiber) ?: destination(sched, where);
	if (to < 0)
		return to;
	task->flags |= TASK_BOUND;
	if (to != (int)sched->id) {
		move_later(sched, task, to);
		sched_cut_round(sched);
		activation_wait(act, ACTOR_QUEUED, NULL);
	}
	if (where == PERCH_ANY_SCHEDULER)
		task->flags &= ~TASK_BOUND;
	return (int)activation_sched(act)->id == to ? 0 : -ENOMEM;
}

int perch_bind(struct perch_actor *self, int where)
{
	struct activation *act = actor_enter(self);

	return actor_return(act, bind_to(act, where));
}

int perch_scheduler(struct perch_actor *self)
{
	const struct sched *sched = activation_sched(activation_of(self));

	return sched->private ? PERCH_PRIVATE_THREAD : (int)sched->id;
}

unsigned int perch_schedulers(void)
{
	return sched_pool.count;
}

unsigned int perch_schedulers_online(void)
{
	return load_relaxed(&sched_pool.online);
}

int perch_set_schedulers_online(unsigned int count)
{
	if (!count || count > sched_pool.count)
		return -EINVAL;
	store_relaxed(&sched_pool.online, count);
	return 0;
}
