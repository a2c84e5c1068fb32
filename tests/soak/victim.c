/* Crashes. A supervised victim ends in each way in turn, holding one of everything. */
#include <errno.h>
#include <perch/port.h>
#include <perch/table.h>
#include <stdlib.h>

#include "soak/hand.h"

static void victim_init(struct perch_actor *self, perch_term tormentor)
{
	perch_term table, port, load = cargo(self, 0);

	perch_keep(self, load);
	CHECK(self, !perch_table_new(self, NULL, &table));
	CHECK(self, !perch_table_insert(self, table, perch_tuple(self, PERCH_OK, load)));
	CHECK(self, !perch_datagram_open(self, "127.0.0.1:0", NULL, &port));
	CHECK(self, perch_send_after(self, 3600000, perch_self(self), load) > 0);
	CHECK(self, perch_monitor(self, tormentor));
	CHECK(self, !perch_cast(self, tormentor, perch_self(self)));
}

static int descend(volatile char *above)
{
	volatile char frame[512] = { *above };

	return *above ? 0 : descend(frame) + frame[1];
}

/* The request is the reason with which to end. */
static perch_term victim_call(struct perch_actor *self, perch_term reason)
{
	int *volatile nowhere = (int *)16;

	if (perch_match(reason, "{crash, segv}"))
		*nowhere = 1;
	if (perch_match(reason, "{crash, abort}"))
		abort();
	if (perch_match(reason, "{crash, stack_overflow}"))
		return PERCH_SMALL(descend(&(volatile char){ 0 }));
	if (perch_match(reason, "killed")) {
		perch_kill(self, perch_self(self));
		perch_sleep(self, PERCH_INFINITY);
	}
	if (perch_match(reason, "heap_limit")) {
		perch_set_limits(self, &(struct perch_limits){ .heap_bytes = 1 << 20 });
		while (perch_cons(self, reason, reason))
			;
		return PERCH_OK;
	}
	perch_exit(self, reason);
}

HAND(victim, .init = victim_init, .call = victim_call);

static void tormentor_init(struct perch_actor *self, perch_term id)
{
	struct hand *hand = perch_state(self);
	perch_term supervisor;

	hand_init(self, id);
	/* The first start is no restart. */
	hand->books.restarts = -1;
	CHECK(self,
	      !perch_start_supervisor(self, PERCH_SUPERVISOR(.intensity = 1000), &supervisor));
	CHECK(self, !perch_start_child(self, supervisor, &victim, perch_self(self), NULL, NULL));
}

static void tormentor_cast(struct perch_actor *self, perch_term newborn)
{
	struct hand *hand = perch_state(self);

	CHECK(self, !hand->partner);
	hand->partner = newborn;
	hand->books.restarts++;
}

static void tormentor_message(struct perch_actor *self, perch_term message)
{
	struct hand *hand = perch_state(self);
	perch_term ways, wanted, reason;

	if (!hand_step(self, message, 20) || !hand->partner)
		return;
	ways = perch_format(self, "{{crash, segv}, {crash, abort}, {crash, stack_overflow}, killed,"
				  " heap_limit, {gave_up, <<\"for no reason\">>}}");
	wanted = perch_tuple_at(ways, hand->books.crashes % perch_tuple_size(ways));
	CHECK(self, perch_call(self, hand->partner, wanted, PATIENCE_MS, &reason) == -ESRCH);
	if (!perch_equal(reason, wanted))
		perch_exit(self, perch_format(self, "{wanted, ~t, got, ~t}", wanted, reason));
	hand->partner = PERCH_NONE;
	hand->books.crashes++;
}

HAND(tormentor, .init = tormentor_init, .call = hand_call, .cast = tormentor_cast,
     .message = tormentor_message);
