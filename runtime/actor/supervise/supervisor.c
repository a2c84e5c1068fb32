/*
 * Supervisors, with the rules of OTP's. A supervisor runs as a module would, through the public
 * API, so it can be killed at any step: all its memory hangs on a resource of its actor.
 */
#include <errno.h>

#include <perch/info.h>
#include <perch/message.h>
#include <perch/supervisor.h>
#include <perch/text.h>

#include "actor/inspect/inspect.h"
#include "actor/module/lineage.h"
#include "actor/post.h"
#include "actor/registry.h"
#include "actor/spawn.h"
#include "actor/supervise/child.h"
#include "actor/supervise/restart.h"
#include "os/options.h"

#define DEFAULT_INTENSITY 3
#define DEFAULT_PERIOD_MS 5000

struct supervisor {
	struct actor_resource resource;
	enum perch_strategy strategy;
	struct restart_window window;
	struct list_head children; /* oldest first */
	struct list_head retries; /* those whose restart has failed */
	const struct perch_behaviour *founder; /* whose init still runs, or NULL */
};

static const struct perch_behaviour supervisor_behaviour;

/* Marks the requests that carry a pointer, which nobody outside this process can then forge. */
#define PRIVATE_TAG signal_pack_pointer(&supervisor_behaviour)

static void release(struct sched *sched, struct actor *actor __maybe_unused,
		    struct actor_resource *resource, perch_term reason __maybe_unused)
{
	struct supervisor *supervisor = container_of(resource, struct supervisor, resource);

	while (!list_empty(&supervisor->children))
		child_free(sched, list_first_entry(&supervisor->children, struct child, node));
	if (supervisor->founder)
		version_leave(sched, supervisor->founder);
	restart_window_free(&supervisor->window);
	mem_free(supervisor);
}

static struct supervisor *find_supervisor(struct actor *actor)
{
	struct actor_resource *resource = actor_find_late_resource(actor, release);

	return resource ? container_of(resource, struct supervisor, resource) : NULL;
}

static struct supervisor *supervisor_of(struct perch_actor *self)
{
	struct activation *act = actor_enter(self);
	struct supervisor *supervisor = find_supervisor(act->actor);

	actor_leave(act);
	return supervisor;
}

static bool restarts_groups(const struct supervisor *supervisor)
{
	return supervisor->strategy == PERCH_ONE_FOR_ALL ||
	       supervisor->strategy == PERCH_REST_FOR_ONE;
}

/* A start that fails is tried again by message, so that the supervisor can be stopped between. */
static bool start_again(struct perch_actor *self, struct supervisor *supervisor,
			struct child *child)
{
	perch_term result;

	if (!child_start(self, child, &result))
		return true;
	list_add_tail(&child->retry_node, &supervisor->retries);
	if (perch_send(self, perch_self(self), PRIVATE_TAG))
		perch_stop(self, PERCH_ATOM("shutdown"));
	return false;
}

static void give_up(struct perch_actor *self, const struct child *child, perch_term reason)
{
	struct activation *act = actor_enter(self);

	actor_log(act->actor, LOG_LEVEL_ERROR,
		  "gives up: %s has ended too often, last with reason %s",
		  child->spec.behaviour->name ?: "a child", PERCH_SHOW(reason));
	actor_leave(act);
	perch_stop(self, PERCH_ATOM("shutdown"));
}

static void restart(struct perch_actor *self, struct supervisor *supervisor, struct child *child,
		    perch_term reason)
{
	struct list_head *children = &supervisor->children, *before;

	if (!restart_admit(&supervisor->window)) {
		give_up(self, child, reason);
		return;
	}
	/* A crash has been logged already, with its backtrace. */
	if (restart_is_due(PERCH_TRANSIENT, reason) && !perch_match(reason, "{crash, _}"))
		perch_log(self, PERCH_LOG_WARNING, "restarts %s, which ended with reason %s",
			  child->spec.behaviour->name ?: "a child", PERCH_SHOW(reason));
	if (!restarts_groups(supervisor)) {
		start_again(self, supervisor, child);
		return;
	}
	before = supervisor->strategy == PERCH_ONE_FOR_ALL ? children : child->node.prev;
	children_stop_from(self, children, before->next);
	for (struct list_head *node = before->next; node != children; node = node->next)
		if (!start_again(self, supervisor, list_entry(node, struct child, node)))
			return;
}

