/* What all hands have in common. */
#include "soak/hand.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define STROLL_FACTOR 8

void hand_init(struct perch_actor *self, perch_term id)
{
	struct hand *hand = perch_state(self);

	hand->id = perch_small_value(id);
	hand->seed = hand->id;
}

unsigned int hand_random(struct perch_actor *self, unsigned int below)
{
	struct hand *hand = perch_state(self);

	return rand_r(&hand->seed) % below;
}

static void ask_for_step(struct perch_actor *self, int64_t pause_ms)
{
	struct hand *hand = perch_state(self);

	CHECK(self, perch_send_after(self, pause_ms, perch_self(self), PERCH_ATOM("step")) > 0);
	hand->timer_set = true;
	hand->books.timers_set++;
}

bool hand_step(struct perch_actor *self, perch_term message, int64_t pause_ms)
{
	struct hand *hand = perch_state(self);

	CHECK(self, message == PERCH_ATOM("step") && hand->timer_set);
	hand->timer_set = false;
	hand->books.timers_fired++;
	if (hand->working)
		ask_for_step(self, hand->strolling ? STROLL_FACTOR * pause_ms : pause_ms);
	return hand->working;
}

#define PUT_ENTRY(name) \
	books = perch_map_put(self, books, PERCH_ATOM(#name), PERCH_SMALL(hand->books.name));

perch_term hand_call(struct perch_actor *self, perch_term request)
{
	struct hand *hand = perch_state(self);
	perch_term books = perch_format(self, "#{}");

	if (request != PERCH_ATOM("books")) {
		hand->working = request != PERCH_ATOM("halt");
		hand->strolling = request == PERCH_ATOM("stroll");
	}
	if (hand->working && !hand->timer_set)
		ask_for_step(self, 0);
	ENTRIES(PUT_ENTRY)
	return books;
}

int hand_upgrade(struct perch_actor *self, const void *old, size_t size, unsigned int version)
{
	const struct hand *hand = old;

	memcpy(perch_state(self), old, size);
	return hand->refuses_upgrade ? -EPROTO : 0;
}

static perch_term bytes(struct perch_actor *self, int64_t number, size_t size)
{
	void *data;
	perch_term binary = perch_binary_new(self, size, &data);

	CHECK(self, binary);
	memset(data, (unsigned char)number, size);
	return binary;
}

perch_term cargo(struct perch_actor *self, int64_t number)
{
	if (number % 4099 == 0)
		return bytes(self, number, 200000);
	switch (number % 16) {
	case 0:
		return bytes(self, number, number % 2003);
	case 1:
		return perch_format(self, "[~i, {a, 1.5}, \"text\"]", number);
	case 2:
		return perch_format(self, "#{number => ~i, bytes => ~t}", number,
				    bytes(self, number, 100));
	default:
		return PERCH_SMALL(number);
	}
}
