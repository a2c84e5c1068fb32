/* Tables. Tellers share counters, and fill and empty the same tables, which grow and shrink. */
#include <errno.h>
#include <perch/table.h>

#include "soak/hand.h"

#define COUNTERS 16
#define ROWS_MAX 2000

/* No key is used twice, so whatever a table keeps of a deleted one adds up. */
static perch_term key_of(struct perch_actor *self, const struct hand *hand, int64_t number)
{
	return perch_tuple(self, PERCH_SMALL(number), PERCH_SMALL(hand->id));
}

static perch_term row_of(struct perch_actor *self, const struct hand *hand, int64_t number)
{
	return perch_tuple(self, key_of(self, hand, number), cargo(self, number));
}

static void increment(struct perch_actor *self, struct hand *hand)
{
	perch_term key = PERCH_SMALL(hand_random(self, COUNTERS));

	CHECK(self, !perch_table_update_counter(self, PERCH_ATOM("counters"), key, PERCH_SMALL(1),
						perch_tuple(self, key, PERCH_SMALL(0)), NULL));
	hand->books.increments++;
}

static void fill_and_empty(struct perch_actor *self, struct hand *hand, perch_term table)
{
	int64_t count = 1 + hand_random(self, hand->strolling ? ROWS_MAX / 10 : ROWS_MAX);
	perch_term rows, mine;
	uint64_t found;

	for (int64_t i = 0; i < count; i++) {
		rows = row_of(self, hand, hand->books.rows_put++);
		CHECK(self, !perch_table_insert_new(self, table, rows));
		increment(self, hand);
	}
	mine = perch_format(self, "[{{{'_', ~i}, '_'}, [], [true]}]", hand->id);
	CHECK(self,
	      !perch_table_select_count(self, table, mine, &found) && (int64_t)found == count);
	for (int64_t i = 0; i < count; i++) {
		int64_t number = hand->books.rows_taken++;

		CHECK(self, !perch_table_take(self, table, key_of(self, hand, number), &rows));
		CHECK(self, perch_equal(rows, perch_list(self, row_of(self, hand, number))));
	}
}

static void on_message(struct perch_actor *self, perch_term message)
{
	static const char *const shared[] = { "set", "ordered_set", "bag" };
	struct hand *hand = perch_state(self);
	perch_term table;

	if (!hand_step(self, message, 20))
		return;
	if (hand_random(self, 8)) {
		fill_and_empty(self, hand, perch_atom(shared[hand_random(self, 3)]));
		return;
	}
	CHECK(self, !perch_table_new(self, NULL, &table));
	fill_and_empty(self, hand, table);
	CHECK(self, !perch_table_insert(self, table, row_of(self, hand, 0)));
	CHECK(self, !perch_table_drop(self, table));
}

HAND(teller, .init = hand_init, .call = hand_call, .message = on_message);
