/* The life of a port: its start, its moves after its owner, and its end. */
#include <unistd.h>

#include <perch/link.h>
#include <perch/schedule.h>

#include "actor/post.h"
#include "actor/system.h"
#include "os/options.h"
#include "port/internal.h"

#define DEFAULT_MAX_FRAME ((size_t)16 << 20)
#define DEFAULT_HIGH_WATER ((size_t)256 << 10)
#define DEFAULT_LINGER_MS 30000
#define KNOWN_FLAGS (PERCH_PORT_STDERR * 2 - 1)
#define CANCEL_AGAIN_MS 50

_Atomic size_t port_count;

int port_options(struct perch_port_options *options, const struct perch_port_options *given)
{
	if (options_copy(options, sizeof(*options), given) || options->flags & ~KNOWN_FLAGS ||
	    options->framing > PERCH_FRAME_LENGTH4 || options->max_frame > PORT_FRAME_MAX)
		return -EINVAL;
	options->max_frame = options->max_frame ?: DEFAULT_MAX_FRAME;
	options->high_water = options->high_water ?: DEFAULT_HIGH_WATER;
	options->send_timeout_ms = options->send_timeout_ms ?: PERCH_INFINITY;
	options->idle_timeout_ms = options->idle_timeout_ms ?: PERCH_INFINITY;
	options->linger_ms = options->linger_ms ?: DEFAULT_LINGER_MS;
	return 0;
}

void port_touch_at(struct port *port, uint64_t deadline)
{
	int64_t ns;

	if (deadline >= port->deadline || !port->io)
		return;
	ns = max((int64_t)(deadline - port->sched->now), (int64_t)0);
	port->deadline = deadline;
	timer_cancel(&port->timer);
	timer_set(&port->sched->wheel, &port->timer, DIV_ROUND_UP(ns, NSEC_PER_MSEC));
}

static void time_out(struct sched *sched __maybe_unused, struct timer *timer)
{
	struct port *port = container_of(timer, struct port, timer);

	port->deadline = PORT_NEVER;
	port_expire(port);
	port_touch(port);
}

static void attach(struct port *port)
{
	port->io = port->sched->io;
	port->destination = -1;
	port->active_at = port->active_at ?: port->sched->now;
	list_add(&port->node, &port->io->ports);
	port_expire(port);
	port_touch(port);
}

void port_detach(struct port *port)
{
	timer_cancel(&port->timer);
	port->deadline = PORT_NEVER;
	list_del(&port->node);
	io_undefer(port->io, &port->chore);
	port->io = NULL;
}

/* Cancels every operation. Returns whether the kernel, or a job, still refers to the port. */
static bool quiesce(struct port *port)
{
	struct io_op *ops[] = { &port->in, &port->out, port->extra_op };
	bool busy = port->working;

	for (size_t i = 0; i < ARRAY_SIZE(ops); i++) {
		if (ops[i] && io_busy(ops[i])) {
			io_cancel(port->io, ops[i]);
			busy = true;
		}
	}
	if (busy)
		port_touch_at(port, port_deadline(port->sched->now, CANCEL_AGAIN_MS));
	return busy;
}

static void destroy(struct port *port)
{
	port_detach(port);
	if (port->type->destroy)
		port->type->destroy(port);
	if (port->handle.fd >= 0)
		close(port->handle.fd);
	if (port->closer.tag)
		actor_answer(port->sched, port->closer.from, port->closer.tag, 0, PERCH_OK);
	input_consume(&port->input, input_size(&port->input));
	output_consume(&port->output, port->output.size);
	mem_free(port);
	atomic_fetch_sub(&port_count, 1);
}

static void update(struct io_chore *chore)
{
	struct port *port = container_of(chore, struct port, chore);

	if (!port->actor) {
		if (!(port->type->linger && port->type->linger(port)) && !quiesce(port))
			destroy(port);
	} else if (port->destination < 0) {
		port_pump(port);
		port->type->drive(port);
	} else if (!quiesce(port)) {
		port_detach(port);
		actor_notify(port->sched, port->pid, PERCH_NIL);
	}
}

void port_follow(struct port *port)
{
	uint64_t route = actor_route(port->owner);
	unsigned int where = route & ROUTE_OWNER;
	struct actor *owner;

	if (!route_is_live(route) || port->destination >= 0)
		return;
	if (where != port->sched->id) {
		if (where < sched_pool.count) {
			port->destination = (int)where;
			port_touch(port);
		}
		return;
	}
	if (port->anchored)
		return;
	/* One that is moving here may not have arrived, unless it is the caller. */
	owner = actor_of(port->owner);
	if ((!(route & ROUTE_MOVING) || port->sched->current == &owner->task) &&
	    actor_extra(owner)) {
		actor_anchor(owner);
		port->anchored = true;
	}
}

