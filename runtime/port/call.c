/* Reaching a port: directly on the caller's scheduler, and by a signal on any other. */
#include <unistd.h>

#include <perch/schedule.h>

#include "actor/post.h"
#include "port/internal.h"

static int run(struct port *port, const struct port_method *method, struct port_call *call)
{
	if (!port)
		return -EBADF;
	if (!(method->kinds & port->type->kind))
		return -ENOTSUP;
	if (method->gathers && call->from == port->owner)
		port_follow(port);
	return method->run(port, call);
}

static void take_request(struct sched *sched, struct actor *actor, struct signal *signal)
{
	const perch_term *request = perch_boxed_words(signal->term) + 1;
	struct port_call call = { .from = signal_envelope(signal)->from,
				  .tag = signal_envelope(signal)->tag,
				  .args = { request[1], request[2], request[3] },
				  .reply = PERCH_NIL };
	int err = run(port_of(sched, actor), signal_unpack_pointer(request[0]), &call);

	if (err != PORT_LATER && call.tag != PERCH_NIL)
		actor_answer(sched, call.from, call.tag, err, call.reply);
}

static int post(struct sched *sched, struct envelope envelope, const struct port_method *method,
		const perch_term *args, bool vital)
{
	const perch_term request[] = { PERCH_HEADER(PERCH_KIND_TUPLE, 4),
				       signal_pack_pointer(method), args[0] ?: PERCH_NIL,
				       args[1] ?: PERCH_NIL, args[2] ?: PERCH_NIL };

	envelope.action = take_request;
	if (!vital)
		return signal_emit(sched, SIGNAL_ACTION, &envelope, (uintptr_t)request);
	signal_notify(sched, SIGNAL_ACTION, &envelope, (uintptr_t)request);
	return 0;
}

void port_post(struct sched *sched, perch_term pid, const struct port_method *method)
{
	if (perch_is_local_pid(pid))
		post(sched, (struct envelope){ PERCH_NIL, pid, PERCH_NIL, {} }, method,
		     PORT_ARGS(0), true);
}

static int call_port(struct activation *act, perch_term pid, const struct port_method *method,
		     const perch_term *args, perch_term *reply)
{
	struct sched *sched = activation_sched(act);
	struct port_call call = {
		.from = act->handle.pid,
		.tag = actor_expect(act),
		.args = { args[0] ?: PERCH_NIL, args[1] ?: PERCH_NIL, args[2] ?: PERCH_NIL },
		.reply = PERCH_NIL,
	};
	int err;

	if (!call.tag)
		return -ENOMEM;
	if (actor_route(pid) == (ROUTE_LIVE | sched->id))
		err = run(port_of(sched, actor_of(pid)), method, &call);
	else
		err = post(sched, (struct envelope){ call.from, pid, call.tag, {} }, method, args, false) ?:
			      PORT_LATER;
	if (err == PORT_LATER)
		return actor_await(act, PERCH_INFINITY, method->what, reply);
	actor_unexpect(act);
	if (reply)
		*reply = call.reply;
	return err;
}

/* An owner that nothing holds in place goes to its port, which is how connections spread. */
static int scheduler_to_visit(struct activation *act, perch_term pid)
{
	struct sched *sched = activation_sched(act);
	uint64_t route = actor_route(pid), where = route & ROUTE_OWNER;

	if (where == sched->id || !route_is_live(route) || sched->private ||
	    act->actor->task.flags & (TASK_BOUND | TASK_ANCHORED) ||
	    where >= load_relaxed(&sched_pool.online) ||
	    !actor_find_bond(act->actor, BOND_LINK, pid))
		return -1;
	return (int)where;
}

int port_call(struct perch_actor *self, perch_term pid, const struct port_method *method,
	      const perch_term *args, perch_term *reply)
{
	struct activation *act;
	int where, err;

	if (!perch_is_local_pid(pid))
		return -EBADF;
	act = actor_enter(self);
	where = method->gathers ? scheduler_to_visit(act, pid) : -1;
	if (unlikely(where >= 0)) {
		actor_leave(act);
		perch_bind(self, where);
		actor_enter(self);
		act->actor->task.flags &= ~TASK_BOUND;
	}
	err = call_port(act, pid, method, args, reply);
	return actor_return(act, err);
}

int port_open(struct activation *act, const struct port_type *type, int fd,
	      const struct perch_port_options *options, perch_term *pid)
{
	struct sched *sched = activation_sched(act);
	int err = port_new(sched, type, fd, options, act->handle.pid,
			   sched->private ? balance_place() : sched->id, pid);

	if (err && fd >= 0)
		close(fd);
	return err;
}

static int close_port(struct port *port, struct port_call *call)
{
	perch_term caller = call->tag == PERCH_NIL ? port->owner : call->from;
	/* With nothing to linger for, the caller may count on the descriptor being closed. */
	bool prompt = call->tag != PERCH_NIL && !port->output.size && !port->working &&
		      port->type->kind != PORT_PROGRAM;

	if (prompt)
		port->closer = (struct port_waiter){ .from = call->from, .tag = call->tag };
	port_unlink(port, caller);
	actor_end(port->sched, port->actor, PERCH_NORMAL);
	return prompt ? PORT_LATER : 0;
}

static const struct port_method close_method = { close_port, PORT_ANY, false, "close" };

int perch_port_close(struct perch_actor *self, perch_term port)
{
	return port_call(self, port, &close_method, PORT_ARGS(0), NULL);
}

int port_complete(struct perch_actor *self, perch_term *pid, const struct port_method *method,
		  const perch_term *args)
{
	int err = port_call(self, *pid, method, args, NULL);
	struct activation *act;

	if (!err)
		return 0;
	act = actor_enter(self);
	port_post(activation_sched(act), *pid, &close_method);
	actor_leave(act);
	*pid = PERCH_NONE;
	return err;
}

int port_open_with(struct perch_actor *self, const struct port_type *type,
		   const struct perch_port_options *options, const struct port_method *method,
		   const perch_term *args, perch_term *port)
{
	struct perch_port_options copy;
	perch_term pid = PERCH_NONE;
	int err = port_options(&copy, options);

	if (!err) {
		struct activation *act = actor_enter(self);

		err = actor_return(act, port_open(act, type, -1, &copy, &pid));
	}
	if (!err)
		err = port_complete(self, &pid, method, args);
	*port = pid;
	return err;
}
