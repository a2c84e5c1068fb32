/*
 * Schedulers. One thread at a time holds a scheduler, and with it everything that it owns: tasks,
 * timers, allocator and ring. Others reach it through its inbox alone.
 *
 * The first sched_pool.count are shared by all tasks. The rest are private: each serves one task
 * on one thread, and is held only while that thread is inside the runtime.
 */
#ifndef SCHED_SCHED_H
#define SCHED_SCHED_H

#include <perch/runtime.h>

#include "mem/alloc.h"
#include "os/topology.h"
#include "sched/policy.h"
#include "sched/poller.h"
#include "sched/runq.h"
#include "sched/wheel.h"
#include "sync/progress.h"

#define SCHED_MAX 1024
#define SCHED_MAX_SHARED POLICY_MAX_SCHEDULERS

/* The most reductions in a round. A call into the runtime costs one, and so does a handler. */
#define SCHED_ROUND_MAX 2048

/* Something for a scheduler's attention. open() runs on that scheduler, and owns the packet. */
struct packet {
	struct packet *next;
	void (*open)(struct sched *sched, struct packet *packet);
};

/* The batch being filled for one other scheduler. */
struct sched_outbox {
	uint64_t *cursor, *end;
	struct batch *batch;
	uint32_t hurried_round; /* when one was last published at once */
	bool listed; /* in sched->dirty */
};

/* One writer, any reader. */
struct sched_stats {
	_Atomic uint64_t rounds, reductions, busy_ns;
	_Atomic uint64_t round_began; /* the time of the last that ran a task */
	_Atomic uint64_t parks;
	_Atomic uint64_t steals; /* times that it gave work to an idle scheduler */
	_Atomic uint64_t migrations; /* tasks that left it */
	_Atomic uint64_t stand_ins; /* times that it was taken from a stuck handler */
	_Atomic uint32_t queued; /* tasks waiting at the end of the last round */
};

/* What the balancing policy needs beside those; see struct policy_load. */
struct sched_load {
	_Atomic uint32_t queued[TASK_PRIORITIES];
	_Atomic uint64_t computing_ns, high_ns, max_ns, arrivals;
	_Atomic bool crowded;
};

struct sched {
	/* The holder's, on every message. */
	int budget; /* reductions left in this round */
	unsigned int id;
	int waker; /* the scheduler whose batch is being delivered, or -1 */
	unsigned int pull; /* what a wake-up from there counts for */
	struct allocator *allocator;
	struct task *current;
	int turn_budget; /* what @budget was when the current task began its turn */
	struct fiber *idle_fibers;
	unsigned int idle_fiber_count;
	bool urgent; /* a task above normal priority may be waiting */
	uint8_t current_precedence; /* 0 unless the current task is one */
	bool private;
	struct runq runq;

	/* The holder's, once a round. */
	int granted; /* @round_size, less what a cut took */
	int round_size; /* what @budget started at */
	int usual_size; /* the budget that lately lasts about a round's time */
	struct task *opener, *soloist; /* the task that began this round; if it ended it too */
	uint64_t now; /* when this round began */
	struct packet *backlog; /* taken from the inbox, not yet opened */
	uint64_t backlog_since;
	struct sched *flooded; /* one that was behind when this round sent it more */
	struct task_fifo leaving; /* runnable tasks bound for task->toward */
	struct list_head fences; /* that wait for thread progress */
	uint64_t uncrowded_at; /* when it last had no task waiting for another */
	uint64_t rested_at,
		stretch_ns; /* its busy time at the last rest, and since the one before */
	unsigned int low_water; /* its shortest queue since it last made a plan */
	int64_t spin_ns;
	bool retiring; /* private, and its task is gone */
	struct progress_thread progress;
	unsigned int io_pending; /* the poller keeps this and @io */
	void *io;
	unsigned int dirty_count;

	/* Written by senders. */
	struct packet *_Atomic inbox __cacheline_aligned;
	_Atomic uint32_t state; /* enum sched_state */
	_Atomic bool behind; /* it has a backlog; the holder writes this */
	_Atomic uint32_t incoming[TASK_PRIORITIES]; /* tasks on their way here */

