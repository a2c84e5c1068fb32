/*
 * A port is an actor, which gives it a pid, links and monitors, and a struct port, which outlives
 * the actor until the kernel has let go of every operation. Only the actor's scheduler touches it.
 */
#ifndef PORT_INTERNAL_H
#define PORT_INTERNAL_H

#include <errno.h>

#include "actor/exit.h"
#include "port/buffer.h"
#include "port/io.h"
#include "port/job.h"
#include "port/port.h"

#define PORT_NEVER UINT64_MAX
#define PORT_FRAME_MAX ((size_t)2 << 30)

enum port_kind {
	PORT_LISTENER = 1 << 0,
	PORT_CONNECTION = 1 << 1,
	PORT_DATAGRAM = 1 << 2,
	PORT_FILE = 1 << 3,
	PORT_PROGRAM = 1 << 4,
	PORT_STREAM = PORT_CONNECTION | PORT_PROGRAM,
	PORT_ANY = (PORT_PROGRAM << 1) - 1,
};

/* A call that could not be answered at once. The port times it out, so no answer comes too late. */
struct port_waiter {
	struct list_head node;
	perch_term from, tag;
	uint64_t deadline;
	struct signal *copy; /* of the arguments */
};

enum port_queue {
	PORT_READERS, /* while the port is opening, whoever waits for that */
	PORT_WRITERS,
	PORT_MOURNERS, /* wait for a child program's end */
	PORT_QUEUES
};

struct port;

struct port_type {
	enum port_kind kind;
	size_t size; /* of its own struct, which starts with the struct port */
	/*
	 * Gives the next item of input to @reader or, if that is NULL, to the owner. Returns 0,
	 * -EAGAIN if there is none, or an error for @reader. After -ENOMEM it is tried again.
	 */
	int (*hand_out)(struct port *port, const struct port_waiter *reader);
	/* Starts and cancels operations to suit the port's state. */
	void (*drive)(struct port *port);
	/* Takes the place of drive() once the port is closed, until it returns false. */
	bool (*linger)(struct port *port);
	void (*destroy)(struct port *port);
};

struct port {
	const struct port_type *type;
	struct actor *actor; /* NULL once it is closed */
	struct sched *sched;
	struct io *io; /* NULL before the first call, and between two schedulers */
	perch_term pid, owner;
	struct perch_port_options options; /* with the defaults filled in */

	int credit; /* messages that it may send, or PERCH_ACTIVE_ALWAYS */
	int destination; /* the scheduler that it is leaving for, or -1 */
	bool opening;
	bool reading; /* input has been asked for, so it reads ahead */
	bool paused; /* sends no message, during a hand-over */
	bool has_told; /* has sent this owner a message */
	bool anchored; /* holds an anchor of the owner's */
	bool working; /* a job refers to it */
	bool aborted; /* lingers no longer */

	struct io_handle handle;
	struct io_op in, out, *extra_op;
	struct input input;
	struct output output;
	uint64_t received, sent;
	uint64_t active_at; /* when a byte last moved */
	int os_pid;

	struct list_head waiters[PORT_QUEUES];
	struct port_waiter closer; /* its tag is PERCH_NONE if there is none */
	struct timer timer;
	uint64_t deadline; /* of @timer */
	struct io_chore chore;
	struct list_head node; /* in io->ports */
	struct actor_resource resource;
};

/* port.c */

/* Ports that are not yet freed. */
extern _Atomic size_t port_count;

/* Copies and checks a caller's options, and fills in the defaults. */
int port_options(struct perch_port_options *options, const struct perch_port_options *given);

/* Makes a port on scheduler @where, linked to @owner. It takes over @fd (or -1) only on success. */
int port_new(struct sched *sched, const struct port_type *type, int fd,
	     const struct perch_port_options *options, perch_term owner, unsigned int where,
	     perch_term *pid);

/* The port that @actor is, ready for use on @sched; or NULL if it is none. */
struct port *port_of(struct sched *sched, struct actor *actor);

/* Has the port's state looked at in the next poll. */
static inline void port_touch(struct port *port)
{
	if (port->io)
		io_defer(port->io, &port->chore);
}

/* The same, no later than @deadline. Whoever still wants a later one asks again then. */
void port_touch_at(struct port *port, uint64_t deadline);

static inline uint64_t port_deadline(uint64_t from, int64_t ms)
{
	return ms < 0 ? PORT_NEVER : from + min(ms, TIMER_MAX_MS) * NSEC_PER_MSEC;
}

static inline void port_start(struct port *port, struct io_op *op, enum io_kind kind,
			      void (*done)(struct io_op *op, int result, const void *data))
{
	op->done = done;
	io_start(port->io, op, kind);
}

