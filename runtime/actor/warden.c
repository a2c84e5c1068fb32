/* The warden's loop. */
#include "actor/warden.h"

#include "actor/cap.h"
#include "actor/crash.h"
#include "actor/module.h"
#include "mem/arena.h"
#include "os/clock.h"
#include "os/futex.h"
#include "os/thread.h"
#include "os/compiler.h"

static struct {
	_Atomic uint32_t roused;
	_Atomic bool running;
	pthread_t thread;
} warden;

void warden_rouse(void)
{
	if (!atomic_exchange(&warden.roused, 1))
		futex_wake(&warden.roused, 1);
}

/* Returns how long it may rest, or -1 for until it is roused. */
static int64_t do_chores(void)
{
	/* As an unsigned number, -1 is the greatest. */
	uint64_t rest_ns = cap_enforce();

	if (crash_report_all())
		rest_ns = min(rest_ns, (uint64_t)NSEC_PER_SEC);
	if (module_sweep())
		rest_ns = min(rest_ns, (uint64_t)NSEC_PER_MSEC);
	return (int64_t)rest_ns;
}

static void *warden_main(void *unused __maybe_unused)
{
	for (;;) {
		bool last_round;
		int64_t rest_ns;

		/* Pairs with the exchange in warden_rouse(). */
		atomic_exchange(&warden.roused, 0);
		last_round = !atomic_load(&warden.running);
		rest_ns = do_chores();
		if (last_round)
			return NULL;
		futex_wait(&warden.roused, 0, rest_ns);
	}
}

int warden_start(void)
{
	int err;

	arena_on_over_cap(warden_rouse);
	atomic_store(&warden.running, true);
	err = thread_start(&warden.thread, "perch-warden", warden_main, NULL);
	if (err)
		atomic_store(&warden.running, false);
	return err;
}

void warden_stop(void)
{
	if (!atomic_exchange(&warden.running, false))
		return;
	warden_rouse();
	pthread_join(warden.thread, NULL);
}
