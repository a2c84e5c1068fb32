/*
 * Workloads. Nobody is linked to one: its actor holds a resource, whose release restarts it. So a
 * restart needs no other actor to run, and no caller ever finds the name missing.
 */
#include "actor/supervise/workload.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include <perch/link.h>
#include <perch/text.h>

#include "actor/post.h"
#include "actor/spawn.h"
#include "actor/supervise/restart.h"
#include "actor/system.h"

#define DEFAULT_INTENSITY 100
#define DEFAULT_PERIOD_MS 10000
#define DEFAULT_START_MS 30000
/* After a start that fails at once, the next waits for 1 ms, then 2, and so on up to this. */
#define BACKOFF_MAX_MS 16

struct workload {
	struct list_head node;
	struct workload_status status;
	unsigned int users; /* the list, the actor, and a thread that starts it */

	const struct perch_behaviour *behaviour;
	struct signal *argument;
	struct perch_spawn_options options;
	enum perch_restart restart;
	int64_t shutdown_ms;

	struct actor_resource resource;
	struct restart_window window;
	uint64_t started_at;
	int64_t backoff_ms;
};

static struct {
	struct mutex lock; /* guards every workload; schedulers take it, so nobody waits in it */
	struct list_head all;
	unsigned int count;
} workloads = { .all = LIST_HEAD_INIT(workloads.all) };

static void lock(void)
{
	mutex_lock(&workloads.lock, LOCK_CONTROL);
}

static void unlock(void)
{
	mutex_unlock(&workloads.lock, LOCK_CONTROL);
}

const char *workload_state_name(enum workload_state state)
{
	static const char *const names[] = { "starting", "running", "stopping", "exited",
					     "failed" };

	return names[state];
}

static struct workload *find(perch_term name)
{
	struct workload *workload;

	list_for_each_entry(workload, &workloads.all, node) {
		if (workload->status.name == name)
			return workload;
	}
	return NULL;
}

static void put(struct workload *workload)
{
	if (--workload->users)
		return;
	if (workload->argument)
		term_flat_release(workload->argument->binaries);
	mem_free(workload->argument);
	restart_window_free(&workload->window);
	mem_free(workload);
}

static void forget(struct workload *workload)
{
	if (list_empty(&workload->node))
		return;
	list_del_init(&workload->node);
	workloads.count--;
	put(workload);
}

/* The prelude of a restart. Messages wait in the mailbox meanwhile. */
static void back_off(struct sched *sched __maybe_unused, struct actor *actor, struct signal *job)
{
	if (actor && actor_expect(actor->activation))
		actor_await(actor->activation, perch_small_value(job->term), "restart", NULL);
}

static int launch(struct sched *sched, struct workload *workload, const struct envelope *starter)
{
	struct envelope job = { PERCH_NIL, PERCH_NIL, PERCH_NIL, { .action = back_off } };
	struct ward ward = { .behaviour = workload->behaviour,
			     .argument = workload->argument->term,
			     .options = &workload->options,
			     .resource = &workload->resource,
			     .starter = starter };
	int err = 0;

	if (workload->backoff_ms)
		err = signal_new(sched, SIGNAL_JOB, &job, PERCH_SMALL(workload->backoff_ms),
				 &ward.prelude);
	if (err)
		return err;
	err = actor_spawn_ward(sched, &ward, &workload->status.pid);
	if (!err)
		workload->users++;
	else if (ward.prelude)
		signal_free(sched, ward.prelude);
	workload->started_at = clock_now_ns();
	return err;
}

static void give_up(struct workload *workload, const char *cause)
{
	struct workload_status *status = &workload->status;

	status->state = WORKLOAD_FAILED;
	log_write(LOG_LEVEL_ERROR, perch_atom_name(status->module, NULL),
		  perch_atom_name(status->name, NULL), "failed, with reason %s: %s", status->reason,
		  cause);
}

static void restart(struct sched *sched, struct workload *workload, const struct actor *actor)
{
	bool stillborn = actor_start_signal(actor) &&
			 clock_now_ns() - workload->started_at < NSEC_PER_SEC;
	int err;

	if (!restart_admit(&workload->window)) {
		give_up(workload, "it has been restarted too often");
		return;
	}
	workload->backoff_ms = stillborn ? min(workload->backoff_ms * 2 ?: 1, BACKOFF_MAX_MS) : 0;
	err = launch(sched, workload, NULL);
	if (err) {
		give_up(workload, strerror(-err));
		return;
	}
	workload->status.restarts++;
	log_write(LOG_LEVEL_INFO, perch_atom_name(workload->status.module, NULL),
		  perch_atom_name(workload->status.name, NULL), "ended with reason %s; restarted",
		  workload->status.reason);
}

