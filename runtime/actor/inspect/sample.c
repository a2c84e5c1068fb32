/*
 * Sampling a handler's stack. A signal would cut short a sleep or a read, so the kernel is asked
 * where a blocked thread is, and one that computes is signalled by a timer on its own CPU time,
 * which fires only on the way back to user space.
 */
#include "actor/inspect/sample.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "actor/inspect/blame.h"
#include "os/sysfile.h"

#define PATIENCE_MS 200

enum sample_state {
	SAMPLE_NONE,
	SAMPLE_WANTED,
	SAMPLE_BUSY,
	SAMPLE_TAKEN
};

/* What a running thread is asked for. */
static struct {
	struct mutex lock;
	_Atomic int state;
	const struct fiber *_Atomic fiber;
	struct backtrace trace;
} request;

/* What this thread asks of its own signal handler, where alone a stack can be unwound. */
static __thread_fast struct errand {
	struct registers start;
	struct backtrace *trace;
} *volatile errand;

void sample_locate(const struct actor *actor, struct whereabouts *where)
{
	const struct fiber *fiber = actor->activation ? &actor->activation->fiber : NULL;

	*where = (struct whereabouts){};
	if (!fiber || !fiber->stack)
		return;
	where->fiber = fiber;
	if (actor->state != ACTOR_RUNNING)
		where->registers = (struct registers){ .pc = (uintptr_t)fiber->context.pc,
						       .sp = (uintptr_t)fiber->context.sp,
						       .fp = (uintptr_t)fiber->context.fp };
	else if (!pthread_getcpuclockid(fiber->worker->thread, &where->clock))
		where->tid = load_relaxed(&fiber->worker->tid);
}

bool sample_on_signal(const struct fiber *running, ucontext_t *context)
{
	struct registers at = registers_read(context);
	int wanted = SAMPLE_WANTED;

	if (errand) {
		backtrace_take(errand->trace, context, errand->start, false);
		return true;
	}
	if (!running || running != load_relaxed(&request.fiber) ||
	    blame_zone(at.pc) == ZONE_SANITIZER ||
	    !atomic_compare_exchange_strong(&request.state, &wanted, SAMPLE_BUSY))
		return false;
	backtrace_take(&request.trace, context, at, false);
	atomic_store(&request.state, SAMPLE_TAKEN);
	return true;
}

static void unwind_from(struct registers start, struct backtrace *trace)
{
	struct errand own = { start, trace };
	sigset_t needed, before;

	sigemptyset(&needed);
	sigaddset(&needed, WORKER_INTERRUPT);
	sigaddset(&needed, SIGSEGV);
	sigaddset(&needed, SIGBUS);
	pthread_sigmask(SIG_UNBLOCK, &needed, &before);
	errand = &own;
	syscall(SYS_tgkill, getpid(), gettid(), WORKER_INTERRUPT);
	errand = NULL;
	pthread_sigmask(SIG_SETMASK, &before, NULL);
}

/* The file reads "running", or ends with the stack pointer and the program counter. */
static bool is_blocked(int tid, struct registers *at)
{
	char folder[64], *text, *last;
	bool blocked;

	snprintf(folder, sizeof(folder), "/proc/self/task/%d", tid);
	text = sysfile_read(folder, "syscall");
	last = text ? strrchr(text, ' ') : NULL;
	blocked = last;
	if (blocked) {
		*last = '\0';
		*at = (struct registers){ .pc = strtoull(last + 1, NULL, 16),
					  .sp = strtoull(strrchr(text, ' ') ?: text, NULL, 16) };
	}
	free(text);
	return blocked;
}

static void sample_thread(const struct whereabouts *where, struct backtrace *trace)
{
	struct sigevent event = { .sigev_notify = SIGEV_THREAD_ID,
				  .sigev_signo = WORKER_INTERRUPT,
				  ._sigev_un._tid = where->tid };
	struct itimerspec often = { .it_value.tv_nsec = 1, .it_interval.tv_nsec = NSEC_PER_MSEC };
	struct registers at;
	int wanted = SAMPLE_WANTED;
	bool blocked = false;
	timer_t timer;

	if (timer_create(where->clock, &event, &timer))
		return;
	store_relaxed(&request.fiber, where->fiber);
	atomic_store(&request.state, SAMPLE_WANTED);
	timer_settime(timer, 0, &often, NULL);
	for (int ms = 0; ms < PATIENCE_MS && atomic_load(&request.state) == SAMPLE_WANTED; ms++) {
		blocked = is_blocked(where->tid, &at);
		if (blocked)
			break;
		usleep(1000);
	}
	timer_delete(timer);
	if (atomic_compare_exchange_strong(&request.state, &wanted, SAMPLE_NONE)) {
		if (blocked)
			unwind_from(at, trace);
		return;
	}
	while (atomic_load(&request.state) != SAMPLE_TAKEN)
		usleep(100);
	*trace = request.trace;
}

void sample_take(const struct whereabouts *where, struct backtrace *trace)
{
	trace->count = 0;
	if (where->tid) {
		mutex_lock(&request.lock, LOCK_CONTROL);
		sample_thread(where, trace);
		mutex_unlock(&request.lock, LOCK_CONTROL);
	} else if (where->registers.pc) {
		unwind_from(where->registers, trace);
	}
	blame_trim(trace);
}
