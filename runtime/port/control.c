/* The calls that suit any kind of port: activating it, handing it over and describing it. */
#include <limits.h>
#include <string.h>

#include "actor/post.h"
#include "actor/quota.h"
#include "port/address.h"
#include "port/internal.h"

static int activate(struct port *port, struct port_call *call)
{
	int64_t count = perch_small_value(call->args[0]);

	port->credit = (int)(count > 0 ? min(count + max(port->credit, 0), (int64_t)INT_MAX) :
					 count);
	port->reading |= count != 0;
	port_pump(port);
	port_touch(port);
	return 0;
}

int perch_port_activate(struct perch_actor *self, perch_term port, int count)
{
	static const struct port_method method = { activate, PORT_ANY & ~PORT_FILE, true, "port" };

	if (count < PERCH_ACTIVE_ALWAYS)
		return -EINVAL;
	return port_call(self, port, &method, PORT_ARGS(PERCH_SMALL(count)), NULL);
}

void port_unlink(struct port *port, perch_term peer)
{
	struct envelope envelope = { port->pid, peer, PERCH_SMALL(0), {} };

	if (actor_drop_bond(port->sched, port->actor, BOND_LINK, peer))
		signal_notify(port->sched, SIGNAL_UNLINK, &envelope, PERCH_NIL);
}

/* Copies the messages, which come newest first, into @copies, oldest first. */
static int copy_messages(struct sched *sched, perch_term messages, struct signal **copies)
{
	struct signal *copy;
	perch_term message;

	perch_list_for_each(message, messages) {
		if (signal_new(sched, SIGNAL_MESSAGE, NULL, message, &copy))
			return -ENOMEM;
		copy->next = *copies;
		*copies = copy;
	}
	return 0;
}

static int link_owner(struct port *port, perch_term owner)
{
	if (!perch_alive(owner))
		return -ESRCH;
	if (owner == port->owner)
		return 0;
	if (!actor_find_bond(port->actor, BOND_LINK, owner) &&
	    actor_add_bond(port->sched, port->actor, BOND_LINK, owner, PERCH_NIL, PERCH_NIL))
		return -ENOMEM;
	port_unlink(port, port->owner);
	port_unanchor(port);
	port->owner = owner;
	port->has_told = false;
	signal_notify(port->sched, SIGNAL_LINK,
		      &(struct envelope){ port->pid, owner, PERCH_NIL, {} }, PERCH_NIL);
	return 0;
}

/* The old owner's messages pass through the port, so that the later ones cannot overtake them. */
static int give(struct port *port, struct port_call *call)
{
	struct signal *copies = NULL, *following;
	int err = copy_messages(port->sched, call->args[1], &copies) ?:
			  link_owner(port, call->args[0]);

	for (; copies; copies = following) {
		following = copies->next;
		port->has_told = true;
		if (err)
			signal_free(port->sched, copies);
		else
			signal_post(port->sched, port->owner, copies);
	}
	return err;
}

/* Answers whether the caller may have messages to pass on; if so, it gets no more. */
static int pause_port(struct port *port, struct port_call *call)
{
	bool pausing = call->from == port->owner;

	port->paused |= pausing;
	call->reply = pausing ? perch_bool(port->has_told) : PERCH_UNDEFINED;
	return 0;
}

static int resume_port(struct port *port, struct port_call *call __maybe_unused)
{
	port->paused = false;
	port_touch(port);
	return 0;
}

/* An accepted connection stays with whoever it was given to, and so does the news of it. */
static bool is_input_of(const struct signal *signal, perch_term port)
{
	perch_term what = perch_tuple_at(signal->term, 0);

	return signal->kind == SIGNAL_MESSAGE && perch_tuple_at(signal->term, 1) == port &&
	       (what == PERCH_ATOM("data") || what == PERCH_ATOM("datagram") ||
		what == PERCH_ATOM("closed") || what == PERCH_ERROR ||
		what == PERCH_ATOM("exit_status") || what == PERCH_ATOM("passive"));
}

static perch_term list_input(struct perch_actor *self, perch_term port)
{
	struct activation *act = actor_enter(self);
	perch_term list = PERCH_NIL;

	for (struct signal *signal = act->actor->mailbox.head; signal; signal = signal->next)
		if (is_input_of(signal, port))
			list = perch_cons(self, perch_copy(self, signal->term), list);
	actor_leave(act);
	return list;
}

static void drop_input(struct sched *sched, struct actor *actor, perch_term port)
{
	for (struct signal **link = &actor->mailbox.head; *link;) {
		struct signal *signal = *link;

		if (is_input_of(signal, port)) {
			mailbox_unlink(&actor->mailbox, link);
			actor_dequeued(sched, actor, signal);
			signal_free(sched, signal);
		} else {
			link = &signal->next;
		}
	}
}

int perch_port_give(struct perch_actor *self, perch_term port, perch_term owner)
{
	static const struct port_method pause = { pause_port, PORT_ANY, false, "port" },
					hand_over = { give, PORT_ANY, false, "port" },
					resume = { resume_port, PORT_ANY, false, "port" };
	perch_term told = PERCH_UNDEFINED, messages;
	struct activation *act;
	int err = 0;

	if (!perch_is_local_pid(owner) || owner == port)
		return -EINVAL;
	if (owner != perch_self(self))
		err = port_call(self, port, &pause, PORT_ARGS(0), &told);
	if (err)
		return err;
	messages = told == PERCH_TRUE ? list_input(self, port) : PERCH_NIL;
	err = messages ? port_call(self, port, &hand_over, PORT_ARGS(owner, messages), NULL) :
			 -ENOMEM;
	act = actor_enter(self);
	if (!err && messages != PERCH_NIL)
		drop_input(activation_sched(act), act->actor, port);
	if (told != PERCH_UNDEFINED)
		port_post(activation_sched(act), port, &resume);
	return actor_return(act, err);
}

static int describe(struct port *port, struct port_call *call)
{
	struct perch_port_info info = {
		.owner = port->owner,
		.scheduler = (int)port->sched->id,
		.os_pid = port->os_pid,
		.received = port->received,
		.sent = port->sent,
		.buffered_input = port->type->kind & PORT_STREAM ? input_size(&port->input) : 0,
		.buffered_output = port->output.size,
	};
	struct term_blob *blob = term_blob_new(sizeof(info));
	union port_binary room;
	struct address address;

	if (!blob)
		return -ENOMEM;
	if (!address_of_socket(port->handle.fd, false, &address)) {
		address_format(&address, info.local);
		info.local_port = address_port(&address);
	}
	if (!address_of_socket(port->handle.fd, true, &address))
		address_format(&address, info.peer);
	memcpy(blob->data, &info, sizeof(info));
	actor_answer(port->sched, call->from, call->tag, 0,
		     port_binary(&room, blob, blob->data, sizeof(info)));
	term_blob_put(blob);
	return PORT_LATER;
}

int perch_port_info(struct perch_actor *self, perch_term port, struct perch_port_info *info)
{
	static const struct port_method method = { describe, PORT_ANY, false, "port" };
	size_t size = info->size;
	perch_term reply;
	int err = size < sizeof(size) ? -EINVAL :
					port_call(self, port, &method, PORT_ARGS(0), &reply);

	if (err)
		return err;
	if (perch_binary_size(reply) != sizeof(*info))
		return -ENOMEM;
	memcpy(info, perch_binary_data(reply), min(size, sizeof(*info)));
	info->size = size;
	return 0;
}
