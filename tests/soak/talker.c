/*
 * Messages and migrations. Talkers on both nodes send each other bursts of numbered messages, which
 * must arrive once, whole and in order, while both ends move between schedulers and threads.
 */
#include <stdio.h>
#include <unistd.h>

#include "soak/hand.h"

#define BURSTS_IN_FLIGHT 4
#define BURST_MAX 200
#define STALL_US 5000

static perch_term address(struct perch_actor *self, int64_t id)
{
	char name[32], node[32];

	snprintf(name, sizeof(name), "talker_%d", (int)id);
	snprintf(node, sizeof(node), "soak@127.0.0.%d", (int)(id / TALKERS_PER_NODE + 1));
	return perch_tuple(self, perch_atom(name), perch_atom(node));
}

/* One burst in eight may go to any node. */
static int64_t choose_peer(struct perch_actor *self, struct hand *hand)
{
	if (!hand_random(self, 8))
		return hand_random(self, TALKERS);
	return hand->id - hand->id % TALKERS_PER_NODE + hand_random(self, TALKERS_PER_NODE);
}

static void move(struct perch_actor *self, struct hand *hand)
{
	int from = perch_scheduler(self);
	int to = hand_random(self, 64) ? (int)hand_random(self, perch_schedulers()) :
					 PERCH_PRIVATE_THREAD;

	CHECK(self, !perch_bind(self, to) && perch_scheduler(self) == to);
	hand->books.moves += from != to;
}

static void send_burst(struct perch_actor *self, struct hand *hand)
{
	int64_t peer = choose_peer(self, hand), count = 1 + hand_random(self, BURST_MAX);
	int64_t move_at = hand_random(self, 8 * BURST_MAX);
	perch_term to = address(self, peer), me = PERCH_SMALL(hand->id);

	for (int64_t i = 0; i < count; i++) {
		int64_t number = ++hand->sent_to[peer];

		if (i == move_at)
			move(self, hand);
		CHECK(self,
		      !perch_cast(self, to,
				  perch_tuple(self, me, PERCH_SMALL(number), cargo(self, number))));
	}
	CHECK(self, !perch_cast(self, to, perch_format(self, "{over, ~t}", me)));
	if (move_at < count)
		CHECK(self, !perch_bind(self, PERCH_ANY_SCHEDULER));
	hand->books.bursts++;
	hand->books.sent += count;
	if (peer / TALKERS_PER_NODE != hand->id / TALKERS_PER_NODE)
		hand->books.sent_abroad += count;
}

static void on_cast(struct perch_actor *self, perch_term message)
{
	struct hand *hand = perch_state(self);
	int64_t peer, number;
	perch_term load;

	if (perch_match(message, "{~i, ~i, ~t}", &peer, &number, &load)) {
		CHECK(self, number == ++hand->received_from[peer]);
		CHECK(self, perch_equal(load, cargo(self, number)));
		hand->books.received++;
	} else if (perch_match(message, "{over, ~i}", &peer)) {
		CHECK(self, !perch_cast(self, address(self, peer), PERCH_ATOM("more")));
	} else {
		CHECK(self, message == PERCH_ATOM("more"));
		hand->books.bursts_answered++;
		if (hand->working && !hand->strolling)
			send_burst(self, hand);
	}
}

static void on_message(struct perch_actor *self, perch_term message)
{
	struct hand *hand = perch_state(self);

	if (!hand_step(self, message, 100))
		return;
	while (hand->books.bursts - hand->books.bursts_answered < BURSTS_IN_FLIGHT)
		send_burst(self, hand);
	/* Long enough to lose the scheduler to a stand-in. */
	if (!hand_random(self, 16)) {
		usleep(STALL_US);
		hand->books.stalls++;
	}
}

HAND(talker, .init = hand_init, .call = hand_call, .cast = on_cast, .message = on_message);
