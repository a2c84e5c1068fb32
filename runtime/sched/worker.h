/*
 * Workers: the threads that hold schedulers, and the protocol by which one loses its scheduler.
 *
 * A worker marks each passage between module code and the runtime with a plain store, and on the
 * way in loads the monitor's request. The monitor supplies the fence for both, with membarrier(2).
 */
#ifndef SCHED_WORKER_H
#define SCHED_WORKER_H

#include <pthread.h>
#include <signal.h>

#include "os/context.h"
#include "os/list.h"
#include "os/log.h"

struct fiber;
struct sched;

/* A build with -DSTAND_INS=0 leaves the protocol out, which shows what it costs. */
#ifndef STAND_INS
#define STAND_INS 1
#endif

/* Sent, again and again, to a worker whose handler runs on after its task was ended. */
#define WORKER_INTERRUPT (SIGRTMIN + 7)

enum worker_request {
	WORKER_GO_ON,
	WORKER_YIELD, /* the round has lasted too long */
	WORKER_SEIZED, /* the scheduler is no longer this worker's */
	WORKER_CLAIM, /* for ever, on a private worker: take the scheduler first */
};

/* Why a fiber has switched to its worker's own stack. */
enum worker_errand {
	WORKER_RESTART,
	WORKER_REJOIN,
	WORKER_QUIT
};

struct worker {
	_Atomic uint32_t in_module;
	_Atomic uint32_t request; /* enum worker_request */
	bool private;
	struct fiber *fiber; /* the one that it runs on */
	struct context home;
	enum worker_errand errand;

	pthread_t thread;
	_Atomic int tid;
	_Atomic uint32_t assigned; /* a futex: @sched is set, or the runtime is stopping */
	struct sched *sched;

	/* Under the lock in crew.c. */
	struct list_head node;
	bool spare, finished;
	struct fiber *away; /* runs without a scheduler, and needs watching */
	uint64_t away_since, interrupted_at;
	bool logged;
	char module[LOG_FIELD_MAX], task_name[LOG_FIELD_MAX];
};

/* The calling thread's worker, or NULL. Safe in a signal handler. */
struct worker *worker_current(void);

/* Module code enters the runtime. If this returns true, call worker_obey() before anything else. */
static inline bool worker_enter(struct worker *worker)
{
	if (!STAND_INS && likely(!worker->private))
		return false;
	store_relaxed(&worker->in_module, 0);
	/* Pairs with the membarrier in crew_seize(). */
	atomic_signal_fence(memory_order_seq_cst);
	return load_relaxed(&worker->request) != WORKER_GO_ON;
}

/* Returns with a scheduler held, perhaps on another thread; never, if the task ended meanwhile. */
void worker_obey(struct fiber *fiber);

void worker_release(struct worker *worker);

/* Goes back to module code, where the scheduler may be taken away. */
static inline void worker_leave(struct worker *worker)
{
	if (unlikely(worker->private))
		worker_release(worker);
	else if (!STAND_INS)
		return;
	/* Pairs with the acquire in crew_seize(): the next holder sees all that this one did. */
	store_release(&worker->in_module, 1);
}

/*
 * Lets module code use its scheduler's allocator for a moment, without waiting or giving way. If
 * it returns true, call worker_leave() afterwards. mem_alloc() works either way.
 */
static inline bool worker_borrow(struct worker *worker)
{
	if (!load_relaxed(&worker->in_module) || load_relaxed(&worker->request))
		return false;
	if (likely(!worker_enter(worker)))
		return true;
	store_release(&worker->in_module, 1);
	return false;
}

/* Drops every frame on the running fiber, and goes on with the scheduler's loop. */
void worker_restart(struct fiber *fiber) __noreturn;

/* Gives up the scheduler for good, from its loop. */
void worker_quit(struct sched *sched) __noreturn;

/* Gives thread @tid, or with 0 the caller, the core of @sched and a short kernel slice. */
void worker_place(int tid, const struct sched *sched);

/* The body of a worker's thread. */
void *worker_main(void *worker);

/* Makes the calling thread the worker of a private scheduler that it holds, on its own stack. */
void worker_attach(struct worker *worker, struct fiber *fiber, struct sched *sched);
void worker_detach(struct worker *worker);

#endif