	/* Written by the holder, read by others now and then. */
	struct sched_stats stats __cacheline_aligned;
	struct sched_load load;

	/* Seldom written. */
	struct worker *_Atomic worker __cacheline_aligned; /* the holder, unless vacant */
	_Atomic uint32_t tenure; /* see tenure.c */
	_Atomic bool available; /* private, and free for another task */
	_Atomic uint64_t care_deadline; /* when a vacant one needs the monitor, without new input */
	struct packet retirement; /* for a private one whose task will never come */
	_Atomic int retreat; /* as in struct policy_plan */
	_Atomic bool has_orders; /* the plan has paths that start here */
	int cpu, node; /* the CPU is negative when not pinned */

	/* The monitor's. */
	uint64_t watched_round __cacheline_aligned;
	uint64_t asked_at_cpu_ns; /* the holder's CPU time when it was asked to yield */

	struct wheel wheel __cacheline_aligned;
	uint16_t dirty[SCHED_MAX]; /* the outboxes to flush */
	struct sched_outbox outboxes[SCHED_MAX];
};

struct sched_config {
	unsigned int count;
	const struct topology_cpu *cpus; /* one for each scheduler */
	bool pin;
	enum perch_wait wait;
	int64_t spin_ns;
	int64_t stuck_ns;
	unsigned int max_stand_ins;
	size_t stack_size;
};

/* Constant while the runtime runs, but for the atomic fields. */
struct sched_pool {
	struct task_ops ops;
	const struct poller_ops *poller;
	struct sched_config config;
	unsigned int count;
	_Atomic unsigned int online; /* the shared schedulers that take work */
	_Atomic unsigned int created; /* entries of @all, private ones included */
	_Atomic bool stopping;
	struct sched *all[SCHED_MAX];
};

extern struct sched_pool sched_pool;

static inline struct sched *sched_by_id(unsigned int id)
{
	return sched_pool.all[id];
}

/*
 * sched_pool_create() makes the shared schedulers, and sched_pool_start() their threads. In
 * between, and after sched_pool_stop(), the caller holds them all, as for setting up a poller.
 */
int sched_pool_create(const struct sched_config *config, const struct task_ops *ops);
int sched_pool_start(void);
/* There must be no task left. -ETIMEDOUT if a handler is still stuck after @timeout_ns. */
int sched_pool_stop(int64_t timeout_ns);
/* After the stop: does every chore that is left, such as those that closing a poller made. */
void sched_pool_drain(void);
void sched_pool_destroy(void);

/* Claims an unused private scheduler. Returns 0, -ENOMEM, or -EAGAIN at SCHED_MAX. */
int sched_private_get(struct sched **sched);
void sched_private_put(struct sched *sched);

/* sched_private_get(), and a thread that serves it until its task has come and gone. */
int sched_private_start(struct sched **sched);

/* Ends the round at the next reduction. */
static inline void sched_cut_round(struct sched *sched)
{
	sched->granted -= sched->budget;
	sched->budget = 0;
}

/* Queues a task behind those of its priority. */
void sched_enqueue(struct sched *sched, struct task *task);

/* Queues a task that was waiting, to run soon. */
static inline void sched_wake(struct sched *sched, struct task *task)
{
	if (likely(task->priority == TASK_NORMAL))
		runq_push_woken(&sched->runq, task);
	else
		sched_enqueue(sched, task);
}

/* Queues a task that has messages to catch up with, before those that do not. */
static inline void sched_owe(struct sched *sched, struct task *task)
{
	if (likely(task->priority == TASK_NORMAL))
		task_fifo_push(&sched->runq.owed, task);
	else
		sched_enqueue(sched, task);
}

/* Queues the current task, whose turn the end of the round cut short. */
void sched_preempt(struct sched *sched, struct task *task);

/* Runs tasks on @fiber for ever. */
void sched_loop(struct fiber *fiber) __noreturn;

/* Does the scheduler's chores, sleeping if need be, until a task can run, and takes that. */
struct task *sched_next_round(struct sched *sched);

/* The chores between two rounds: outboxes, inbox, timers, moves and reclamation. */
void sched_tend(struct sched *sched);

#endif
