/* Feeds systemd's watchdog for as long as every scheduler can still run an actor. */
#include <systemd/sd-daemon.h>

#include <perch/perch.h>

#include "control/server.h"
#include "os/clock.h"
#include "os/futex.h"
#include "os/log.h"
#include "os/thread.h"
#include "service.h"

/* So that a probe may be late twice before systemd gives up. */
#define PROBES_PER_TIMEOUT 4

static struct {
	pthread_t thread;
	int64_t period_ns;
	_Atomic uint32_t stopping;
	_Atomic unsigned int waiting; /* probes that have not run yet */
} dog;

static void report(struct perch_actor *self __maybe_unused, perch_term unused __maybe_unused)
{
	atomic_fetch_sub(&dog.waiting, 1);
}

static const struct perch_behaviour probe = {
	.size = sizeof(probe),
	.name = "watchdog",
	.run = report,
};

/* A full actor table leaves no room for a probe, and is no reason for a restart. */
static void send_probes(struct perch_actor *self)
{
	for (unsigned int id = 0; id < perch_schedulers(); id++) {
		atomic_fetch_add(&dog.waiting, 1);
		if (perch_spawn_with(self, &probe, PERCH_NIL,
				     PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_BOUND,
							 .scheduler = id,
							 .priority = PERCH_PRIORITY_MAX),
				     NULL))
			atomic_fetch_sub(&dog.waiting, 1);
	}
}

static void *watch(void *unused __maybe_unused)
{
	struct perch_actor *self;

	if (control_attach(&self)) {
		log_error("the watchdog cannot start");
		return NULL;
	}
	while (!atomic_load(&dog.stopping)) {
		unsigned int waiting = atomic_load(&dog.waiting);

		if (waiting) {
			log_warn(
				"%u of the schedulers ran no actor for %ld ms: the watchdog is not fed",
				waiting, (long)(dog.period_ns / NSEC_PER_MSEC));
		} else {
			service_notify("WATCHDOG=1");
			send_probes(self);
		}
		futex_wait(&dog.stopping, 0, dog.period_ns);
	}
	control_detach(self);
	return NULL;
}

int watchdog_start(void)
{
	uint64_t timeout_us;
	int err;

	if (sd_watchdog_enabled(0, &timeout_us) <= 0)
		return 0;
	dog.period_ns = (int64_t)timeout_us * NSEC_PER_USEC / PROBES_PER_TIMEOUT;
	err = thread_start(&dog.thread, "perch-watchdog", watch, NULL);
	if (err)
		dog.period_ns = 0;
	return err;
}

void watchdog_stop(void)
{
	if (!dog.period_ns)
		return;
	atomic_store(&dog.stopping, 1);
	futex_wake(&dog.stopping, 1);
	pthread_join(dog.thread, NULL);
}
