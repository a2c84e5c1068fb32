/* A worker's own side: taking up a scheduler, losing it, and getting its handler back in. */
#include "sched/worker.h"

#include <stdlib.h>
#include <unistd.h>

#include "os/thread.h"
#include "sched/crew.h"
#include "sched/fiber.h"
#include "sched/inbox.h"
#include "sched/tenure.h"

#define SIGNAL_STACK_BYTES ((size_t)128 << 10)

static __thread_fast struct worker *current_worker;

struct worker *worker_current(void)
{
	return current_worker;
}

static void bind_thread(struct worker *worker, struct sched *sched)
{
	mem_bind_unless(sched ? sched->allocator : NULL, &worker->in_module);
	lock_stats_bind(sched && !sched->private ? (int)sched->id : LOCK_NO_SCHEDULER);
}

static void go_home(struct fiber *fiber, enum worker_errand errand)
{
	fiber->worker->errand = errand;
	context_switch(&fiber->context, &fiber->worker->home);
}

void worker_restart(struct fiber *fiber)
{
	go_home(fiber, WORKER_RESTART);
	__builtin_unreachable();
}

void worker_quit(struct sched *sched)
{
	go_home(load_relaxed(&sched->worker)->fiber, WORKER_QUIT);
	__builtin_unreachable();
}

static void claim(struct fiber *fiber)
{
	struct worker *worker = fiber->worker;

	sched_claim(fiber->sched);
	sched_occupy(fiber->sched, worker);
	if (load_relaxed(&fiber->doomed))
		crew_came_back(worker);
	sched_tend(fiber->sched);
}

void worker_release(struct worker *worker)
{
	sched_vacate(worker->sched);
}

void worker_obey(struct fiber *fiber)
{
	if (fiber->worker->private)
		claim(fiber);
	/* The exchange settles a race with the compare-and-swap in crew_seize(). */
	else if (atomic_exchange(&fiber->worker->request, WORKER_GO_ON) == WORKER_SEIZED)
		go_home(fiber, WORKER_REJOIN);
	else
		sched_cut_round(fiber->sched);
}

static void open_rejoin(struct sched *sched, struct packet *packet)
{
	sched_pool.ops.rejoin(sched, container_of(packet, struct fiber, rejoin)->task);
}

void worker_place(int tid, const struct sched *sched)
{
	if (sched->cpu >= 0)
		thread_pin(tid, sched->cpu);
	thread_set_slice(tid, THREAD_SHORT_SLICE_NS);
}

/* Runs @sched, which has an idle fiber, until it is lost or done. Returns whether it was lost. */
static bool serve(struct worker *worker, struct sched *sched)
{
	struct fiber *fiber;

	bind_thread(worker, sched);
	sched_occupy(sched, worker);
	fiber = fiber_take_idle(sched);
	for (;;) {
		fiber->sched = sched;
		fiber->worker = worker;
		worker->fiber = fiber;
		context_switch(&worker->home, &fiber->context);
		fiber = worker->fiber;
		if (worker->errand != WORKER_RESTART)
			break;
		fiber_reset(fiber);
	}
	bind_thread(worker, NULL);
	if (worker->errand == WORKER_REJOIN) {
		crew_came_back(worker);
		fiber->rejoin.open = open_rejoin;
		sched_post(sched, &fiber->rejoin);
		return true;
	}
	fiber_reset(fiber);
	fiber_put_idle(sched, fiber);
	if (sched->private)
		sched_private_put(sched);
	else
		sched_vacate(sched);
	return false;
}

/* A handler that has overflowed its stack leaves no room there for a signal. */
static void *take_signals(void)
{
	stack_t stack = { .ss_size = SIGNAL_STACK_BYTES }, existing;
	sigset_t interrupt;

	sigemptyset(&interrupt);
	sigaddset(&interrupt, WORKER_INTERRUPT);
	pthread_sigmask(SIG_UNBLOCK, &interrupt, NULL);
	/* AddressSanitizer brings its own. */
	if (!sigaltstack(NULL, &existing) && !(existing.ss_flags & SS_DISABLE))
		return NULL;
	stack.ss_sp = malloc(stack.ss_size);
	if (stack.ss_sp)
		sigaltstack(&stack, NULL);
	return stack.ss_sp;
}

void *worker_main(void *argument)
{
	struct worker *worker = argument;
	void *signal_stack = take_signals();
	struct sched *sched;

	current_worker = worker;
	store_relaxed(&worker->tid, gettid());
	context_init_thread(&worker->home);
	worker_place(0, worker->sched);
	while ((sched = crew_await_scheduler(worker)) && serve(worker, sched))
		;
	current_worker = NULL;
	if (signal_stack)
		sigaltstack(&(stack_t){ .ss_flags = SS_DISABLE }, NULL);
	free(signal_stack);
	crew_finish(worker);
	return NULL;
}

void worker_attach(struct worker *worker, struct fiber *fiber, struct sched *sched)
{
	*worker = (struct worker){
		.request = WORKER_CLAIM,
		.private = true,
		.fiber = fiber,
		.tid = gettid(),
		.sched = sched,
	};
	fiber->sched = sched;
	fiber->worker = worker;
	current_worker = worker;
	bind_thread(worker, sched);
	sched_occupy(sched, worker);
}

void worker_detach(struct worker *worker)
{
	bind_thread(worker, NULL);
	current_worker = NULL;
	sched_private_put(worker->sched);
}
