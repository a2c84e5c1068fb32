/* Starting and stopping the runtime: the one place that knows all of its parts. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include <perch/runtime.h>

#include "actor/fault/cap.h"
#include "actor/fault/crash.h"
#include "actor/module/module.h"
#include "actor/supervise/workload.h"
#include "actor/system.h"
#include "actor/timer.h"
#include "actor/warden.h"
#include "mem/arena.h"
#include "os/log.h"
#include "os/options.h"
#include "os/thread.h"
#include "port/port.h"
#include "table/catalog.h"
#include "table/owner.h"

#define DEFAULT_SPIN_US 50
#define DEFAULT_STUCK_MS 2
#define DEFAULT_STAND_INS 64
#define DEFAULT_STACK_BYTES ((size_t)256 << 10)
#define MIN_STACK_BYTES ((size_t)64 << 10)
#define MAX_STACK_BYTES ((size_t)1 << 30)
#define MAX_SPIN_US 1000000
#define STOP_TIMEOUT_MS 5000

static struct {
	struct mutex lock;
	enum {
		STOPPED,
		RUNNING,
		WEDGED
	} state;
	struct topology topology;
	struct cpu_claims *claims;
	struct topology_cpu placement[SCHED_MAX_SHARED];
} runtime;

static int refuse(const char *option, const char *expected)
{
	log_error("%s must be %s", option, expected);
	return -EINVAL;
}

static int check_options(const struct perch_options *options)
{
	if (options->schedulers > SCHED_MAX_SHARED)
		return refuse("schedulers", "at most 512");
	if (options->pinning > PERCH_PIN_NEVER)
		return refuse("pinning", "auto, always or never");
	if (options->wait > PERCH_WAIT_PARK)
		return refuse("wait", "adaptive, spin or park");
	if (options->spin_us > MAX_SPIN_US)
		return refuse("spin_us", "at most 1000000");
	if (options->max_actors > ACTOR_MAX)
		return refuse("max_actors", "at most 16777216");
	if (options->max_timers > ACTOR_TIMERS_MAX)
		return refuse("max_timers", "at most 16777216");
	if (options->stack_size &&
	    (options->stack_size < MIN_STACK_BYTES || options->stack_size > MAX_STACK_BYTES))
		return refuse("stack_size", "from 64 KiB to 1 GiB");
	return 0;
}

static int configure_memory(const struct perch_options *options)
{
	enum arena_pages pages = ARENA_PAGES_AUTO;

	if (options->pages && arena_pages_parse(options->pages, &pages))
		return refuse("pages", "auto, hugetlb, thp or 4k");
	cap_weigh_resource = table_deed_bytes;
	arena_set_soft_cap(options->memory_cap);
	return arena_configure(pages, 0);
}

static int place_schedulers(const struct perch_options *options, struct sched_config *config)
{
	struct topology *topology = &runtime.topology;
	int err = topology_read(topology, options->cpus);

	if (err) {
		log_error("cpus: %s", topology->why[0] ? topology->why : strerror(-err));
		return err;
	}
	config->count = options->schedulers ?:
					      min(topology->usable, (unsigned int)SCHED_MAX_SHARED);
	config->pin = options->pinning == PERCH_PIN_ALWAYS ||
		      (options->pinning == PERCH_PIN_AUTO && config->count <= topology->count);
	if (config->pin)
		runtime.claims = topology_claim(topology, min(config->count, topology->count));
	for (unsigned int id = 0; id < config->count; id++)
		runtime.placement[id] = topology->cpus[id % topology->count];
	config->cpus = runtime.placement;
	thread_set_cpus(topology);
	log_info("%u scheduler%s, %s (%s)", config->count, config->count == 1 ? "" : "s",
		 config->pin ? "pinned" : "not pinned",
		 options->schedulers ? "as configured" : topology->why);
	return 0;
}

static void release_cpus(void)
{
	topology_release(runtime.claims);
	runtime.claims = NULL;
	topology_free(&runtime.topology);
}

static void configure_waiting(const struct perch_options *options, struct sched_config *config)
{
	/* Where cores are short, a spinner only delays the thread that it waits for. */
	bool crowded = config->count > runtime.topology.usable || runtime.topology.count == 1;

	config->wait = options->wait;
	config->spin_ns = (options->spin_us ?: DEFAULT_SPIN_US) * NSEC_PER_USEC;
	if (options->wait == PERCH_WAIT_PARK || (crowded && options->wait == PERCH_WAIT_ADAPTIVE))
		config->spin_ns = 0;
	config->stuck_ns = (options->stuck_ms ?: DEFAULT_STUCK_MS) * NSEC_PER_MSEC;
	config->max_stand_ins = options->max_stand_ins < 0 ? 0 :
				options->max_stand_ins	   ?:
							     DEFAULT_STAND_INS;
	config->stack_size = options->stack_size ?: DEFAULT_STACK_BYTES;
}

