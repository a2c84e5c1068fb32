/* A module whose main behaviour is not named after it, and starts and stops as it is told. */
#include <perch/perch.h>

static void init(struct perch_actor *self, perch_term argument)
{
	perch_term name;

	perch_keep(self, argument);
	if (perch_match(argument, "{unless, ~a}", &name) && perch_whereis(name))
		perch_exit(self, PERCH_ATOM("blocked"));
	if (perch_match(argument, "hang"))
		perch_sleep(self, PERCH_INFINITY);
}

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	perch_term reason;

	if (perch_match(request, "{exit, ~t}", &reason))
		perch_exit(self, reason);
	return perch_kept(self);
}

static void terminate(struct perch_actor *self, perch_term reason)
{
	perch_term pid, tag;

	if (perch_match(perch_kept(self), "{tell, ~p, ~t}", &pid, &tag))
		perch_send(self, pid, perch_tuple(self, tag, reason));
	if (perch_match(perch_kept(self), "linger"))
		perch_sleep(self, PERCH_INFINITY);
}

static perch_term say_second(struct perch_actor *self, perch_term request)
{
	return PERCH_ATOM("second");
}

PERCH_BEHAVIOUR(first, .init = init, .call = on_call, .terminate = terminate);
PERCH_BEHAVIOUR(second, .call = say_second);
