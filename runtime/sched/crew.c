/* All the workers: starting them, keeping spares, and watching those whose handler is stuck. */
#include "sched/crew.h"

#include <errno.h>
#include <linux/membarrier.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "os/futex.h"
#include "os/thread.h"
#include "sched/fiber.h"
#include "sched/monitor.h"
#include "sched/probes.h"

/* A shorter absence is likely to be the kernel's doing, and not worth a line. */
#define LOG_AFTER_NS (100 * NSEC_PER_MSEC)
#define INTERRUPT_EVERY_NS (2 * NSEC_PER_MSEC)

/*
 * The thread of a shared scheduler stays until the runtime stops, even as a spare: the kernel
 * would cancel the I/O that it submitted.
 */
static struct {
	struct mutex lock;
	struct list_head workers;
	unsigned int shared; /* threads, spares and stuck ones included */
	_Atomic unsigned int away, finished;
	_Atomic bool interrupts;
	bool capped;
} crew = { .workers = LIST_HEAD_INIT(crew.workers) };

void crew_init(void)
{
	crew.capped = false;
	if (syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0))
		log_warn("membarrier: %s; stand-ins rely on stores being seen within a millisecond",
			 strerror(errno));
}

void crew_enable_interrupts(bool enabled)
{
	atomic_store(&crew.interrupts, enabled);
}

unsigned int crew_stuck_count(void)
{
	return load_relaxed(&crew.away);
}

static void assign(struct worker *worker, struct sched *sched)
{
	worker->sched = sched;
	worker->spare = false;
	/* Pairs with the acquire in crew_await_scheduler(). */
	store_release(&worker->assigned, 1);
	futex_wake(&worker->assigned, 1);
}

static int hire(struct sched *sched)
{
	struct worker *worker = aligned_alloc(CACHE_LINE, ALIGN_UP(sizeof(*worker), CACHE_LINE));
	int err;

	if (!worker)
		return -ENOMEM;
	*worker = (struct worker){
		.request = sched->private ? WORKER_CLAIM : WORKER_GO_ON,
		.private = sched->private,
		.assigned = 1,
		.sched = sched,
	};
	err = thread_start(&worker->thread, worker->private ? "perch-private" : "perch-sched",
			   worker_main, worker);
	if (err) {
		free(worker);
		return err;
	}
	list_add_tail(&worker->node, &crew.workers);
	crew.shared += !worker->private;
	return 0;
}

static int staff_shared(struct sched *sched)
{
	struct worker *worker;

	list_for_each_entry(worker, &crew.workers, node) {
		if (worker->spare) {
			/* If it did this itself, it would lose the core to a spinning handler. */
			worker_place(load_relaxed(&worker->tid), sched);
			assign(worker, sched);
			return 0;
		}
	}
	if (crew.shared < sched_pool.count + sched_pool.config.max_stand_ins)
		return hire(sched);
	if (!crew.capped)
		log_warn("all %u stand-ins are in use: actors wait until a stuck handler returns",
			 sched_pool.config.max_stand_ins);
	crew.capped = true;
	return -EAGAIN;
}

int crew_staff(struct sched *sched)
{
	int err;

	if (!sched->idle_fibers && fiber_restock(sched))
		return -ENOMEM;
	mutex_lock(&crew.lock, LOCK_SCHED);
	err = sched->private ? hire(sched) : staff_shared(sched);
	mutex_unlock(&crew.lock, LOCK_SCHED);
	return err;
}

struct sched *crew_await_scheduler(struct worker *worker)
{
	while (!load_acquire(&worker->assigned))
		futex_wait(&worker->assigned, 0, -1);
	store_relaxed(&worker->assigned, 0);
	return worker->sched;
}

static void set_away(struct worker *worker, struct fiber *fiber, uint64_t since)
{
	worker->away = fiber;
	worker->away_since = since;
	worker->logged = worker->private;
	atomic_fetch_add(&crew.away, 1);
}

