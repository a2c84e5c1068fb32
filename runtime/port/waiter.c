/* Who gets a port's input: the callers that wait for it, in order, and then the owner. */
#include <string.h>

#include "actor/post.h"
#include "port/internal.h"

/* Items in one go; the rest follow in the next poll. */
#define PUMP_MAX 256
#define RETRY_MS 10

int port_wait(struct port *port, enum port_queue queue, const struct port_call *call,
	      int64_t timeout_ms)
{
	const perch_term args[] = { PERCH_HEADER(PERCH_KIND_TUPLE, 3), call->args[0], call->args[1],
				    call->args[2] };
	struct port_waiter *waiter = mem_alloc(sizeof(*waiter));

	if (!waiter ||
	    signal_new(port->sched, SIGNAL_MESSAGE, NULL, (uintptr_t)args, &waiter->copy)) {
		mem_free(waiter);
		return -ENOMEM;
	}
	waiter->from = call->from;
	waiter->tag = call->tag;
	waiter->deadline = timeout_ms < 0 ? PORT_NEVER : port_deadline(clock_now_ns(), timeout_ms);
	list_add_tail(&waiter->node, &port->waiters[queue]);
	port_touch_at(port, waiter->deadline);
	port_touch(port);
	return PORT_LATER;
}

static void dismiss(struct port *port, struct port_waiter *waiter)
{
	list_del(&waiter->node);
	signal_free(port->sched, waiter->copy);
	mem_free(waiter);
}

void port_answer(struct port *port, struct port_waiter *waiter, int error, perch_term reply)
{
	actor_answer(port->sched, waiter->from, waiter->tag, error, reply);
	dismiss(port, waiter);
}

void port_answer_all(struct port *port, enum port_queue queue, int error, perch_term reply)
{
	struct port_waiter *waiter, *following;

	list_for_each_entry_safe(waiter, following, &port->waiters[queue], node)
		port_answer(port, waiter, error, reply);
}

void port_expire(struct port *port)
{
	struct port_waiter *waiter, *following;

	for (int queue = 0; queue < PORT_QUEUES; queue++) {
		list_for_each_entry_safe(waiter, following, &port->waiters[queue], node) {
			if (waiter->deadline <= port->sched->now)
				port_answer(port, waiter, -ETIMEDOUT, PERCH_NIL);
			else
				port_touch_at(port, waiter->deadline);
		}
	}
}

void port_opened(struct port *port, int error)
{
	port->opening = error;
	port_answer_all(port, PORT_READERS, error, PERCH_NIL);
	port_touch(port);
}

static bool serve_reader(struct port *port, struct port_waiter *reader)
{
	int err = perch_alive(reader->from) ? port->type->hand_out(port, reader) : 0;

	if (!err)
		dismiss(port, reader);
	else if (err != -EAGAIN)
		port_answer(port, reader, err, PERCH_NIL);
	return err != -EAGAIN;
}

static bool serve_owner(struct port *port)
{
	int err = port->type->hand_out(port, NULL);

	if (err == -ENOMEM)
		port_touch_at(port, port_deadline(port->sched->now, RETRY_MS));
	if (err)
		return false;
	if (port->credit > 0 && !--port->credit && port->options.flags & PERCH_PORT_TELL_PASSIVE)
		port_notify(port, NULL, PERCH_ATOM("passive"), PERCH_NONE);
	port_follow(port);
	return true;
}

void port_pump(struct port *port)
{
	if (port->opening || !port->io || !port->type->hand_out)
		return;
	for (int left = PUMP_MAX; left; left--) {
		struct port_waiter *reader = port_first(port, PORT_READERS);

		if (!port_in_demand(port) ||
		    !(reader ? serve_reader(port, reader) : serve_owner(port)))
			return;
	}
	port_touch(port);
}

int port_read(struct port *port, struct port_call *call)
{
	int err = port_wait(port, PORT_READERS, call, perch_small_value(call->args[0]));

	port->reading = true;
	port_pump(port);
	return err;
}

static int send_tuple(struct port *port, const struct port_waiter *reader, perch_term *tuple,
		      bool vital)
{
	struct envelope envelope = { port->pid, reader ? reader->from : port->owner,
				     reader ? reader->tag : PERCH_NIL, .error = 0 };
	const struct envelope *addressed = reader ? &envelope : NULL;
	enum signal_kind kind = reader ? SIGNAL_REPLY : SIGNAL_MESSAGE;
	struct signal *signal;

	tuple[0] = PERCH_HEADER(PERCH_KIND_TUPLE, 2 + !!tuple[3] + !!tuple[4]);
	if (signal_new(port->sched, kind, addressed, (uintptr_t)tuple, &signal))
		signal = vital ? signal_new_vital(port->sched, kind, addressed, (uintptr_t)tuple) :
				 NULL;
	if (!signal)
		return -ENOMEM;
	port->has_told |= !reader;
	signal_post(port->sched, envelope.to, signal);
	return 0;
}

int port_tell(struct port *port, const struct port_waiter *reader, perch_term what, perch_term a,
	      perch_term b)
{
	return send_tuple(port, reader, (perch_term[]){ 0, what, port->pid, a, b }, false);
}

void port_notify(struct port *port, const struct port_waiter *reader, perch_term what, perch_term a)
{
	send_tuple(port, reader, (perch_term[]){ 0, what, port->pid, a, PERCH_NONE }, true);
}

perch_term port_reason(int error)
{
	const char *name = strerrorname_np(-error) ?: "unknown";
	char lower[32];
	size_t size;

	for (size = 0; name[size] && size < sizeof(lower); size++)
		lower[size] = (char)(name[size] | 0x20); /* in any locale; digits have that bit */
	return term_atom(lower, size, true) ?: PERCH_ERROR;
}

perch_term port_binary(union port_binary *room, struct term_blob *blob, const void *data,
		       size_t size)
{
	if (size <= TERM_INLINE_BYTES)
		memcpy(term_inline_bits(room->words, size * 8), data, size);
	else
		room->shared = (struct term_shared){ TERM_SHARED_HEADER, size * 8, data, blob,
						     NULL };
	return (uintptr_t)room;
}
