/*
 * The signal handlers. They end nothing themselves: one that finds it safe to drop the frames of a
 * handler points the thread at crash_land(), and returns.
 *
 * Where that is not safe yet, inside the runtime or the C library, they change the address to which
 * that code will return in the module. The return then faults, with every lock released.
 */
#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "actor/fault/crash.h"
#include "actor/inspect/blame.h"
#include "actor/inspect/sample.h"
#include "actor/system.h"
#include "sched/crew.h"

/* ThreadSanitizer's sigaction() would deliver late, and with a copy of the registers. */
int __sigaction(int number, const struct sigaction *action, struct sigaction *before);

static struct fault {
	int number;
	const char *kind;
	struct sigaction before;
} faults[] = {
	{ .number = SIGSEGV, .kind = "segv" }, { .number = SIGBUS, .kind = "bus" },
	{ .number = SIGFPE, .kind = "fpe" },   { .number = SIGILL, .kind = "ill" },
	{ .number = SIGTRAP, .kind = "trap" }, { .number = SIGABRT, .kind = "abort" },
};

static struct sigaction interrupt_before;

/* Not code, so that a return to it faults. */
static uint64_t tripwire;

/* The fiber whose module code this thread may be running, or NULL. */
static struct fiber *running_fiber(void)
{
	struct worker *worker = worker_current();

	return worker && worker->fiber && worker->fiber->stack ? worker->fiber : NULL;
}

static bool outside_runtime(void)
{
	return load_relaxed(&worker_current()->in_module) && !mutex_any_held();
}

static void land(ucontext_t *context, struct fiber *fiber)
{
	registers_enter(context, crash_land, crash_of(fiber));
}

/* Makes the innermost call that user code has made return to the tripwire. */
static bool set_tripwire(const struct backtrace *trace, ucontext_t *context)
{
	unsigned int user = blame_user_frame(trace);

	return user && user < trace->count &&
	       backtrace_divert(trace, user, context, (uintptr_t)&tripwire);
}

static void call_previous(const struct sigaction *before, siginfo_t *info, void *context)
{
	if (before->sa_flags & SA_SIGINFO)
		before->sa_sigaction(info->si_signo, info, context);
	else
		before->sa_handler(info->si_signo);
}

static bool is_handler(const struct sigaction *action)
{
	return action->sa_handler != SIG_DFL && action->sa_handler != SIG_IGN;
}

static void restore_default(int number)
{
	__sigaction(number, &(struct sigaction){ .sa_handler = SIG_DFL }, NULL);
}

static void pass_on(const struct fault *fault, siginfo_t *info, void *context)
{
	if (is_handler(&fault->before)) {
		call_previous(&fault->before, info, context);
	} else if (fault->before.sa_handler == SIG_DFL || info->si_code > 0) {
		restore_default(fault->number);
		raise(fault->number);
	}
}

static __printf(1, 2) void say(const char *format, ...)
{
	char line[LOG_TEXT_MAX];
	va_list args;

	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	while (write(STDERR_FILENO, line, strlen(line)) < 0 && errno == EINTR)
		;
}

/* With no use of the heap or of stdio, either of which may be what is broken. */
static void name_culprit(struct fiber *fiber, const struct crash *crash)
{
	struct activation *act = container_of(fiber, struct activation, fiber);
	char module[LOG_FIELD_MAX] = "", name[LOG_FIELD_MAX] = "";

	if (act->actor && act->actor->activation == act)
		actor_task_ops.describe(&act->actor->task, module, name, LOG_FIELD_MAX);
	say("%s: fatal: %s %s: %s inside the %s, whose state may be damaged: exiting\n",
	    program_invocation_short_name, module, name, crash->kind,
	    outside_runtime() ? "C library" : "runtime");
	for (unsigned int i = 0; i < crash->trace.count; i++) {
		uintptr_t pc = crash->trace.frames[i].pc;
		struct dl_find_object found;
		const char *object;

		if (_dl_find_object((void *)pc, &found))
			continue;
		object = found.dlfo_link_map->l_name;
		say("    at %s+%#lx\n",
		    !*object			  ? program_invocation_short_name :
		    !strncmp(object, "/proc/", 6) ? "module" :
						    object,
		    (unsigned long)(pc - found.dlfo_link_map->l_addr));
	}
}

