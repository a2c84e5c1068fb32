/*
 * The actor that moves a peer's queue to the port, and sends ticks. While it waits for the port
 * the next batch gathers, and the reader goes on, so two full nodes cannot block each other.
 */
#include <string.h>

#include "dist/connection.h"

/* As Erlang does, so that a peer with the same tick time hears of us well before it. */
#define TICKS_PER_TIMEOUT 4

struct writer {
	struct peer *peer;
	perch_term port;
	int64_t tick_interval_ms;
	bool wrote; /* since the last tick was due */
};

static void write_out(struct perch_actor *self, perch_term iodata)
{
	struct writer *writer = perch_state(self);
	int error = iodata ? perch_port_send(self, writer->port, iodata) : -ENOMEM;

	if (error)
		perch_exit(self, perch_string(self, strerror(-error)));
}

static void flush(struct perch_actor *self)
{
	struct writer *writer = perch_state(self);
	struct activation *act = actor_enter(self);
	struct peer *peer = writer->peer;
	struct frame_chunk *chunks = NULL;
	struct signal *waiters = NULL;
	perch_term iodata;

	peer_lock(peer);
	if (peer->writer == self->pid) {
		chunks = frame_queue_take(&peer->output);
		waiters = peer->waiters;
		peer->waiters = NULL;
		peer->writer_told = false;
	}
	peer_unlock(activation_sched(act), peer);
	iodata = frame_queue_to_iodata(&self->heap, chunks);
	peer_post_all(activation_sched(act), waiters);
	actor_leave(act);
	if (iodata != PERCH_NIL) {
		writer->wrote = true;
		write_out(self, iodata);
	}
}

static void schedule_tick(struct perch_actor *self)
{
	struct writer *writer = perch_state(self);

	writer->wrote = false;
	if (perch_send_after(self, writer->tick_interval_ms, self->pid, PERCH_ATOM("tick")) < 0)
		perch_exit(self, PERCH_ATOM("enomem"));
}

static void init(struct perch_actor *self, perch_term argument)
{
	struct writer *writer = perch_state(self);

	writer->port = perch_tuple_at(argument, 0);
	writer->peer = peer_find(perch_tuple_at(argument, 1));
	writer->tick_interval_ms = perch_small_value(perch_tuple_at(argument, 2)) /
				   TICKS_PER_TIMEOUT;
	schedule_tick(self);
}

static void on_message(struct perch_actor *self, perch_term message)
{
	static const unsigned char tick[DIST_LENGTH_BYTES];
	struct writer *writer = perch_state(self);

	if (message != PERCH_ATOM("tick")) {
		flush(self);
		return;
	}
	if (!writer->wrote)
		write_out(self, perch_binary(self, tick, sizeof(tick)));
	schedule_tick(self);
}

static perch_term on_call(struct perch_actor *self, perch_term request __maybe_unused)
{
	flush(self);
	return PERCH_OK;
}

const struct perch_behaviour dist_writer = {
	.size = sizeof(dist_writer),
	.name = "node_writer",
	.state_size = sizeof(struct writer),
	.init = init,
	.call = on_call,
	.message = on_message,
};
