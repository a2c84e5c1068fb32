/* Starting a module on another Perch node: the actor perch_node there, and the call to it. */
#include <string.h>

#include "actor/supervise/workload.h"
#include "dist/node.h"

/* perch_node lives on, so nothing else would end the caller's wait. */
static void answer(struct perch_actor *self, perch_term caller, perch_term reply)
{
	perch_term fallback = STACK_TUPLE(PERCH_ERROR, PERCH_ATOM("enomem"));

	while (perch_reply(self, caller, reply ?: fallback) == -ENOMEM)
		perch_sleep(self, 1);
}

/* Loading reads files, so each request has a thread of its own. */
static void start_module(struct perch_actor *self, perch_term job)
{
	perch_term request = perch_tuple_at(job, 1), reply;
	struct workload_spec spec = {
		.module = perch_atom_name(perch_tuple_at(request, 1), NULL),
		.argument = perch_tuple_at(request, 2),
		.name = perch_atom_name(perch_tuple_at(request, 3), NULL),
	};
	struct workload_status started;
	char why[MODULE_WHY_MAX];

	if (workload_start(self, &spec, &started, why))
		reply = perch_tuple(self, PERCH_ERROR, perch_string(self, why));
	else
		reply = perch_tuple(self, PERCH_OK, started.pid ?: PERCH_UNDEFINED);
	answer(self, perch_tuple_at(job, 0), reply);
}

static const struct perch_behaviour start_job = {
	.size = sizeof(start_job),
	.name = "node_start_job",
	.run = start_module,
};

static perch_term refusal(struct perch_actor *self, const char *cause)
{
	return perch_tuple(self, PERCH_ERROR, perch_string(self, cause));
}

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	perch_term module, caller;
	const char *name;
	int error;

	if (!perch_match(request, "{start, ~a, _}", &module) &&
	    !perch_match(request, "{start, ~a, _, ~a}", &module, &caller))
		return refusal(
			self,
			"expected {start, Module, Argument} or {start, Module, Argument, Name}");
	name = perch_atom_name(module, NULL);
	if (strpbrk(name, "/."))
		return refusal(self, "another node may start a module only by its bare name");
	caller = perch_defer(self);
	error = perch_spawn_with(self, &start_job, perch_tuple(self, caller, request),
				 PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_PRIVATE_THREAD), NULL);
	if (error)
		answer(self, caller, refusal(self, strerror(-error)));
	return PERCH_NONE;
}

const struct perch_behaviour dist_starter = {
	.size = sizeof(dist_starter),
	.name = "node_starter",
	.call = on_call,
};

int perch_node_start_module(struct perch_actor *self, perch_term node, perch_term module,
			    perch_term argument, perch_term name, int64_t timeout_ms,
			    perch_term *result)
{
	perch_term reply = PERCH_NONE;
	int error = perch_call(self, STACK_TUPLE(PERCH_ATOM("perch_node"), node),
			       STACK_TUPLE(PERCH_ATOM("start"), module, argument, name ?: module),
			       timeout_ms, &reply);

	if (result)
		*result = error ? reply : perch_tuple_at(reply, 1);
	return error ?: perch_tuple_at(reply, 0) == PERCH_OK ? 0 : -ENOEXEC;
}
