/* Connections. A listener gives each to a mirror, and diallers check what comes back. */
#include <perch/port.h>

#include "soak/hand.h"

#define FRAMES_MAX 32
#define FRAMED PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LENGTH4)

static void mirror_init(struct perch_actor *self, perch_term port)
{
	CHECK(self, !perch_port_give(self, port, perch_self(self)));
	CHECK(self, !perch_port_activate(self, port, 1));
}

static void mirror_message(struct perch_actor *self, perch_term message)
{
	struct hand *hand = perch_state(self);
	perch_term port, data;

	if (perch_match(message, "{data, ~p, ~t}", &port, &data)) {
		CHECK(self, !perch_port_send(self, port, data));
		CHECK(self, !perch_port_activate(self, port, 1));
		hand->books.frames_echoed++;
	} else {
		perch_stop(self, perch_format(self, "{echoed, ~i}", hand->books.frames_echoed));
	}
}

HAND(mirror, .init = mirror_init, .message = mirror_message);

static void listener_init(struct perch_actor *self, perch_term id)
{
	struct hand *hand = perch_state(self);

	CHECK(self, !perch_listen(self, "127.0.0.1:0", FRAMED, &hand->partner));
	CHECK(self, !perch_port_activate(self, hand->partner, PERCH_ACTIVE_ALWAYS));
}

static perch_term listener_call(struct perch_actor *self, perch_term request)
{
	struct perch_port_info info = { .size = sizeof(info) };
	struct hand *hand = perch_state(self);

	if (request != PERCH_ATOM("address"))
		return hand_call(self, PERCH_ATOM("books"));
	CHECK(self, !perch_port_info(self, hand->partner, &info));
	return perch_atom(info.local);
}

static void listener_message(struct perch_actor *self, perch_term message)
{
	struct hand *hand = perch_state(self);
	perch_term port;
	int64_t frames;

	if (perch_match(message, "{accepted, _, ~p}", &port)) {
		CHECK(self,
		      !perch_spawn_with(self, &mirror, port,
					PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_MONITOR), NULL));
		hand->books.accepted++;
	} else if (perch_match(message, "{'DOWN', _, _, _, {echoed, ~i}}", &frames)) {
		hand->books.hung_up++;
		hand->books.frames_echoed += frames;
	} else {
		perch_exit(self, message);
	}
}

HAND(listener, .init = listener_init, .call = listener_call, .message = listener_message);

static perch_term frame(struct perch_actor *self, int64_t number)
{
	return cargo(self, 16 * (number + 1));
}

/* The pause keeps closed connections from using up the host's port numbers. */
static void dialler_message(struct perch_actor *self, perch_term message)
{
	struct hand *hand = perch_state(self);
	int64_t first = hand->books.frames_sent, end = first + 1 + hand_random(self, FRAMES_MAX);
	perch_term address, port, echo;

	if (!hand_step(self, message, 40))
		return;
	CHECK(self, !perch_call(self, PERCH_ATOM("listener_0"), PERCH_ATOM("address"), PATIENCE_MS,
				&address));
	CHECK(self,
	      !perch_connect(self, perch_atom_name(address, NULL), FRAMED, PATIENCE_MS, &port));
	hand->books.dialled++;
	for (int64_t i = first; i < end; i++)
		CHECK(self, !perch_port_send(self, port, frame(self, i)));
	for (int64_t i = first; i < end; i++) {
		CHECK(self, !perch_port_receive(self, port, 0, PATIENCE_MS, &echo));
		CHECK(self, perch_equal(echo, frame(self, i)));
	}
	hand->books.frames_sent = end;
	CHECK(self, !perch_port_close(self, port));
}

HAND(dialler, .init = hand_init, .call = hand_call, .message = dialler_message);