static void actor_ended(struct sched *sched, struct actor *actor, struct actor_resource *resource,
			perch_term reason)
{
	struct workload *workload = container_of(resource, struct workload, resource);
	struct workload_status *status = &workload->status;
	struct signal *start = actor_start_signal(actor);

	lock();
	status->pid = PERCH_NONE;
	perch_print(reason, status->reason, sizeof(status->reason));
	if (status->state == WORKLOAD_STOPPING || (start && start->flags & SIGNAL_AWAITED) ||
	    load_relaxed(&actor_system_closing))
		forget(workload);
	else if (restart_is_due(workload->restart, reason))
		restart(sched, workload, actor);
	else if (restart_is_due(PERCH_TRANSIENT, reason))
		give_up(workload, "it is temporary");
	else
		status->state = WORKLOAD_EXITED;
	put(workload);
	unlock();
}

static int check_spec(const struct workload_spec *spec, char *why)
{
	if (spec->restart > PERCH_TEMPORARY || spec->priority > PERCH_PRIORITY_MAX ||
	    spec->limits.overflow > PERCH_OVERFLOW_WAIT)
		return module_explain(-EINVAL, why, "unknown restart, priority or overflow policy");
	if (spec->intensity > RESTART_INTENSITY_MAX)
		return module_explain(-EINVAL, why,
				      "at most %d restarts can be allowed in a period",
				      RESTART_INTENSITY_MAX);
	if (spec->period_ms < 0 || spec->limits.wait_ms < 0)
		return module_explain(-EINVAL, why, "a period or a wait cannot be negative");
	return 0;
}

static int plan(const struct workload_spec *spec, struct workload *workload, char *why)
{
	struct workload_status *status = &workload->status;
	int err = check_spec(spec, why) ?:
			  module_require(spec->module, &status->module, &workload->behaviour, why);

	if (err)
		return err;
	status->name = spec->name ? perch_atom(spec->name) : status->module;
	if (!status->name || status->name == PERCH_UNDEFINED || (spec->name && !*spec->name))
		return module_explain(-EINVAL, why, "'%s' cannot be the name of an actor",
				      spec->name ?: spec->module);
	workload->options = (struct perch_spawn_options){
		.flags = spec->private_thread ? PERCH_SPAWN_PRIVATE_THREAD : 0,
		.priority = spec->priority,
		.name = status->name,
		.timeout_ms = spec->start_ms ?: DEFAULT_START_MS,
		.limits = spec->limits,
	};
	workload->restart = spec->restart;
	workload->shutdown_ms = spec->shutdown_ms ?: RESTART_SHUTDOWN_MS;
	workload->window.intensity = max(spec->intensity ?: DEFAULT_INTENSITY, 0);
	workload->window.period_ms = spec->period_ms ?: DEFAULT_PERIOD_MS;
	workload->resource.release = actor_ended;
	return 0;
}

static int enlist(struct sched *sched, struct workload *workload, const struct envelope *starter)
{
	struct workload *before = find(workload->status.name);
	int err;

	if (before && before->status.state < WORKLOAD_EXITED)
		return -EEXIST;
	if (!before && workloads.count == WORKLOAD_MAX)
		return -EAGAIN;
	err = launch(sched, workload, starter);
	if (err)
		return err;
	if (before)
		forget(before);
	list_add_tail(&workload->node, &workloads.all);
	workloads.count++;
	workload->users++;
	return 0;
}

static int start_and_wait(struct perch_actor *self, struct workload *workload, perch_term argument)
{
	struct activation *act = actor_enter(self);
	struct envelope starter = { .from = self->pid, .to = PERCH_NIL, .tag = actor_expect(act) };
	int err = signal_new(activation_sched(act), SIGNAL_MESSAGE, NULL, argument,
			     &workload->argument);

	lock();
	if (!err)
		err = enlist(activation_sched(act), workload, &starter);
	unlock();
	if (err)
		actor_unexpect(act);
	else
		err = actor_await(act, workload->options.timeout_ms, "spawn", NULL);
	return actor_return(act, err);
}

static void explain_failure(const struct workload *workload, int err, char *why)
{
	const char *name = perch_atom_name(workload->status.name, NULL);

	if (err == -EEXIST)
		module_explain(err, why, "the name %s is taken", name);
	else if (err == -ESRCH)
		module_explain(err, why, "%s ended in init, with reason %s", name,
			       workload->status.reason);
	else if (err == -ETIMEDOUT)
		module_explain(err, why, "the init of %s did not return within %lld ms", name,
			       (long long)workload->options.timeout_ms);
	else if (err == -EAGAIN)
		module_explain(err, why, "cannot start %s: too many actors, threads or workloads",
			       name);
	else
		module_explain(err, why, "cannot start %s: %s", name, strerror(-err));
}

