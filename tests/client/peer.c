/* An actor for clients to talk to. */
#include <perch/perch.h>

static perch_term send_many(struct perch_actor *self, perch_term to, int64_t count, int64_t size)
{
	void *data;
	perch_term padding = perch_binary_new(self, size, &data);

	__builtin_memset(data, 'x', size);
	for (int64_t i = 0; i < count; i++)
		perch_send(self, to, perch_format(self, "{~i, ~t}", i, padding));
	return PERCH_OK;
}

/* A monitor is a signal, and would report noproc if it came late. The inspection follows it. */
static perch_term watch(struct perch_actor *self, perch_term pid, perch_term watcher)
{
	perch_term info;

	perch_keep(self, watcher);
	return perch_bool(perch_monitor(self, pid) && !perch_info(self, pid, &info));
}

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	perch_term pid, watcher;
	int64_t count, size;

	if (perch_match(request, "{send, ~t, ~i, ~i}", &pid, &count, &size))
		return send_many(self, pid, count, size);
	if (perch_match(request, "{watch, ~t, ~p}", &pid, &watcher))
		return watch(self, pid, watcher);
	if (perch_match(request, "{kill, ~p}", &pid))
		return perch_bool(!perch_kill(self, pid));
	if (perch_match(request, "{never, ~p}", &pid))
		perch_send(self, pid, PERCH_ATOM("called"));
	return perch_defer(self);
}

/* Passes on why the watched one ended. */
static void on_message(struct perch_actor *self, perch_term message)
{
	perch_send(self, perch_kept(self), perch_tuple_at(message, 4));
}

PERCH_BEHAVIOUR(peer, .call = on_call, .message = on_message);