static void die(const struct fault *fault, struct fiber *fiber, siginfo_t *info, void *context)
{
	restore_default(fault->number);
	name_culprit(fiber, crash_of(fiber));
	if (is_handler(&fault->before))
		call_previous(&fault->before, info, context);
	raise(fault->number);
	_exit(128 + fault->number);
}

/* As opposed to one that another process has sent. */
static bool is_own_doing(const siginfo_t *info)
{
	return info->si_code > 0 || (info->si_code == SI_TKILL && info->si_pid == getpid());
}

/* Fills in the fiber's struct crash. Returns whether the stack has overflowed. */
static bool examine(struct fiber *fiber, const struct fault *fault, const siginfo_t *info,
		    ucontext_t *context)
{
	struct registers at = registers_read(context);
	uintptr_t address = (uintptr_t)info->si_addr, bottom = (uintptr_t)fiber->stack;
	struct crash *crash = crash_of(fiber);
	bool overflowed;

	crash->has_address = (fault->number == SIGSEGV || fault->number == SIGBUS) &&
			     info->si_code > 0 && info->si_code != SI_KERNEL;
	crash->address = info->si_addr;
	backtrace_take(&crash->trace, context, at, crash->has_address && address == at.pc);
	overflowed = crash->has_address &&
		     (at.sp < bottom ||
		      (address < bottom && address >= bottom - STACK_GUARD_BYTES));
	crash->kind = overflowed			? "stack_overflow" :
		      blame_is_assertion(&crash->trace) ? "assert" :
							  fault->kind;
	return overflowed;
}

static void on_fault(int number, siginfo_t *info, void *context)
{
	struct fiber *fiber = running_fiber();
	const struct fault *fault = faults;
	struct crash *crash;

	if (is_own_doing(info))
		backtrace_recover();
	while (fault->number != number)
		fault++;
	if (!fiber || !is_own_doing(info)) {
		pass_on(fault, info, context);
		return;
	}
	if (registers_read(context).pc == (uintptr_t)&tripwire) {
		land(context, fiber);
		return;
	}
	crash = crash_of(fiber);
	if (examine(fiber, fault, info, context) && blame_user_frame(&crash->trace) &&
	    stack_open_reserve(fiber->stack, info->si_addr)) {
		crash->reserve_open = true;
		if (set_tripwire(&crash->trace, context))
			return;
	}
	if (outside_runtime() && blame_fault_is_harmless(&crash->trace))
		land(context, fiber);
	else
		die(fault, fiber, info, context);
}

static void end_doomed(struct fiber *fiber, ucontext_t *context)
{
	struct registers at = registers_read(context);
	struct backtrace trace;

	if (blame_zone(at.pc) == ZONE_SANITIZER || !outside_runtime() ||
	    at.pc == (uintptr_t)&tripwire)
		return;
	if (blame_zone(at.pc) == ZONE_USER) {
		land(context, fiber);
		return;
	}
	backtrace_take(&trace, context, at, false);
	/* A blocked system call fails with EINTR, and so comes to the tripwire too. */
	if (blame_is_endless_wait(&trace))
		land(context, fiber);
	else
		set_tripwire(&trace, context);
}

static void on_interrupt(int number __maybe_unused, siginfo_t *info __maybe_unused, void *context)
{
	struct fiber *fiber = running_fiber();
	int saved_errno = errno;

	if (!sample_on_signal(fiber, context) && fiber && load_relaxed(&fiber->doomed))
		end_doomed(fiber, context);
	errno = saved_errno;
}

void crash_trap_signals(void)
{
	struct sigaction action = { .sa_sigaction = on_fault,
				    .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER };

	backtrace_prepare();
	blame_prepare();
	sigemptyset(&action.sa_mask);
	sigaddset(&action.sa_mask, WORKER_INTERRUPT);
	for (size_t i = 0; i < ARRAY_SIZE(faults); i++)
		__sigaction(faults[i].number, &action, &faults[i].before);
	action.sa_sigaction = on_interrupt;
	__sigaction(WORKER_INTERRUPT, &action, &interrupt_before);
	crew_enable_interrupts(true);
}

void crash_release_signals(void)
{
	struct sigaction present;

	crew_enable_interrupts(false);
	__sigaction(WORKER_INTERRUPT, &interrupt_before, NULL);
	/* A handler that the host has installed since then stays. */
	for (size_t i = 0; i < ARRAY_SIZE(faults); i++)
		if (!__sigaction(faults[i].number, NULL, &present) &&
		    present.sa_sigaction == on_fault)
			__sigaction(faults[i].number, &faults[i].before, NULL);
}