/* The port neither moves nor goes until the job's done() has cleared @working. */
static inline int port_submit(struct port *port, struct job *job)
{
	int err = job_submit(port->sched, job);

	port->working = !err;
	return err;
}

/* Anchors an owner that is here, and sets out after one that is on another shared scheduler. */
void port_follow(struct port *port);
void port_unanchor(struct port *port);

/* Parts it from its scheduler's timers and poller. */
void port_detach(struct port *port);

/* control.c */

void port_unlink(struct port *port, perch_term peer);

/* waiter.c */

struct port_call {
	perch_term from, tag; /* the tag is [] if nobody waits */
	perch_term args[3];
	perch_term reply; /* an immediate */
};

/* What a method returns when the answer is left to others. */
#define PORT_LATER 1

/* Queues the caller. Returns PORT_LATER or -ENOMEM. */
int port_wait(struct port *port, enum port_queue queue, const struct port_call *call,
	      int64_t timeout_ms);

static inline perch_term port_waiter_arg(const struct port_waiter *waiter, size_t index)
{
	return perch_tuple_at(waiter->copy->term, index);
}

static inline struct port_waiter *port_first(struct port *port, enum port_queue queue)
{
	struct list_head *head = &port->waiters[queue];

	return list_empty(head) ? NULL : list_first_entry(head, struct port_waiter, node);
}

/* These answer waiters, and free them. */
void port_answer(struct port *port, struct port_waiter *waiter, int error, perch_term reply);
void port_answer_all(struct port *port, enum port_queue queue, int error, perch_term reply);
void port_expire(struct port *port);

/* Ends the wait for the port to open. */
void port_opened(struct port *port, int error);

/* Whether anyone would take input now. */
static inline bool port_in_demand(struct port *port)
{
	return port_first(port, PORT_READERS) || (port->credit && !port->paused);
}

/* Hands out input while there is demand for it. */
void port_pump(struct port *port);

/* The method of all that wait for input. Its arguments are the timeout and one for hand_out(). */
int port_read(struct port *port, struct port_call *call);

/* Sends {@what, Port, @a, @b} to @reader, or the owner; it ends at a PERCH_NONE. 0 or -ENOMEM. */
int port_tell(struct port *port, const struct port_waiter *reader, perch_term what, perch_term a,
	      perch_term b);

/* The same, for what must not be lost. */
void port_notify(struct port *port, const struct port_waiter *reader, perch_term what,
		 perch_term a);

/* -ECONNRESET as the atom econnreset. */
perch_term port_reason(int error);

/* A binary on the stack, for a signal to copy. It holds no reference. */
union port_binary {
	struct term_shared shared;
	perch_term words[2 + TERM_INLINE_BYTES / sizeof(perch_term)];
};

/* @blob holds @data, and may be NULL if that is at most TERM_INLINE_BYTES. */
perch_term port_binary(union port_binary *room, struct term_blob *blob, const void *data,
		       size_t size);

/* call.c */

struct port_method {
	int (*run)(struct port *port, struct port_call *call);
	unsigned int kinds;
	bool gathers; /* when the owner calls it, one of the two moves to the other */
	const char *what; /* for listings */
};

#define PORT_ARGS(...) ((const perch_term[3]){ __VA_ARGS__ })

/* Runs @method on the port's scheduler. The caller is outside the runtime; @reply may be NULL. */
int port_call(struct perch_actor *self, perch_term pid, const struct port_method *method,
	      const perch_term *args, perch_term *reply);

/* The same with no arguments and no answer. It cannot fail, as it waits for memory. */
void port_post(struct sched *sched, perch_term pid, const struct port_method *method);

static inline perch_term port_timeout(int64_t ms)
{
	return PERCH_SMALL(ms < 0 ? PERCH_INFINITY : min(ms, TIMER_MAX_MS));
}

/* port_new() for the running actor, beside it if possible. It closes @fd on failure. */
int port_open(struct activation *act, const struct port_type *type, int fd,
	      const struct perch_port_options *options, perch_term *pid);

/* Calls the @method that completes a port from port_open(). If that fails, closes the port. */
int port_complete(struct perch_actor *self, perch_term *pid, const struct port_method *method,
		  const perch_term *args);

/* Both of these, for a port whose @method finds it a descriptor. The options are a caller's. */
int port_open_with(struct perch_actor *self, const struct port_type *type,
		   const struct perch_port_options *options, const struct port_method *method,
		   const perch_term *args, perch_term *port);

extern const struct port_type port_listener, port_connection, port_datagram;

#endif