static int64_t warden_chores(void)
{
	/* As an unsigned number, -1 is the greatest. */
	uint64_t rest_ns = cap_enforce();

	if (crash_report_all())
		rest_ns = min(rest_ns, (uint64_t)NSEC_PER_SEC);
	if (module_sweep())
		rest_ns = min(rest_ns, (uint64_t)NSEC_PER_MSEC);
	return (int64_t)rest_ns;
}

static int stop_schedulers(void)
{
	int err;

	warden_stop();
	err = sched_pool_stop(STOP_TIMEOUT_MS * NSEC_PER_MSEC);
	if (err)
		return err;
	port_system_stop();
	catalog_close();
	sched_pool_destroy();
	return 0;
}

static int start_schedulers(const struct perch_options *options, const struct sched_config *config)
{
	int err = actor_system_init(options->max_actors ?: ACTOR_MAX,
				    options->max_timers ?: ACTOR_TIMERS_MAX);

	if (!err)
		err = sched_pool_create(config, &actor_task_ops);
	if (err)
		return err;
	err = port_system_start(options->io) ?: sched_pool_start() ?: warden_start(warden_chores);
	if (err)
		stop_schedulers();
	return err;
}

static int start(const struct perch_options *options)
{
	struct sched_config config = {};
	int err = check_options(options)	    ?:
			  configure_memory(options) ?:
						      place_schedulers(options, &config);

	if (err)
		return err;
	configure_waiting(options, &config);
	err = log_start() ?: start_schedulers(options, &config);
	if (err) {
		log_stop();
		log_error("cannot start the schedulers: %s", strerror(-err));
		release_cpus();
		return err;
	}
	crash_trap_signals();
	actor_system_open();
	runtime.state = RUNNING;
	return 0;
}

int perch_runtime_start(const struct perch_options *options)
{
	struct perch_options copy;
	int err;

	if (options_copy(&copy, sizeof(copy), options))
		return refuse("the size of the options", "set, with no field that is unknown here");
	mutex_lock(&runtime.lock, LOCK_CONTROL);
	err = runtime.state == STOPPED ? start(&copy) : -EALREADY;
	mutex_unlock(&runtime.lock, LOCK_CONTROL);
	return err;
}

static int stop(void)
{
	int err = actor_system_close();

	if (err)
		return err;
	err = actor_system_end_all(STOP_TIMEOUT_MS);
	port_system_drain();
	if (!err)
		err = stop_schedulers();
	log_stop();
	if (err) {
		log_error("a stuck handler could not be ended");
		runtime.state = WEDGED;
		return -ETIMEDOUT;
	}
	crash_release_signals();
	workload_forget_all();
	module_unload_all();
	release_cpus();
	runtime.state = STOPPED;
	return 0;
}

int perch_runtime_stop(void)
{
	int err;

	mutex_lock(&runtime.lock, LOCK_CONTROL);
	err = runtime.state == RUNNING ? stop() : -ESRCH;
	mutex_unlock(&runtime.lock, LOCK_CONTROL);
	return err;
}
