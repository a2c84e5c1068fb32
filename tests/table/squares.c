/* A module for commands.py: a call of N puts the first N squares into the table "squares". */
#include <perch/perch.h>

static perch_term fill(struct perch_actor *self, perch_term count)
{
	int err = 0;

	for (int64_t n = 0; n < perch_small_value(count) && !err; n++)
		err = perch_table_insert(self, PERCH_ATOM("squares"),
					 perch_format(self, "{~i, ~i}", n, n * n));
	return PERCH_SMALL(err);
}

PERCH_BEHAVIOUR(squares, .call = fill);
