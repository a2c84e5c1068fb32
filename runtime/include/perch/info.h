/* Seeing what actors do: inspection and the log. */
#ifndef PERCH_INFO_H
#define PERCH_INFO_H

#include <perch/actor.h>

/**
 * perch_info() - Describe a local actor, whatever it is doing, at a cost that does not grow with it.
 * @self: the running actor
 * @target: a pid or a name; it may be the caller
 * @info: receives a map
 *
 * Its keys are pid, name, behaviour, module, generation, status, waiting_for, scheduler, priority,
 * trap_exit, reductions, mailbox_length, mailbox_limit, refused, memory, heap_limit, link_count,
 * links, monitors and monitored_by. What does not apply is ``undefined``, and the three lists of
 * pids show at most 64 between them. An attached thread also gets stack: a list of binaries, the
 * frames of the handler that waits or is stuck, innermost first.
 *
 * Return: 0, -ESRCH, -EINVAL or -ENOMEM.
 */
PERCH_API int perch_info(struct perch_actor *self, perch_term target, perch_term *info);

/* syslog's priorities. */
enum perch_log_level {
	PERCH_LOG_ERROR = 3,
	PERCH_LOG_WARNING = 4,
	PERCH_LOG_INFO = 6,
	PERCH_LOG_DEBUG = 7,
};

/**
 * perch_log() - Write a line to the host's log, under the actor's name. It never blocks.
 * @self: the running actor
 * @level: how much it matters
 * @format: as for printf(); text past 1,023 bytes is cut, and control characters are escaped
 * @...: its arguments
 *
 * The actors of one behaviour may together write 200 lines at once, and 100 a second after that.
 *
 * Return: 0, -EINVAL, or -EAGAIN for a line past that rate, which is counted and dropped.
 */
PERCH_API int perch_log(struct perch_actor *self, enum perch_log_level level, const char *format,
			...) __attribute__((format(printf, 3, 4)));

#endif
