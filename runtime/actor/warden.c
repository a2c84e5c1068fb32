/* The warden's loop. */
#include "actor/warden.h"

#include "mem/arena.h"
#include "os/compiler.h"
#include "os/futex.h"
#include "os/thread.h"

static struct {
	_Atomic uint32_t roused;
	_Atomic bool running;
	pthread_t thread;
	int64_t (*chores)(void);
} warden;

void warden_rouse(void)
{
	if (!atomic_exchange(&warden.roused, 1))
		futex_wake(&warden.roused, 1);
}

static void *warden_main(void *unused __maybe_unused)
{
	for (;;) {
		bool last_round;
		int64_t rest_ns;

		/* Pairs with the exchange in warden_rouse(). */
		atomic_exchange(&warden.roused, 0);
		last_round = !atomic_load(&warden.running);
		rest_ns = warden.chores();
		if (last_round)
			return NULL;
		futex_wait(&warden.roused, 0, rest_ns);
	}
}

int warden_start(int64_t (*chores)(void))
{
	int err;

	warden.chores = chores;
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
