/*
 * Links, monitors, exit signals and suspension, with Erlang's rules.
 *
 * Unless it says otherwise, each function returns 0, -EINVAL for a bad argument, or -ENOMEM.
 */
#ifndef PERCH_LINK_H
#define PERCH_LINK_H

#include <perch/actor.h>

/**
 * perch_link() - Have either actor get an exit signal when the other ends.
 * @self: the running actor
 * @pid: the other; if it is dead already, the signal comes with reason ``noproc``
 */
PERCH_API int perch_link(struct perch_actor *self, perch_term pid);

/**
 * perch_unlink() - Undo a link. On return it has no more effect on the caller.
 * @self: the running actor
 * @pid: the other
 */
PERCH_API int perch_unlink(struct perch_actor *self, perch_term pid);

/**
 * perch_trap_exit() - Choose whether exit signals arrive as {'EXIT', Pid, Reason} messages.
 * @self: the running actor
 * @trap: if false, a signal whose reason is not ``normal`` ends the actor
 *
 * Return: the setting before.
 */
PERCH_API bool perch_trap_exit(struct perch_actor *self, bool trap);

/**
 * perch_send_exit() - Send an exit signal, as Erlang's exit/2 does.
 * @self: the running actor
 * @pid: the receiver
 * @reason: ``kill`` cannot be trapped, and ends the receiver with reason ``killed``
 */
PERCH_API int perch_send_exit(struct perch_actor *self, perch_term pid, perch_term reason);

/* Ends an actor, whatever it is doing. */
static inline int perch_kill(struct perch_actor *self, perch_term pid)
{
	return perch_send_exit(self, pid, PERCH_ATOM("kill"));
}

/**
 * perch_monitor() - Ask for {'DOWN', Ref, process, Target, Reason} when an actor ends.
 * @self: the running actor
 * @target: a pid, a name or {Name, Node}; the notice gives a name as {Name, Node}
 *
 * Return: Ref, or PERCH_NONE for a bad target or without memory.
 */
PERCH_API perch_term perch_monitor(struct perch_actor *self, perch_term target);

/**
 * perch_demonitor() - Undo a monitor. No notice arrives after it returns.
 * @self: the running actor
 * @ref: from perch_monitor()
 * @flush: also remove a notice that has arrived already
 *
 * Return: whether the monitor was still in force.
 */
PERCH_API bool perch_demonitor(struct perch_actor *self, perch_term ref, bool flush);

/**
 * perch_suspend() - Keep a local actor from running. Signals still reach it, and can end it.
 * @self: the running actor
 * @pid: the other. It runs again after as many perch_resume() calls, or when the caller ends.
 *
 * Return: also -ESRCH, -EDEADLK for oneself, or -EPERM for an attached thread.
 */
PERCH_API int perch_suspend(struct perch_actor *self, perch_term pid);

/**
 * perch_resume() - Undo one perch_suspend() of the caller's.
 * @self: the running actor
 * @pid: the other
 */
PERCH_API int perch_resume(struct perch_actor *self, perch_term pid);

#endif
