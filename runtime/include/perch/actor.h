/*
 * Actors: what they do, how they start and how they end.
 *
 * Every handler is given @self, which stands for the running actor until that handler returns.
 * So do the terms that it receives and builds; perch_keep() makes one last.
 *
 * Any call that takes @self, other than one that builds a term, may let other actors run and
 * come back on another thread. Hold no pthread mutex and no address of a thread-local variable
 * across it.
 */
#ifndef PERCH_ACTOR_H
#define PERCH_ACTOR_H

#include <perch/term.h>

struct perch_actor {
	/* private: */
	struct perch_heap heap;
	void *state;
	perch_term pid;
};

/**
 * struct perch_behaviour - The code of a kind of actor. Every callback may be NULL.
 * @size: sizeof(struct perch_behaviour); PERCH_BEHAVIOUR() sets it
 * @name: shown in listings and logs; PERCH_BEHAVIOUR() sets it
 * @state_size: bytes of zeroed state that each actor gets, at most 16 MiB; see perch_state()
 * @init: runs first, with the argument of the spawn
 * @run: runs next, with the same argument; the actor ends normally when it returns
 * @call: answers perch_call()
 * @cast: takes perch_cast(); without it, casts go to @message
 * @message: takes perch_send(), timers, and the EXIT and DOWN notices
 * @terminate: runs after perch_stop() or perch_exit(), and in an actor that traps exits when the
 *	one that spawned and linked to it sends an exit. It does not run after a crash or a kill.
 * @version: the author's number for the layout of the state, handed to a later @upgrade
 * @upgrade: fills perch_state() from that of an older version; 0, or -errno to refuse
 * @module: the runtime's
 */
struct perch_behaviour {
	size_t size;
	const char *name;
	size_t state_size;
	void (*init)(struct perch_actor *self, perch_term argument);
	void (*run)(struct perch_actor *self, perch_term argument);
	perch_term (*call)(struct perch_actor *self, perch_term request);
	void (*cast)(struct perch_actor *self, perch_term message);
	void (*message)(struct perch_actor *self, perch_term message);
	void (*terminate)(struct perch_actor *self, perch_term reason);
	unsigned int version;
	int (*upgrade)(struct perch_actor *self, const void *old_state, size_t old_size,
		       unsigned int old_version);
	struct perch_module *module;
};

/**
 * PERCH_BEHAVIOUR() - Define a behaviour: PERCH_BEHAVIOUR(counter, .call = on_call).
 * @id: the name of the behaviour, and of the struct perch_behaviour variable
 * @...: initialisers for its fields
 *
 * A module needs nothing more. Its main behaviour is the one named after its file, or else the
 * first. To spawn one from code above its definition, declare
 * ``extern struct perch_behaviour id;``.
 */
#define PERCH_BEHAVIOUR(id, ...)                                                          \
	extern struct perch_behaviour id __attribute__((visibility("hidden")));           \
	static struct perch_export perch_export_##id PERCH_EXPORTED = { PERCH_ABI, &id }; \
	struct perch_behaviour id = { .size = sizeof(struct perch_behaviour),             \
				      .name = #id,                                        \
				      __VA_ARGS__ }

/* How a host finds the behaviours in a module's file, in the order of their definitions. */
struct perch_export {
	uint64_t abi;
	struct perch_behaviour *behaviour;
};

#define PERCH_EXPORT_SECTION "perch_behaviours"

#if defined(__CHECKER__)
#define PERCH_EXPORT_KEPT used
#elif defined(__clang__)
#define PERCH_EXPORT_KEPT used, retain
#else
#define PERCH_EXPORT_KEPT used, retain, no_reorder
#endif
#define PERCH_EXPORTED __attribute__((section(PERCH_EXPORT_SECTION), aligned(8), PERCH_EXPORT_KEPT))

/* The running actor's pid. */
static inline perch_term perch_self(const struct perch_actor *self)
{
	return self->pid;
}

/* Its state: state_size bytes, aligned to 16. Of terms, only immediates may be stored there. */
static inline void *perch_state(const struct perch_actor *self)
{
	return self->state;
}

/**
 * perch_keep() - Set the one term that outlives the handler, with everything that it contains.
 * @self: the running actor
 * @term: replaces the term kept so far
 */
PERCH_API void perch_keep(struct perch_actor *self, perch_term term);

/**
 * perch_kept() - The term last given to perch_keep(), or PERCH_NONE.
 * @self: the running actor
 */
PERCH_API perch_term perch_kept(struct perch_actor *self);

/**
 * perch_collect_from() - Free what a handler that runs for long no longer needs.
 * @self: the running actor
 * @roots: the variables whose terms are still needed; they are updated
 * @count: how many
 *
 * The kept term and the handler's own argument stay valid. Every other term is void.
 *
 * Return: 0; or, with nothing changed, -ENOMEM, or -E2BIG for over 4,096 roots.
 */
PERCH_API int perch_collect_from(struct perch_actor *self, perch_term *const *roots, size_t count);

/* perch_collect_from() with the roots as arguments: perch_collect(self, &list, &total). */
#define perch_collect(self, ...)                                                                 \
	perch_collect_from(self, (perch_term *const[]){ NULL, __VA_ARGS__ } + 1,                 \
			   sizeof((perch_term *const[]){ NULL, __VA_ARGS__ }) / sizeof(void *) - \
				   1)

/* Max runs before high, and high before the rest. Low runs once for every eight turns of normal. */
enum perch_priority {
	PERCH_PRIORITY_NORMAL,
	PERCH_PRIORITY_LOW,
	PERCH_PRIORITY_HIGH,
	PERCH_PRIORITY_MAX,
};

