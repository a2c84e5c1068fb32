/* The soak's workload. Its argument is the number of its node, and it passes calls to its hands. */
#include <malloc.h>
#include <perch/table.h>
#include <stdio.h>

#include "soak/hand.h"

static void hire(struct perch_actor *self, const struct perch_behaviour *trade, int64_t first,
		 int count)
{
	for (int64_t id = first; id < first + count; id++) {
		perch_term pid;
		char name[32];

		snprintf(name, sizeof(name), "%s_%d", trade->name, (int)id);
		CHECK(self, !perch_spawn_with(self, trade, PERCH_SMALL(id),
					      PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_LINK |
									   PERCH_SPAWN_WAIT,
								  .name = perch_atom(name)),
					      &pid));
		perch_keep(self, perch_cons(self, pid, perch_kept(self)));
	}
}

static void make_table(struct perch_actor *self, const char *name, enum perch_table_type type)
{
	CHECK(self, !perch_table_new(self,
				     PERCH_TABLE_OPTIONS(.name = perch_atom(name), .type = type,
							 .access = PERCH_TABLE_PUBLIC,
							 .flags = PERCH_TABLE_NAMED),
				     NULL));
}

static void on_init(struct perch_actor *self, perch_term node)
{
	make_table(self, "counters", PERCH_TABLE_SET);
	make_table(self, "set", PERCH_TABLE_SET);
	make_table(self, "ordered_set", PERCH_TABLE_ORDERED_SET);
	make_table(self, "bag", PERCH_TABLE_BAG);
	perch_keep(self, PERCH_NIL);
	hire(self, &talker, perch_small_value(node) * TALKERS_PER_NODE, TALKERS_PER_NODE);
	hire(self, &teller, 0, 4);
	hire(self, &listener, 0, 1);
	hire(self, &dialler, 0, 2);
	hire(self, &tormentor, 0, 2);
}

static int add_counter(struct perch_actor *self, perch_term row, void *context)
{
	struct hand *hand = perch_state(self);

	hand->books.counted += perch_small_value(perch_tuple_at(row, 1));
	return 0;
}

/* The books of every hand, and the mill's own. */
static perch_term tell_hands(struct perch_actor *self, perch_term request)
{
	struct hand *hand = perch_state(self);
	perch_term all, pid, books;

	hand->books.counted = 0;
	CHECK(self, !perch_table_fold(self, PERCH_ATOM("counters"), 0, add_counter, NULL));
	all = perch_list(self, hand_call(self, PERCH_ATOM("books")));
	perch_list_for_each(pid, perch_kept(self)) {
		CHECK(self, !perch_call(self, pid, request, PATIENCE_MS, &books));
		all = perch_cons(self, books, all);
	}
	return all;
}

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	struct hand *hand = perch_state(self);
	perch_term argument;

	if (perch_match(request, "{connect, ~a}", &argument))
		return PERCH_SMALL(perch_node_ping(self, argument, PATIENCE_MS));
	if (perch_match(request, "{disconnect, ~a}", &argument))
		return PERCH_SMALL(perch_node_disconnect(self, argument));
	if (perch_match(request, "{refuse_upgrade, ~a}", &argument)) {
		hand->refuses_upgrade = argument == PERCH_TRUE;
		return PERCH_OK;
	}
	if (perch_match(request, "malloc")) {
		struct mallinfo2 info = mallinfo2();

		return perch_uint(self, info.uordblks + info.hblkhd);
	}
	return tell_hands(self, request);
}

HAND(mill, .init = on_init, .call = on_call);
