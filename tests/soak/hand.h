/*
 * The soak's lasting actors are hands. Each works from the call "run" or "stroll" until "halt",
 * and keeps books that the call "books" shows. One that sees anything amiss ends, and the mill too.
 */
#ifndef TESTS_SOAK_HAND_H
#define TESTS_SOAK_HAND_H

#include <perch/perch.h>

#define PATIENCE_MS 60000
#define NODES 2
#define TALKERS_PER_NODE 8
#define TALKERS (NODES * TALKERS_PER_NODE)

/* clang-format off */
#define ENTRIES(X)								\
	X(sent) X(received) X(sent_abroad) X(bursts) X(bursts_answered)		\
	X(moves) X(stalls) X(timers_set) X(timers_fired)			\
	X(increments) X(counted) X(rows_put) X(rows_taken)			\
	X(dialled) X(accepted) X(hung_up) X(frames_sent) X(frames_echoed)	\
	X(crashes) X(restarts)
/* clang-format on */

#define ENTRY_FIELD(name) int64_t name;

struct hand {
	int64_t id;
	unsigned int seed;
	bool working, strolling, timer_set, refuses_upgrade;
	perch_term partner;
	int64_t sent_to[TALKERS], received_from[TALKERS];
	struct {
		ENTRIES(ENTRY_FIELD)
	} books;
};

#define HAND(id, ...) \
	PERCH_BEHAVIOUR(id, .state_size = sizeof(struct hand), .upgrade = hand_upgrade, __VA_ARGS__)

#define CHECK(self, condition)                                                                \
	do {                                                                                  \
		if (!(condition))                                                             \
			perch_exit(self, perch_format(self, "{broken, ~s, ~i, ~s}", __FILE__, \
						      __LINE__, #condition));                 \
	} while (0)

extern struct perch_behaviour talker, teller, listener, dialler, tormentor;

void hand_init(struct perch_actor *self, perch_term id);
perch_term hand_call(struct perch_actor *self, perch_term request);
int hand_upgrade(struct perch_actor *self, const void *old, size_t size, unsigned int version);

/* Whether @message asks for a step of work. If so, the next is asked for in @pause_ms. */
bool hand_step(struct perch_actor *self, perch_term message, int64_t pause_ms);

unsigned int hand_random(struct perch_actor *self, unsigned int below);

/* A term that depends on @number alone. Its shape and size vary, to take every way of sending. */
perch_term cargo(struct perch_actor *self, int64_t number);

#endif