/* What happens to a message, cast or call that finds the mailbox full. */
enum perch_overflow {
	PERCH_OVERFLOW_REFUSE, /* the sender gets -EAGAIN */
	PERCH_OVERFLOW_DROP_OLDEST,
	PERCH_OVERFLOW_WAIT, /* the sender waits for room */
};

/**
 * struct perch_limits - What one actor may hold. Zero means no limit.
 * @heap_bytes: its terms, binaries included; past it the actor ends with reason ``heap_limit``
 * @mailbox_length: waiting messages; replies, timers and exit notices always get through
 * @overflow: what happens past @mailbox_length
 * @wait_ms: how long PERCH_OVERFLOW_WAIT holds a sender before -ETIMEDOUT; zero for 5 seconds
 */
struct perch_limits {
	uint64_t heap_bytes;
	uint32_t mailbox_length;
	enum perch_overflow overflow;
	int64_t wait_ms;
};

/**
 * perch_set_limits() - Replace the running actor's limits.
 * @self: the running actor
 * @limits: the new ones
 *
 * Return: 0, -EINVAL or -ENOMEM.
 */
PERCH_API int perch_set_limits(struct perch_actor *self, const struct perch_limits *limits);

/**
 * perch_get_limits() - The running actor's limits.
 * @self: the running actor
 */
PERCH_API struct perch_limits perch_get_limits(struct perch_actor *self);

enum perch_spawn_flags {
	PERCH_SPAWN_LINK = 1 << 0,
	PERCH_SPAWN_MONITOR = 1 << 1, /* the result is {Pid, Ref} */
	PERCH_SPAWN_WAIT = 1 << 2, /* return only once init has */
	PERCH_SPAWN_BOUND = 1 << 3, /* run on the given scheduler, and stay there */
	PERCH_SPAWN_PRIVATE_THREAD = 1 << 4,
};

/**
 * struct perch_spawn_options - How to start an actor. Zero is the default of every field.
 * @size: sizeof(struct perch_spawn_options)
 * @flags: of enum perch_spawn_flags
 * @priority: see enum perch_priority
 * @scheduler: for PERCH_SPAWN_BOUND, counted from 0
 * @name: an atom to register it under
 * @timeout_ms: for PERCH_SPAWN_WAIT; past it the new actor is killed. Zero waits for ever.
 * @limits: see struct perch_limits
 */
struct perch_spawn_options {
	size_t size;
	unsigned int flags;
	enum perch_priority priority;
	unsigned int scheduler;
	perch_term name;
	int64_t timeout_ms;
	struct perch_limits limits;
};

/* A pointer to options: PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_LINK). */
#define PERCH_SPAWN_OPTIONS(...) \
	(&(struct perch_spawn_options){ .size = sizeof(struct perch_spawn_options), __VA_ARGS__ })

/**
 * perch_spawn() - Start an actor.
 * @self: the running actor
 * @behaviour: its code
 * @argument: copied for its init and run callbacks
 *
 * Return: its pid, or PERCH_NONE; perch_spawn_with() tells why.
 */
PERCH_API perch_term perch_spawn(struct perch_actor *self, const struct perch_behaviour *behaviour,
				 perch_term argument);

/**
 * perch_spawn_with() - Start an actor, with options.
 * @self: the running actor
 * @behaviour: its code
 * @argument: copied for its init and run callbacks
 * @options: or NULL
 * @result: receives the pid or, with -ESRCH, the reason for which init ended; may be NULL
 *
 * Return: 0, -EINVAL, -ENOMEM, -EEXIST if the name is taken, -EAGAIN at the limit of actors or of
 * private threads, -ESHUTDOWN while the runtime stops, or with PERCH_SPAWN_WAIT -ESRCH or
 * -ETIMEDOUT. An actor whose init fails under PERCH_SPAWN_WAIT leaves no link or monitor behind.
 */
PERCH_API int perch_spawn_with(struct perch_actor *self, const struct perch_behaviour *behaviour,
			       perch_term argument, const struct perch_spawn_options *options,
			       perch_term *result);

/**
 * perch_stop() - End the running actor once this handler has returned and its reply is sent.
 * @self: the running actor
 * @reason: for those who watch it; PERCH_NORMAL takes no linked actor along
 */
PERCH_API void perch_stop(struct perch_actor *self, perch_term reason);

/**
 * perch_exit() - End the running actor now. A caller that awaits this handler gets the reason.
 * @self: the running actor; an attached thread is detached, and exits
 * @reason: as for perch_stop()
 */
PERCH_API void perch_exit(struct perch_actor *self, perch_term reason) __attribute__((noreturn));

#define PERCH_NORMAL PERCH_ATOM("normal")

/**
 * perch_register() - Give the running actor a name, until it ends.
 * @self: the running actor
 * @name: an atom
 *
 * Return: 0, -EINVAL, -ENOMEM, -EEXIST if the name is taken, or -EALREADY if the actor has one.
 */
PERCH_API int perch_register(struct perch_actor *self, perch_term name);

/**
 * perch_unregister() - Give up the running actor's name, if it has one.
 * @self: the running actor
 */
PERCH_API void perch_unregister(struct perch_actor *self);

/**
 * perch_whereis() - The pid registered under a name, or PERCH_NONE.
 * @name: an atom
 */
PERCH_API perch_term perch_whereis(perch_term name);

/**
 * perch_alive() - Whether a local actor exists at this moment.
 * @pid: its pid
 *
 * It does not wait for signals on their way; a monitor does.
 */
PERCH_API bool perch_alive(perch_term pid);

/**
 * perch_make_ref() - A reference unlike any other.
 * @self: the running actor
 */
PERCH_API perch_term perch_make_ref(struct perch_actor *self);

#endif
