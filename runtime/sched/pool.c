/* Making, starting and stopping the schedulers. */
#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

#include "sched/balance.h"
#include "sched/crew.h"
#include "sched/fiber.h"
#include "sched/inbox.h"
#include "sched/monitor.h"
#include "sched/park.h"
#include "sched/stack.h"
#include "sched/tenure.h"

struct sched_pool sched_pool;

static struct mutex growth_lock;

static void collect_returned_memory(void *sched)
{
	if (sched_is_vacant(sched))
		atomic_store(&((struct sched *)sched)->care_deadline, 0);
	sched_rouse(sched);
}

static void open_retirement(struct sched *sched, struct packet *packet __maybe_unused)
{
	sched->retiring = true;
}

static void sched_free(struct sched *sched)
{
	if (sched->allocator)
		allocator_delete(sched->allocator);
	munmap(sched, sizeof(*sched));
}

/* Adds a scheduler that the caller holds. A mapping of its own keeps unused outboxes untouched. */
static int sched_add(bool private, int cpu, int node)
{
	unsigned int id = load_relaxed(&sched_pool.created);
	struct sched *sched;

	if (id == SCHED_MAX)
		return -EAGAIN;
	sched = mmap(NULL, sizeof(*sched), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1,
		     0);
	if (sched == MAP_FAILED)
		return -ENOMEM;
	sched->allocator = allocator_new(node);
	if (!sched->allocator || progress_register(&sched->progress)) {
		sched_free(sched);
		return -ENOMEM;
	}
	sched->id = id;
	sched->waker = -1;
	sched->pull = 1;
	store_relaxed(&sched->retreat, POLICY_STAY);
	sched->private = private;
	sched->cpu = cpu;
	sched->node = node;
	sched->now = clock_now_ns();
	sched->round_size = SCHED_ROUND_MAX;
	sched->usual_size = SCHED_ROUND_MAX;
	sched->retirement.open = open_retirement;
	runq_init(&sched->runq);
	task_fifo_init(&sched->leaving);
	list_init(&sched->fences);
	wheel_init(&sched->wheel, sched->now);
	sched_claim(sched);
	allocator_set_wake(sched->allocator, collect_returned_memory, sched);
	sched_pool.all[id] = sched;
	/* Pairs with the last look that the monitor takes before it sleeps. */
	atomic_store(&sched_pool.created, id + 1);
	return 0;
}

int sched_private_get(struct sched **sched)
{
	int err;

	for (unsigned int id = sched_pool.count; id < load_acquire(&sched_pool.created); id++) {
		*sched = sched_by_id(id);
		if (load_relaxed(&(*sched)->available) &&
		    atomic_exchange(&(*sched)->available, false)) {
			sched_claim(*sched);
			return 0;
		}
	}
	mutex_lock(&growth_lock, LOCK_SCHED);
	err = sched_add(true, -1, -1);
	*sched = sched_by_id(load_relaxed(&sched_pool.created) - 1);
	mutex_unlock(&growth_lock, LOCK_SCHED);
	return err;
}

void sched_private_put(struct sched *sched)
{
	fiber_shed(sched, 0);
	sched->retiring = false;
	allocator_idle(sched->allocator);
	sched_vacate(sched);
	/* Pairs with the exchange in sched_private_get(). */
	store_release(&sched->available, true);
}

int sched_private_start(struct sched **sched)
{
	int err = sched_private_get(sched);

	if (err)
		return err;
	err = crew_staff(*sched);
	if (err)
		sched_private_put(*sched);
	return err;
}

int sched_pool_create(const struct sched_config *config, const struct task_ops *ops)
{
	int err = 0;

	sched_pool.ops = *ops;
	sched_pool.poller = NULL;
	sched_pool.config = *config;
	sched_pool.count = config->count;
	store_relaxed(&sched_pool.online, config->count);
	store_relaxed(&sched_pool.stopping, false);
	stack_configure(config->stack_size);
	balance_reset(config);
	crew_init();
	for (unsigned int id = 0; id < config->count && !err; id++)
		err = sched_add(false, config->pin ? config->cpus[id].cpu : -1,
				config->pin ? config->cpus[id].node : -1);
	if (err)
		sched_pool_destroy();
	return err;
}

int sched_pool_start(void)
{
	int err = 0;

	for (unsigned int id = 0; id < sched_pool.count && !err; id++) {
		err = crew_staff(sched_by_id(id));
		/* Once it has started, its thread id can be reported. */
		while (!err && !load_acquire(&sched_by_id(id)->worker))
			usleep(20);
	}
	return err ? err : monitor_start();
}

/* Frees what was on its way when the last task ended. Returns whether there was anything. */
static bool drain(struct sched *sched)
{
	struct fiber stand_in = { .sched = sched };
	bool busy = sched_has_mail(sched) || !runq_empty(&sched->runq) || sched->leaving.head ||
		    sched_deadline(sched) != WHEEL_NEVER;
	struct task *task;

	mem_bind(sched->allocator);
	progress_online(&sched->progress);
	sched_tend(sched);
	wheel_drain(&sched->wheel, sched);
	while ((task = runq_pop(&sched->runq, false)))
		sched_pool.ops.run(&stand_in, task);
	sched_flush(sched);
	progress_offline(&sched->progress);
	mem_bind(NULL);
	return busy;
}

void sched_pool_drain(void)
{
	bool busy;

	do {
		busy = false;
		for (unsigned int id = 0; id < load_relaxed(&sched_pool.created); id++)
			busy |= drain(sched_by_id(id));
	} while (busy);
}

int sched_pool_stop(int64_t timeout_ns)
{
	int err;

	atomic_store(&sched_pool.stopping, true);
	for (unsigned int id = 0; id < load_acquire(&sched_pool.created); id++)
		sched_rouse(sched_by_id(id));
	monitor_stop();
	err = crew_dismiss(timeout_ns);
	if (!err)
		sched_pool_drain();
	return err;
}

void sched_pool_destroy(void)
{
	unsigned int created = load_relaxed(&sched_pool.created);

	for (unsigned int id = 0; id < created; id++)
		fiber_shed(sched_by_id(id), 0);
	fiber_free_all();
	stack_unmap_all();
	for (unsigned int id = 0; id < created; id++) {
		progress_unregister(&sched_by_id(id)->progress);
		sched_free(sched_by_id(id));
	}
	store_relaxed(&sched_pool.created, 0);
	store_relaxed(&sched_pool.online, 0);
	sched_pool.count = 0;
}