static void on_message(struct perch_actor *self, perch_term message)
{
	struct supervisor *supervisor = supervisor_of(self);
	perch_term pid, reason;
	struct child *child;

	if (message == PRIVATE_TAG && !list_empty(&supervisor->retries)) {
		child = list_first_entry(&supervisor->retries, struct child, retry_node);
		list_del_init(&child->retry_node);
		restart(self, supervisor, child, PERCH_ATOM("start_failed"));
	}
	if (!perch_match(message, "{'EXIT', ~p, ~t}", &pid, &reason))
		return;
	child = child_take(self, pid);
	if (child && restart_is_due(child->spec.options.restart, reason))
		restart(self, supervisor, child, reason);
	else if (child &&
		 (child->spec.options.restart == PERCH_TEMPORARY || !restarts_groups(supervisor)))
		child_remove(self, child);
}

static int start_child(struct perch_actor *self, struct supervisor *supervisor, perch_term packed,
		       perch_term argument, perch_term *result)
{
	struct child *child;
	int err;

	child = child_add(self, &supervisor->children, perch_binary_data(packed), argument, &err);
	if (child)
		err = child_start(self, child, result);
	if (child && err)
		child_remove(self, child);
	return err;
}

static int stop_child(struct perch_actor *self, perch_term who)
{
	perch_term pid = perch_is_atom(who) ? perch_whereis(who) : who;
	struct child *child = pid ? child_take(self, pid) : NULL;

	if (!child)
		return -ENOENT;
	child->pid = pid;
	child_stop(self, child);
	child_remove(self, child);
	return 0;
}

static perch_term list_children(struct perch_actor *self, struct supervisor *supervisor)
{
	perch_term pids = PERCH_NIL;

	for (struct list_head *node = supervisor->children.prev; node != &supervisor->children;
	     node = node->prev)
		if (list_entry(node, struct child, node)->pid)
			pids = perch_cons(self, list_entry(node, struct child, node)->pid, pids);
	return pids;
}

/* A private request is {Tag, Spec, Argument} or {Tag, Child}; its answer ends in Error, Result. */
static perch_term on_call(struct perch_actor *self, perch_term request)
{
	struct supervisor *supervisor = supervisor_of(self);
	perch_term subject = perch_tuple_at(request, 1), result = PERCH_NONE;
	int err;

	if (supervisor && request == PERCH_ATOM("children"))
		return list_children(self, supervisor);
	if (!supervisor || perch_tuple_at(request, 0) != PRIVATE_TAG)
		return perch_format(self, "{error, unknown_request}");
	if (perch_tuple_size(request) == 3)
		err = start_child(self, supervisor, subject, perch_tuple_at(request, 2), &result);
	else
		err = stop_child(self, subject);
	return perch_tuple(self, PERCH_ATOM("$supervisor"), PERCH_SMALL(err),
			   result ?: PERCH_UNDEFINED);
}

static void terminate(struct perch_actor *self, perch_term reason __maybe_unused)
{
	struct supervisor *supervisor = supervisor_of(self);

	if (supervisor && supervisor->strategy == PERCH_DYNAMIC)
		children_stop_at_once(self, &supervisor->children);
	else if (supervisor)
		children_stop_from(self, &supervisor->children, supervisor->children.next);
}

static void init(struct perch_actor *self, perch_term options)
{
	if (perch_supervise(self, perch_binary_data(options)))
		perch_exit(self, PERCH_ATOM("enomem"));
}

static const struct perch_behaviour supervisor_behaviour = {
	.size = sizeof(supervisor_behaviour),
	.name = "supervisor",
	.init = init,
	.call = on_call,
	.message = on_message,
	.terminate = terminate,
};

/* A job, so it runs once the founder's init has returned, and its module is no longer needed. */
static void dismiss_founder(struct sched *sched, struct actor *actor,
			    struct signal *job __maybe_unused)
{
	struct supervisor *supervisor = actor ? find_supervisor(actor) : NULL;

	if (!supervisor)
		return;
	version_leave(sched, supervisor->founder);
	supervisor->founder = NULL;
}

