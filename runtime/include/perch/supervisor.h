/*
 * Supervisors: actors that start others, restart them when they end, and stop them in order.
 *
 *	static void init(struct perch_actor *self, perch_term argument)
 *	{
 *		perch_term me = perch_self(self);
 *
 *		if (perch_supervise(self, PERCH_SUPERVISOR(.strategy = PERCH_REST_FOR_ONE)) ||
 *		    perch_start_child(self, me, &store, argument, NULL, NULL) ||
 *		    perch_start_child(self, me, &listener, argument, NULL, NULL))
 *			perch_exit(self, PERCH_ATOM("cannot_start"));
 *	}
 */
#ifndef PERCH_SUPERVISOR_H
#define PERCH_SUPERVISOR_H

#include <perch/actor.h>

/* Which children are restarted along with one that has ended. */
enum perch_strategy {
	PERCH_ONE_FOR_ONE,
	PERCH_ONE_FOR_ALL,
	PERCH_REST_FOR_ONE, /* those that were started after it */
	PERCH_DYNAMIC, /* none; and at the end all are stopped at once, not newest first */
};

enum perch_restart {
	PERCH_PERMANENT,
	PERCH_TRANSIENT, /* unless its reason is normal, shutdown or {shutdown, _} */
	PERCH_TEMPORARY, /* never */
};

/**
 * struct perch_supervisor_options - Zero is the default of every field.
 * @size: sizeof(struct perch_supervisor_options)
 * @strategy: see enum perch_strategy
 * @intensity: the restarts allowed in a period, at most 1,000,000; 3, and none if negative. One
 *	more, and the supervisor stops its children and ends with reason ``shutdown``.
 * @period_ms: 5 seconds
 */
struct perch_supervisor_options {
	size_t size;
	enum perch_strategy strategy;
	int intensity;
	int64_t period_ms;
};

/* A pointer to options: PERCH_SUPERVISOR(.strategy = PERCH_ONE_FOR_ALL). */
#define PERCH_SUPERVISOR(...)                                                                 \
	(&(struct perch_supervisor_options){ .size = sizeof(struct perch_supervisor_options), \
					     __VA_ARGS__ })

/**
 * struct perch_child_options - Zero is the default of every field.
 * @size: sizeof(struct perch_child_options)
 * @restart: see enum perch_restart
 * @priority: see enum perch_priority
 * @name: an atom to register it under, at every start
 * @shutdown_ms: from the ``shutdown`` signal until it is killed, or PERCH_INFINITY; 5 seconds
 * @limits: see struct perch_limits
 * @private_thread: run it on a thread of its own
 */
struct perch_child_options {
	size_t size;
	enum perch_restart restart;
	enum perch_priority priority;
	perch_term name;
	int64_t shutdown_ms;
	struct perch_limits limits;
	bool private_thread;
};

/* A pointer to options: PERCH_CHILD(.restart = PERCH_TEMPORARY). */
#define PERCH_CHILD(...) \
	(&(struct perch_child_options){ .size = sizeof(struct perch_child_options), __VA_ARGS__ })

/**
 * perch_supervise() - Make the running actor a supervisor, which is all it is once init returns.
 * @self: the running actor, in the init callback of a behaviour that has no run callback
 * @options: or NULL
 *
 * Return: 0, -EINVAL, -EALREADY or -ENOMEM.
 */
PERCH_API int perch_supervise(struct perch_actor *self,
			      const struct perch_supervisor_options *options);

/**
 * perch_start_supervisor() - Start a supervisor with no children, linked to the caller.
 * @self: the running actor; when it ends, so do the supervisor and its children
 * @options: or NULL
 * @pid: receives the supervisor
 *
 * Return: 0, or an error of perch_spawn_with().
 */
PERCH_API int perch_start_supervisor(struct perch_actor *self,
				     const struct perch_supervisor_options *options,
				     perch_term *pid);

/**
 * perch_start_child() - Add a child to a supervisor, and wait until its init has returned.
 * @self: the running actor
 * @supervisor: a local pid or a name; it may be the caller
 * @behaviour: the child's code; a restart takes the newest version of it
 * @argument: copied, and given to the child at every start
 * @options: or NULL
 * @result: receives the pid or, with -ESRCH, why the child or the supervisor ended; may be NULL
 *
 * Return: 0, or an error of perch_spawn_with() or perch_call(), after which there is no child.
 */
PERCH_API int perch_start_child(struct perch_actor *self, perch_term supervisor,
				const struct perch_behaviour *behaviour, perch_term argument,
				const struct perch_child_options *options, perch_term *result);

/**
 * perch_stop_child() - Stop a child, within its deadline, and remove it from its supervisor.
 * @self: the running actor
 * @supervisor: as for perch_start_child()
 * @child: its pid or name
 *
 * Return: 0, -ENOENT if it is no running child of that supervisor, or an error of perch_call().
 */
PERCH_API int perch_stop_child(struct perch_actor *self, perch_term supervisor, perch_term child);

/**
 * perch_children() - List a supervisor's running children, oldest first.
 * @self: the running actor
 * @supervisor: as for perch_start_child()
 * @pids: receives the list, which is also the answer to the call ``children``
 *
 * Return: 0, or an error of perch_call().
 */
PERCH_API int perch_children(struct perch_actor *self, perch_term supervisor, perch_term *pids);

#endif
