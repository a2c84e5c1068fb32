/* The warden's loop. */
#include "actor/warden.h"

#include "actor/module.h"
#include "os/clock.h"
#include "os/futex.h"
#include "os/thread.h"
#include "os/compiler.h"

#define RETRY_NS NSEC_PER_MSEC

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

static void *warden_main(void *unused __maybe_unused)
{
	for (;;) {
		bool again;

		/* Pairs with the exchange in warden_rouse(). */
		atomic_exchange(&warden.roused, 0);
		if (!atomic_load(&warden.running))
			return NULL;
		again = module_sweep();
		futex_wait(&warden.roused, 0, again ? RETRY_NS : -1);
	}
}

int warden_start(void)
{
	int err;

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
