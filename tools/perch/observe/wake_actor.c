/* Waking by message: the waker is an attached thread, and the sleeper an actor on a scheduler. */
#include "sched/sched.h"
#include "wake.h"

static void on_start(struct perch_actor *self, perch_term address)
{
	*(struct wake_pair **)perch_state(self) = (void *)perch_small_value(address);
}

static void on_message(struct perch_actor *self, perch_term message __maybe_unused)
{
	wake_answer(*(struct wake_pair **)perch_state(self));
}

PERCH_BEHAVIOUR(sleeper, .state_size = sizeof(struct wake_pair *), .init = on_start,
		.message = on_message);

static struct {
	struct perch_actor *waker;
	perch_term sleeper;
} actors;

static void close_actors(struct wake_pair *pair __maybe_unused)
{
	if (actors.waker)
		perch_detach(actors.waker);
	actors.waker = NULL;
	perch_runtime_stop();
}

static int open_actors(struct wake_pair *pair)
{
	char cpus[32];
	int err;

	/* Given one CPU twice, the runtime sees that spinning cannot pay, and parks at once. */
	snprintf(cpus, sizeof(cpus), "%d,%d", pair->sleeper_cpu, pair->waker_cpu);
	err = perch_runtime_start(PERCH_OPTIONS(.schedulers = 1, .cpus = cpus,
						.pinning = PERCH_PIN_ALWAYS,
						.spin_us = pair->spin_us, .pages = "4k"));
	if (err)
		return err;
	if (sched_by_id(0)->cpu != pair->sleeper_cpu) {
		pair->waker_cpu = pair->sleeper_cpu;
		pair->sleeper_cpu = sched_by_id(0)->cpu;
	}
	err = perch_attach(&actors.waker) ?:
		      perch_spawn_with(actors.waker, &sleeper, PERCH_SMALL((intptr_t)pair),
				       PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_WAIT),
				       &actors.sleeper);
	if (err)
		close_actors(pair);
	return err;
}

static int signal_actor(struct wake_pair *pair __maybe_unused)
{
	return perch_send(actors.waker, actors.sleeper, PERCH_OK);
}

const struct wake_mechanism wake_perch = {
	.name = "perch",
	.open = open_actors,
	.signal = signal_actor,
	.close = close_actors,
};
