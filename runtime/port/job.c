/* The threads for blocking work. They start on demand, and end after a while without any. */
#include "port/job.h"

#include <errno.h>
#include <limits.h>
#include <unistd.h>

#include "os/futex.h"
#include "os/thread.h"
#include "sched/inbox.h"

#define THREADS_MAX 32
#define QUEUED_MAX 65536
#define IDLE_NS (10 * NSEC_PER_SEC)
#define STOP_WAIT_MS 200

static struct {
	struct mutex lock; /* guards all; @bell is also waited on */
	struct list_head queue;
	unsigned int queued, threads, idle;
	uintptr_t era; /* threads of an earlier one are no longer counted */
	bool stopping;
	_Atomic uint32_t bell;
} pool = { .queue = LIST_HEAD_INIT(pool.queue) };

static void come_home(struct sched *sched, struct packet *packet)
{
	struct job *job = container_of(packet, struct job, packet);

	job->done(sched, job);
	mem_free(job);
}

void *job_new(size_t size, void (*run)(struct job *job),
	      void (*done)(struct sched *sched, struct job *job))
{
	struct job *job = mem_zalloc(size);

	if (job)
		*job = (struct job){ .packet.open = come_home, .run = run, .done = done };
	return job;
}

static struct job *take_job(void)
{
	struct job *job = list_first_entry(&pool.queue, struct job, node);

	list_del(&job->node);
	pool.queued--;
	return job;
}

/* These two are called with the lock, and drop it meanwhile. */
static bool await_job(uintptr_t era)
{
	int err = 0;

	while (era == pool.era && !pool.queued && !pool.stopping && err != -ETIMEDOUT) {
		uint32_t bell = load_relaxed(&pool.bell);

		pool.idle++;
		mutex_unlock(&pool.lock, LOCK_PORT);
		err = futex_wait(&pool.bell, bell, IDLE_NS);
		mutex_lock(&pool.lock, LOCK_PORT);
		pool.idle--;
	}
	return era == pool.era && pool.queued;
}

static void run_job(uintptr_t era, struct job *job)
{
	mutex_unlock(&pool.lock, LOCK_PORT);
	job->run(job);
	mutex_lock(&pool.lock, LOCK_PORT);
	if (era == pool.era)
		sched_post(job->home, &job->packet);
	else
		mem_free(job);
}

static void *work(void *argument)
{
	uintptr_t era = (uintptr_t)argument;

	mutex_lock(&pool.lock, LOCK_PORT);
	while (await_job(era))
		run_job(era, take_job());
	pool.threads -= era == pool.era;
	mutex_unlock(&pool.lock, LOCK_PORT);
	return NULL;
}

static void ring_bell(int count)
{
	counter_add(&pool.bell, 1);
	futex_wake(&pool.bell, count);
}

int job_submit(struct sched *home, struct job *job)
{
	pthread_t thread;
	bool taken;

	job->home = home;
	mutex_lock(&pool.lock, LOCK_PORT);
	if (pool.queued >= pool.idle && pool.threads < THREADS_MAX &&
	    !thread_start(&thread, "perch-io", work, (void *)pool.era)) {
		pthread_detach(thread);
		pool.threads++;
	}
	taken = pool.threads && pool.queued < QUEUED_MAX;
	if (taken) {
		list_add_tail(&job->node, &pool.queue);
		pool.queued++;
		ring_bell(1);
	}
	mutex_unlock(&pool.lock, LOCK_PORT);
	if (!taken)
		mem_free(job);
	return taken ? 0 : -EAGAIN;
}

void job_stop_all(void)
{
	mutex_lock(&pool.lock, LOCK_PORT);
	pool.stopping = true;
	ring_bell(INT_MAX);
	/* Idle threads are sure to come, however long they take. */
	for (int ms = 0; pool.threads && (pool.idle || ms < STOP_WAIT_MS); ms++) {
		mutex_unlock(&pool.lock, LOCK_PORT);
		usleep(1000);
		mutex_lock(&pool.lock, LOCK_PORT);
	}
	while (pool.queued)
		mem_free(take_job());
	pool.era++;
	pool.threads = 0;
	pool.stopping = false;
	mutex_unlock(&pool.lock, LOCK_PORT);
}
