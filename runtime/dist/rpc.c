/*
 * Spawn requests, which erpc and rpc are made of. Each runs in an actor of its own, whose exit
 * reason is the result. The functions of the ets module are all that there is to call.
 */
#include "dist/connection.h"

enum {
	SPAWN_REF = 1,
	SPAWN_PARENT,
	SPAWN_LEADER,
	SPAWN_FUNCTION,
	SPAWN_OPTIONS
};
enum {
	SPAWN_LINKED = 1,
	SPAWN_MONITORED = 2
};

/* Returns PERCH_NONE and sets *@result, or returns the error and sets that to a stack trace. */
static perch_term apply(struct perch_actor *self, perch_term module, perch_term function,
			perch_term arguments, perch_term *result)
{
	int error = module == PERCH_ATOM("ets") ?
			    dist_ets_apply(self, function, arguments, result) :
			    -ENOSYS;

	if (!error)
		return PERCH_NONE;
	*result = perch_list(self, perch_tuple(self, module, function, arguments, PERCH_NIL));
	if (error == -ENOMEM || error == -E2BIG)
		return PERCH_ATOM("system_limit");
	return error == -ENOSYS ? PERCH_ATOM("undef") : PERCH_ATOM("badarg");
}

static void run(struct perch_actor *self, perch_term job)
{
	perch_term module = perch_tuple_at(job, 0), function = perch_tuple_at(job, 1);
	perch_term arguments = perch_tuple_at(job, 2), tag = PERCH_NONE, result, error;

	/* The word to begin follows the link and the monitor. */
	if (!perch_receive(self, perch_small_value(perch_tuple_at(job, 3))))
		return;
	if (!perch_match(job, "{erpc, execute_call, [~t, ~t, ~t, ~t], _}", &tag, &module, &function,
			 &arguments))
		perch_match(job, "{erpc, execute_cast, [~t, ~t, ~t], _}", &module, &function,
			    &arguments);
	error = apply(self, module, function, arguments, &result);
	if (tag && error)
		perch_stop(self, perch_tuple(self, tag, PERCH_ERROR, error, result));
	else if (tag)
		perch_stop(self, perch_tuple(self, tag, PERCH_ATOM("return"), result));
	else if (error)
		perch_stop(self, perch_tuple(self, error, result));
}

static const struct perch_behaviour rpc_job = {
	.size = sizeof(rpc_job),
	.name = "node_rpc",
	.run = run,
};

static unsigned int flags_in(perch_term options)
{
	unsigned int flags = 0;
	perch_term option;

	perch_list_for_each(option, options) {
		if (option == PERCH_ATOM("link"))
			flags |= SPAWN_LINKED;
		else if (option == PERCH_ATOM("monitor") || perch_match(option, "{monitor, _}"))
			flags |= SPAWN_MONITORED;
	}
	return flags;
}

bool rpc_spawn(struct connection *connection, perch_term control, perch_term arguments)
{
	const perch_term *request = term_tuple_elements(control);
	perch_term ref = request[SPAWN_REF], parent = request[SPAWN_PARENT], module, function, pid;
	struct perch_actor *self = connection->self;
	struct peer *peer = connection->peer;
	struct activation *act;
	struct sched *sched;
	unsigned int flags;

	if (!perch_match(request[SPAWN_FUNCTION], "{~a, ~a, _}", &module, &function))
		return false;
	pid = perch_spawn(self, &rpc_job,
			  STACK_TUPLE(module, function, arguments,
				      PERCH_SMALL(dist_node.options.tick_ms)));
	flags = pid ? flags_in(request[SPAWN_OPTIONS]) : 0;

	act = actor_enter(self);
	sched = activation_sched(act);
	peer_lock(peer);
	peer_write(peer, DIST_CONTROL(DIST_SPAWN_REPLY, ref, parent, PERCH_SMALL(flags),
				      pid ?: PERCH_ATOM("system_limit")));
	peer_unlock(sched, peer);
	if (flags & SPAWN_LINKED)
		inbound_link(sched, peer, parent, pid);
	if (flags & SPAWN_MONITORED)
		inbound_monitor(sched, peer, parent, pid, ref);
	if (pid)
		actor_notify(sched, pid, PERCH_OK);
	actor_charge(act, 64);
	actor_leave(act);
	return true;
}