static void weigh_anchor(struct sched *sched __maybe_unused, struct actor *owner,
			 struct signal *signal __maybe_unused)
{
	if (owner)
		actor_unanchor(owner);
}

void port_unanchor(struct port *port)
{
	struct envelope envelope = { port->pid, port->owner, PERCH_NIL, .action = weigh_anchor };

	if (port->anchored)
		signal_notify(port->sched, SIGNAL_ACTION, &envelope, PERCH_NIL);
	port->anchored = false;
}

static void release(struct sched *sched, struct actor *actor __maybe_unused,
		    struct actor_resource *resource, perch_term reason __maybe_unused)
{
	struct port *port = container_of(resource, struct port, resource);

	port->sched = sched;
	port->actor = NULL;
	port->credit = 0;
	port->active_at = sched->now;
	for (int queue = 0; queue < PORT_QUEUES; queue++)
		port_answer_all(port, queue, -EBADF, PERCH_NIL);
	port_unanchor(port);
	if (!port->io)
		attach(port);
	port_touch(port);
}

/* A port's actor runs only to move, and to end with its owner or with another that it is linked to. */
static void on_message(struct perch_actor *self, perch_term message)
{
	struct activation *act = actor_enter(self);
	struct port *port = *(struct port **)perch_state(self);
	perch_term reason = perch_tuple_at(message, 2);
	int destination = port->io ? -1 : port->destination;

	if (perch_tuple_size(message) == 3 && perch_tuple_at(message, 0) == PERCH_ATOM("EXIT") &&
	    (perch_tuple_at(message, 1) == port->owner || reason != PERCH_NORMAL)) {
		perch_stop(self, reason);
	} else if (destination >= 0) {
		actor_leave(act);
		perch_bind(self, destination);
		actor_enter(self);
		port->sched = activation_sched(act);
		attach(port);
	}
	actor_leave(act);
}

static const struct perch_behaviour behaviour = {
	.size = sizeof(behaviour),
	.name = "port",
	.state_size = sizeof(struct port *),
	.message = on_message,
};

struct port *port_of(struct sched *sched, struct actor *actor)
{
	struct port *port;

	if (!actor || actor->behaviour != &behaviour)
		return NULL;
	port = *(struct port **)actor->user_state;
	port->sched = sched;
	if (!port->io && port->destination < 0)
		attach(port);
	return port;
}

static int make_actor(struct sched *sched, struct port *port)
{
	struct actor *actor;
	int err = actor_new(sched, &behaviour, &actor);

	if (err)
		return err;
	if (actor_add_bond(sched, actor, BOND_LINK, port->owner, PERCH_NIL, PERCH_NIL) ||
	    actor_add_resource(actor, &port->resource)) {
		actor_table_remove(&actor_local(sched)->slots, actor->pid);
		actor_free(sched, actor);
		return -ENOMEM;
	}
	actor->state = ACTOR_IDLE;
	actor->flags |= ACTOR_TRAPS_EXITS;
	actor->task.flags |= TASK_BOUND;
	*(struct port **)actor->user_state = port;
	port->actor = actor;
	port->pid = actor->pid;
	return 0;
}

int port_new(struct sched *sched, const struct port_type *type, int fd,
	     const struct perch_port_options *options, perch_term owner, unsigned int where,
	     perch_term *pid)
{
	struct port *port;
	int err;

	if (load_relaxed(&actor_system_closing))
		return -ESHUTDOWN;
	port = mem_zalloc(type->size);
	if (!port)
		return -ENOMEM;
	port->type = type;
	port->owner = owner;
	port->options = *options;
	port->destination = -1;
	port->handle.fd = fd;
	io_op_init(&port->in, &port->handle);
	io_op_init(&port->out, &port->handle);
	for (int queue = 0; queue < PORT_QUEUES; queue++)
		list_init(&port->waiters[queue]);
	port->timer.fire = time_out;
	port->deadline = PORT_NEVER;
	port->chore = (struct io_chore){ LIST_HEAD_INIT(port->chore.node), update };
	port->resource.release = release;
	err = make_actor(sched, port);
	if (err) {
		mem_free(port);
		return err;
	}
	*pid = port->pid;
	atomic_fetch_add(&port_count, 1);
	actor_publish(sched, port->actor, where);
	signal_notify(sched, SIGNAL_LINK, &(struct envelope){ *pid, owner, PERCH_NIL, {} },
		      PERCH_NIL);
	return 0;
}
