/* Answers every call with its request. */
#include <perch/perch.h>

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	(void)self;
	return request;
}

PERCH_BEHAVIOUR(echo, .call = on_call);