bool crew_seize(struct sched *sched, struct worker *worker, uint64_t since)
{
	uint32_t expected = WORKER_YIELD;
	bool seized;

	/*
	 * After the barrier the worker either shows that it is inside the runtime, or will see the
	 * request when it next enters, and then meets the swap below with an exchange.
	 */
	syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0);
	mutex_lock(&crew.lock, LOCK_SCHED);
	seized = load_acquire(&worker->in_module) &&
		 atomic_compare_exchange_strong(&worker->request, &expected, WORKER_SEIZED);
	if (seized) {
		worker->fiber->task = sched->current;
		set_away(worker, worker->fiber, since);
		sched_pool.ops.describe(sched->current, worker->module, worker->task_name,
					LOG_FIELD_MAX);
		counter_add(&sched->stats.stand_ins, 1);
		probe(stand_in, sched->id, since, &worker->module[0], &worker->task_name[0]);
		if (sched->cpu >= 0)
			thread_pin(load_relaxed(&worker->tid), -1);
	}
	mutex_unlock(&crew.lock, LOCK_SCHED);
	return seized;
}

void crew_doom(struct fiber *fiber)
{
	/* Pairs with the last look that the monitor takes before it sleeps. */
	atomic_store(&fiber->doomed, true);
	/* A private worker is watched only from now on, and only if this is not its own thread. */
	if (fiber->sched->private && !load_relaxed(&fiber->sched->worker)) {
		mutex_lock(&crew.lock, LOCK_SCHED);
		set_away(fiber->worker, fiber, 0);
		mutex_unlock(&crew.lock, LOCK_SCHED);
	}
	monitor_rouse();
}

void crew_came_back(struct worker *worker)
{
	mutex_lock(&crew.lock, LOCK_SCHED);
	if (worker->away)
		atomic_fetch_sub(&crew.away, 1);
	worker->away = NULL;
	worker->spare = !worker->private;
	mutex_unlock(&crew.lock, LOCK_SCHED);
	/* A scheduler may be vacant for want of this thread. */
	monitor_rouse();
}

void crew_finish(struct worker *worker)
{
	mutex_lock(&crew.lock, LOCK_SCHED);
	worker->finished = true;
	atomic_fetch_add(&crew.finished, 1);
	mutex_unlock(&crew.lock, LOCK_SCHED);
	monitor_rouse();
}

static uint64_t watch_away(struct worker *worker, uint64_t now)
{
	if (atomic_load(&worker->away->doomed) && load_relaxed(&crew.interrupts)) {
		if (now - worker->interrupted_at >= INTERRUPT_EVERY_NS) {
			pthread_kill(worker->thread, WORKER_INTERRUPT);
			worker->interrupted_at = now;
		}
		return worker->interrupted_at + INTERRUPT_EVERY_NS;
	}
	if (worker->logged)
		return WHEEL_NEVER;
	if (now < worker->away_since + LOG_AFTER_NS)
		return worker->away_since + LOG_AFTER_NS;
	log_write(LOG_LEVEL_WARN, worker->module, worker->task_name,
		  "a handler is stuck, and has lost its scheduler to a stand-in");
	worker->logged = true;
	return WHEEL_NEVER;
}

static void bury(struct worker *worker)
{
	pthread_join(worker->thread, NULL);
	list_del(&worker->node);
	crew.shared -= !worker->private;
	atomic_fetch_sub(&crew.finished, 1);
	free(worker);
}

uint64_t crew_watch(uint64_t now_ns)
{
	struct worker *worker, *following;
	uint64_t again = WHEEL_NEVER;

	if (!atomic_load(&crew.away) && !atomic_load(&crew.finished))
		return again;
	mutex_lock(&crew.lock, LOCK_SCHED);
	list_for_each_entry_safe(worker, following, &crew.workers, node) {
		if (worker->finished)
			bury(worker);
		else if (worker->away)
			again = min(again, watch_away(worker, now_ns));
	}
	mutex_unlock(&crew.lock, LOCK_SCHED);
	return again;
}

/* Returns whether no thread is left. */
static bool dismiss_spares(void)
{
	struct worker *worker;
	bool none;

	mutex_lock(&crew.lock, LOCK_SCHED);
	list_for_each_entry(worker, &crew.workers, node) {
		if (worker->spare)
			assign(worker, NULL);
	}
	none = list_empty(&crew.workers);
	mutex_unlock(&crew.lock, LOCK_SCHED);
	return none;
}

int crew_dismiss(int64_t timeout_ns)
{
	uint64_t deadline = clock_now_ns() + timeout_ns;

	while (!dismiss_spares()) {
		if (clock_now_ns() > deadline)
			return -ETIMEDOUT;
		usleep(100);
		crew_watch(clock_now_ns());
	}
	return 0;
}