static int become(struct activation *act, const struct perch_supervisor_options *options)
{
	struct envelope to_self = { .from = PERCH_NIL, .to = act->handle.pid, .tag = PERCH_NIL };
	struct actor *actor = act->actor;
	struct supervisor *supervisor;

	if (find_supervisor(actor))
		return -EALREADY;
	if (!act->signal || act->signal->kind != SIGNAL_START || actor->behaviour->run)
		return -EINVAL;
	supervisor = mem_alloc(sizeof(*supervisor));
	if (!supervisor || !actor_extra(actor) ||
	    actor_post_action(activation_sched(act), SIGNAL_JOB, dismiss_founder, to_self,
			      PERCH_NIL)) {
		mem_free(supervisor);
		return -ENOMEM;
	}
	*supervisor = (struct supervisor){
		.resource.release = release,
		.strategy = options->strategy,
		.window.intensity = max(options->intensity ?: DEFAULT_INTENSITY, 0),
		.window.period_ms = options->period_ms ?: DEFAULT_PERIOD_MS,
		.children = LIST_HEAD_INIT(supervisor->children),
		.retries = LIST_HEAD_INIT(supervisor->retries),
		.founder = actor->behaviour,
	};
	actor->behaviour = &supervisor_behaviour;
	actor->flags |= ACTOR_TRAPS_EXITS;
	return actor_add_late_resource(actor, &supervisor->resource);
}

static bool read_options(struct perch_supervisor_options *copy,
			 const struct perch_supervisor_options *options)
{
	if (options_copy(copy, sizeof(*copy), options))
		return false;
	copy->size = sizeof(*copy);
	return copy->strategy <= PERCH_DYNAMIC && copy->intensity <= RESTART_INTENSITY_MAX &&
	       copy->period_ms >= 0;
}

int perch_supervise(struct perch_actor *self, const struct perch_supervisor_options *options)
{
	struct perch_supervisor_options copy;
	struct activation *act;

	if (!read_options(&copy, options))
		return -EINVAL;
	act = actor_enter(self);
	return actor_return(act, become(act, &copy));
}

int perch_start_supervisor(struct perch_actor *self, const struct perch_supervisor_options *options,
			   perch_term *pid)
{
	struct perch_supervisor_options copy;

	if (!read_options(&copy, options))
		return -EINVAL;
	return perch_spawn_with(self, &supervisor_behaviour,
				perch_binary(self, &copy, sizeof(copy)),
				PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_LINK | PERCH_SPAWN_WAIT),
				pid);
}

static int call(struct perch_actor *self, perch_term to, perch_term request, perch_term *reply)
{
	if (!actor_resolve(&to) && !perch_is_local_pid(to))
		return -EINVAL;
	if (to != perch_self(self))
		return perch_call(self, to ?: PERCH_UNDEFINED, request, PERCH_INFINITY, reply);
	*reply = on_call(self, request);
	return *reply ? 0 : -ENOMEM;
}

static int command(struct perch_actor *self, perch_term to, perch_term request, perch_term *result)
{
	perch_term reply = PERCH_NONE;
	int64_t err = request ? call(self, to, request, &reply) : -EINVAL;

	if (!err && !perch_match(reply, "{'$supervisor', ~i, ~t}", &err, &reply))
		err = -EINVAL;
	if (result)
		*result = !err || err == -ESRCH ? reply : PERCH_NONE;
	return (int)err;
}

int perch_start_child(struct perch_actor *self, perch_term supervisor,
		      const struct perch_behaviour *behaviour, perch_term argument,
		      const struct perch_child_options *options, perch_term *result)
{
	perch_term request = PERCH_NONE;
	struct child_spec spec;

	if (is_behaviour(behaviour) &&
	    !options_copy(&spec.options, sizeof(spec.options), options) &&
	    spec.options.restart <= PERCH_TEMPORARY) {
		spec.behaviour = lineage_handle(behaviour);
		spec.options.shutdown_ms = spec.options.shutdown_ms ?: RESTART_SHUTDOWN_MS;
		request = perch_tuple(self, PRIVATE_TAG, perch_binary(self, &spec, sizeof(spec)),
				      argument);
	}
	return command(self, supervisor, request, result);
}

int perch_stop_child(struct perch_actor *self, perch_term supervisor, perch_term child)
{
	return command(self, supervisor, perch_tuple(self, PRIVATE_TAG, child), NULL);
}

int perch_children(struct perch_actor *self, perch_term supervisor, perch_term *pids)
{
	int err = call(self, supervisor, PERCH_ATOM("children"), pids);

	return err ?: perch_is_list(*pids) ? 0 : -EINVAL;
}
