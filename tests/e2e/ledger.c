/* Keeps rows in the named table that its argument names. */
#include <perch/perch.h>
#include <perch/table.h>

static void on_init(struct perch_actor *self, perch_term name)
{
	int err = perch_table_new(
		self, PERCH_TABLE_OPTIONS(.name = name, .flags = PERCH_TABLE_NAMED), NULL);

	if (err && err != -EEXIST)
		perch_exit(self, PERCH_ATOM("no_table"));
	perch_keep(self, name);
}

/* A tuple is a row to insert, and any other term a key to look up. */
static perch_term on_call(struct perch_actor *self, perch_term request)
{
	perch_term result = PERCH_OK;
	int err = perch_is_tuple(request) ?
			  perch_table_insert(self, perch_kept(self), request) :
			  perch_table_lookup(self, perch_kept(self), request, &result);

	return err ? PERCH_SMALL(err) : result;
}

static void on_terminate(struct perch_actor *self, perch_term reason)
{
	perch_table_insert(self, perch_kept(self), perch_format(self, "{ended, ~t}", reason));
}

PERCH_BEHAVIOUR(ledger, .init = on_init, .call = on_call, .terminate = on_terminate);
