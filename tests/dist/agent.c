/* A module that acts on other nodes when called, and remembers the messages that it gets. */
#include <perch/perch.h>

#define TIMEOUT_MS 30000

static void on_init(struct perch_actor *self, perch_term argument)
{
	(void)argument;
	perch_trap_exit(self, true);
	perch_keep(self, PERCH_NIL);
}

static void on_message(struct perch_actor *self, perch_term message)
{
	perch_keep(self, perch_cons(self, message, perch_kept(self)));
}

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	perch_term to, term, result = PERCH_OK;
	int error = 0;

	if (perch_match(request, "{call, ~t, ~t}", &to, &term)) {
		error = perch_call(self, to, term, TIMEOUT_MS, &result);
	} else if (perch_match(request, "{start, ~a, ~a}", &to, &term)) {
		error = perch_node_start_module(self, to, term, PERCH_SMALL(40), PERCH_NONE,
						TIMEOUT_MS, &result);
	} else if (perch_match(request, "{watch, ~a}", &to)) {
		perch_monitor(self, perch_tuple(self, PERCH_ATOM("net_kernel"), to));
		error = perch_monitor_node(self, to, true) ?: perch_node_ping(self, to, TIMEOUT_MS);
	} else if (perch_match(request, "{link, ~p}", &to)) {
		error = perch_link(self, to);
	} else if (perch_match(request, "{disconnect, ~a}", &to)) {
		error = perch_node_disconnect(self, to);
	} else if (perch_match(request, "nodes")) {
		result = perch_nodes(self);
	} else if (perch_match(request, "events")) {
		result = perch_kept(self);
	} else if (perch_match(request, "forget")) {
		perch_keep(self, PERCH_NIL);
	}
	return error ? perch_format(self, "{error, ~i, ~t}", error, result ?: PERCH_UNDEFINED) :
		       result;
}

PERCH_BEHAVIOUR(agent, .init = on_init, .call = on_call, .message = on_message);
