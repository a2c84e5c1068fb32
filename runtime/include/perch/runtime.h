/* Running the runtime inside a program of one's own. A process has one at a time. */
#ifndef PERCH_RUNTIME_H
#define PERCH_RUNTIME_H

#include <perch/actor.h>

/* What a scheduler does when it runs out of work. */
enum perch_wait {
	PERCH_WAIT_ADAPTIVE, /* spin while that has lately paid, then sleep */
	PERCH_WAIT_SPIN, /* never sleep */
	PERCH_WAIT_PARK, /* sleep at once */
};

enum perch_pinning {
	PERCH_PIN_AUTO, /* pin unless schedulers outnumber CPUs */
	PERCH_PIN_ALWAYS,
	PERCH_PIN_NEVER,
};

/**
 * struct perch_options - Settings of the runtime. Zero is the default of every field.
 * @size: sizeof(struct perch_options)
 * @schedulers: at most 512; by default the tightest of affinity, cpuset and CPU quota
 * @cpus: the CPUs to use, such as "0-3,8"
 * @pinning: see enum perch_pinning
 * @wait: see enum perch_wait
 * @spin_us: the longest that PERCH_WAIT_ADAPTIVE spins; 50
 * @pages: "auto", "hugetlb", "thp" or "4k"
 * @io: "auto", "io_uring" or "epoll"
 * @memory_cap: bytes past which the actor that holds most is ended; none
 * @max_actors: at most, and by default, 16,777,216
 * @max_timers: for each actor; at most, and by default, 16,777,216
 * @max_stand_ins: threads that take over from stuck handlers; 64, and none if negative
 * @stuck_ms: how long a handler may keep its scheduler without calling the runtime; 2
 * @stack_size: bytes of stack for a handler, from 64 KiB to 1 GiB; 256 KiB
 */
struct perch_options {
	size_t size;
	unsigned int schedulers;
	const char *cpus;
	enum perch_pinning pinning;
	enum perch_wait wait;
	unsigned int spin_us;
	const char *pages;
	const char *io;
	uint64_t memory_cap;
	unsigned int max_actors;
	unsigned int max_timers;
	int max_stand_ins;
	unsigned int stuck_ms;
	size_t stack_size;
};

/* A pointer to options: PERCH_OPTIONS(.schedulers = 2). */
#define PERCH_OPTIONS(...) \
	(&(struct perch_options){ .size = sizeof(struct perch_options), __VA_ARGS__ })

/**
 * perch_runtime_start() - Start the schedulers.
 * @options: or NULL
 *
 * Return: 0, -EALREADY, -EINVAL, or what the host refused with. The cause is logged.
 */
PERCH_API int perch_runtime_start(const struct perch_options *options);

/**
 * perch_runtime_stop() - Kill every actor and end the runtime's threads.
 *
 * What they held goes back to the arena, whose pages stay mapped for the next start.
 *
 * Return: 0, after which it can be started again; -ESRCH if it is not running; -EBUSY, with
 * nothing done, while a thread is attached; or -ETIMEDOUT if a stuck handler could not be ended in
 * five seconds, which leaves the runtime unusable.
 */
PERCH_API int perch_runtime_stop(void);

/**
 * perch_attach() - Make the calling thread an actor, so that it can spawn, send, call and receive.
 * @self: receives its handle, for this thread alone
 *
 * It cannot be killed: every exit signal reaches it as a message. Its terms last until
 * perch_collect() or perch_detach().
 *
 * Return: 0, -ESRCH with no runtime, -EALREADY, -ENOMEM, or -EAGAIN at the limit of threads.
 */
PERCH_API int perch_attach(struct perch_actor **self);

/**
 * perch_detach() - End the actor that perch_attach() made, with reason ``normal``.
 * @self: its handle
 */
PERCH_API void perch_detach(struct perch_actor *self);

#endif
