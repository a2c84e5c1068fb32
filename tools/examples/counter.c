/*
 * A running total.
 *
 *	perch start counter 10
 *	perch call counter '{add, 2}'		12
 *	perch send counter '{add, -5}'
 *	perch call counter get			7
 */
#include <perch/perch.h>

static void on_init(struct perch_actor *self, perch_term argument)
{
	perch_get_int(argument, perch_state(self));
}

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	int64_t *total = perch_state(self), n = 0;

	if (!perch_match(request, "{add, ~i}", &n) && !perch_match(request, "get"))
		return perch_format(self, "{error, {bad_request, ~t}}", request);
	if (__builtin_add_overflow(*total, n, &n))
		return perch_format(self, "{error, overflow}");
	*total = n;
	return perch_int(self, *total);
}

static void on_message(struct perch_actor *self, perch_term message)
{
	on_call(self, message);
}

PERCH_BEHAVIOUR(counter, .state_size = sizeof(int64_t), .init = on_init, .call = on_call,
		.message = on_message);