/* Ends the restarts of @workload, and returns its actor. Without one it is forgotten at once. */
static perch_term retire(struct workload *workload)
{
	perch_term pid = workload->status.pid;

	workload->status.state = WORKLOAD_STOPPING;
	if (!pid)
		forget(workload);
	return pid;
}

static void kill_actor(struct perch_actor *self, perch_term pid)
{
	perch_term ref;

	/* The monitor comes second: one that an actor's starter holds during init never fires. */
	perch_kill(self, pid);
	ref = perch_monitor(self, pid);
	if (ref)
		restart_await_down(self, ref, PERCH_INFINITY);
}

/* Returns whether it went without being killed. */
static bool stop_actor(struct perch_actor *self, perch_term pid, int64_t timeout_ms)
{
	perch_term ref = perch_monitor(self, pid);

	restart_ask_to_stop(self, pid, true);
	if (ref && restart_await_down(self, ref, timeout_ms))
		return true;
	perch_demonitor(self, ref, true);
	kill_actor(self, pid);
	return false;
}

int workload_start(struct perch_actor *self, const struct workload_spec *spec,
		   struct workload_status *started, char why[MODULE_WHY_MAX])
{
	struct workload *workload = mem_zalloc(sizeof(*workload));
	perch_term late = PERCH_NONE;
	int err;

	if (!workload)
		return module_explain(-ENOMEM, why, "cannot start %s: out of memory", spec->module);
	workload->users = 1;
	list_init(&workload->node);
	err = plan(spec, workload, why);
	if (err) {
		put(workload);
		return err;
	}
	err = start_and_wait(self, workload, spec->argument ?: PERCH_NIL);

	lock();
	if (err) {
		explain_failure(workload, err, why);
		late = retire(workload);
	} else if (workload->status.state == WORKLOAD_STARTING) {
		workload->status.state = WORKLOAD_RUNNING;
	}
	if (started)
		*started = workload->status;
	put(workload);
	unlock();
	if (late)
		kill_actor(self, late);
	return err;
}

/* Stops the workload @name, or the newest for PERCH_NONE. 0, -ESRCH, or -ETIMEDOUT if killed. */
static int stop(struct perch_actor *self, perch_term name, int64_t at_most_ms)
{
	perch_term pid = PERCH_NONE;
	struct workload *workload;
	int64_t timeout_ms = 0;

	lock();
	if (name || !workloads.count)
		workload = find(name);
	else
		workload = list_entry(workloads.all.prev, struct workload, node);
	if (workload) {
		/* As unsigned numbers, PERCH_INFINITY is the greatest. */
		timeout_ms = (int64_t)min((uint64_t)workload->shutdown_ms, (uint64_t)at_most_ms);
		pid = retire(workload);
	}
	unlock();
	if (!workload)
		return -ESRCH;
	return !pid || stop_actor(self, pid, timeout_ms) ? 0 : -ETIMEDOUT;
}

int workload_stop(struct perch_actor *self, perch_term name)
{
	return name && stop(self, name, PERCH_INFINITY) != -ESRCH ? 0 : -ESRCH;
}

unsigned int workload_stop_all(struct perch_actor *self, int64_t timeout_ms)
{
	uint64_t began = clock_now_ns();
	unsigned int killed = 0;

	for (;;) {
		int64_t spent_ms = (int64_t)((clock_now_ns() - began) / NSEC_PER_MSEC);
		int err = stop(self, PERCH_NONE,
			       timeout_ms < 0 ? PERCH_INFINITY : max(timeout_ms - spent_ms, 0));

		if (err == -ESRCH)
			return killed;
		killed += err == -ETIMEDOUT;
	}
}

int workload_find(perch_term name, struct workload_status *status)
{
	struct workload *workload;

	lock();
	workload = find(name);
	if (workload)
		*status = workload->status;
	unlock();
	return workload ? 0 : -ESRCH;
}

int workload_list(struct workload_status **list)
{
	struct workload *workload;
	int count = 0;

	lock();
	*list = calloc(workloads.count + 1, sizeof(**list));
	list_for_each_entry(workload, &workloads.all, node) {
		if (*list)
			(*list)[count++] = workload->status;
	}
	unlock();
	return *list ? count : -ENOMEM;
}

void workload_forget_all(void)
{
	struct workload *workload, *following;

	lock();
	list_for_each_entry_safe(workload, following, &workloads.all, node)
		forget(workload);
	unlock();
}
