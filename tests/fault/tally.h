/*
 * A module in several versions, whose actors count numbered messages and end if one is out of
 * order. The file that includes this chooses VERSION, which is also how far into the state the
 * count lies.
 */
#include <perch/perch.h>

struct tally {
	int64_t padding[VERSION], count;
};

static int64_t *count_of(struct perch_actor *self)
{
	return &((struct tally *)perch_state(self))->count;
}

static void init(struct perch_actor *self, perch_term mood)
{
	perch_keep(self, perch_format(self, "{~t, ~i}", mood, VERSION));
}

static void count(struct perch_actor *self, perch_term number)
{
	if (number != PERCH_SMALL((*count_of(self))++))
		perch_exit(self, PERCH_ATOM("out_of_order"));
}

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	perch_term other, reply;

	if (perch_match(request, "{relay, ~p}", &other))
		return perch_call(self, other, PERCH_OK, PERCH_INFINITY, &reply) ? PERCH_NONE :
										   reply;
	if (perch_match(request, "{exit, ~t}", &other))
		perch_exit(self, other);
	return perch_format(self, "{~i, ~i, ~t}", VERSION, *count_of(self), perch_kept(self));
}

static void block(struct perch_actor *self, perch_term message)
{
	perch_receive_match(self, PERCH_INFINITY, "go_on");
}

static int choke(struct perch_actor *self, perch_term row, void *context)
{
	__builtin_abort();
}

static bool choke_on_one(perch_term message, void *context)
{
	if (message == PERCH_SMALL(1))
		__builtin_abort();
	return false;
}

static int upgrade(struct perch_actor *self, const void *old, size_t size, unsigned int version)
{
	perch_term mood = perch_tuple_at(perch_kept(self), 0), table;

	*count_of(self) = ((const int64_t *)old)[version];
	perch_keep(self, perch_format(self, "{~t, ~i}", mood, VERSION));
	if (mood == PERCH_ATOM("fragile"))
		__builtin_abort();
	if (mood == PERCH_ATOM("picky")) {
		for (int i = 0; i < 3; i++)
			perch_send(self, self->pid, PERCH_SMALL(i));
		perch_receive_if(self, 0, choke_on_one, NULL);
	}
	if (mood == PERCH_ATOM("folding") && !perch_table_new(self, NULL, &table) &&
	    !perch_table_insert(self, table, perch_tuple(self, mood)))
		perch_table_fold(self, table, 0, choke, NULL);
	return mood == PERCH_ATOM("stubborn") || size != (version + 1) * 8 ? -EPROTO : 0;
}

PERCH_BEHAVIOUR(tally, .state_size = sizeof(struct tally), .version = VERSION, .init = init,
		.message = count, .call = on_call, .cast = block,
		.upgrade = MIGRATES ? upgrade : NULL);

static void linger(struct perch_actor *self, perch_term argument)
{
	perch_term asker;

	while (perch_is_pid(asker = perch_receive(self, PERCH_INFINITY)))
		perch_send(self, asker,
			   perch_format(self, "{~i, ~p}", VERSION,
					perch_spawn(self, &tally, PERCH_OK)));
}

PERCH_BEHAVIOUR(lingerer, .run = linger);

static void plant(struct perch_actor *self, perch_term argument)
{
	perch_supervise(self, NULL);
	perch_start_child(self, self->pid, &tally, PERCH_OK,
			  PERCH_CHILD(.name = PERCH_ATOM("leaf")), NULL);
}

PERCH_BEHAVIOUR(tree, .init = plant);
