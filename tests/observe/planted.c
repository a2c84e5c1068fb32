/* A daemon with troubles planted in it: the actors "zero" and "one", bound to those schedulers. */
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <perch/perch.h>

#include "control/listener.h"
#include "control/server.h"
#include "sync/lock.h"

#define HAS_SLEEPERS 2

/* Its class is one that nothing else here uses. */
static struct mutex planted_lock;
static atomic_bool burning;
static sem_t stopping;

static void hold_lock(struct perch_actor *self, int64_t ms)
{
	mutex_lock(&planted_lock, LOCK_DIST);
	perch_send(self, PERCH_ATOM("one"), PERCH_ATOM("take"));
	while (atomic_load(&planted_lock.state) != HAS_SLEEPERS)
		perch_yield(self);
	usleep(ms * 1000);
	mutex_unlock(&planted_lock, LOCK_DIST);
}

static void burn(struct perch_actor *self, perch_term unused)
{
	while (atomic_load(&burning))
		perch_yield(self);
}

PERCH_BEHAVIOUR(burner, .run = burn);

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	unsigned int flags = PERCH_SPAWN_BOUND;
	int64_t n;

	if (perch_match(request, "{hold, ~i}", &n))
		hold_lock(self, n);
	if (perch_match(request, "{free_burn, ~i}", &n))
		flags = 0;
	if (!flags || perch_match(request, "{burn, ~i}", &n)) {
		atomic_store(&burning, n > 0);
		while (n--)
			perch_spawn_with(self, &burner, PERCH_NIL,
					 PERCH_SPAWN_OPTIONS(.flags = flags,
							     .scheduler = perch_scheduler(self)),
					 NULL);
	}
	if (perch_match(request, "{keep, ~t}", &request))
		perch_keep(self, request);
	if (perch_match(request, "{sleep, ~i}", &n))
		usleep(n * 1000);
	return PERCH_OK;
}

static void on_message(struct perch_actor *self, perch_term message)
{
	mutex_lock(&planted_lock, LOCK_DIST);
	mutex_unlock(&planted_lock, LOCK_DIST);
}

PERCH_BEHAVIOUR(plant, .call = on_call, .message = on_message);

static int start_plants(void)
{
	struct perch_actor *self;
	int err = perch_attach(&self);

	if (err)
		return err;
	for (unsigned int id = 0; id < 2 && !err; id++)
		err = perch_spawn_with(self, &plant, PERCH_NIL,
				       PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_BOUND,
							   .scheduler = id,
							   .name = perch_atom(id ? "one" : "zero")),
				       NULL);
	perch_detach(self);
	return err;
}

static void begin_to_stop(void)
{
	sem_post(&stopping);
}

/* With any argument there are no stand-ins, so each scheduler keeps its thread. */
int main(int argc, char **argv)
{
	struct control_host host = {
		.listener = control_listen(getenv("PERCH_SOCKET"), CONTROL_NO_GROUP),
		.group = CONTROL_NO_GROUP,
		.shutdown = begin_to_stop,
	};

	sem_init(&stopping, 0, 0);
	if (host.listener < 0 ||
	    perch_runtime_start(PERCH_OPTIONS(.schedulers = 2, .pinning = PERCH_PIN_ALWAYS,
					      .max_stand_ins = argc > 1 ? -1 : 0)) ||
	    start_plants() || control_server_start(&host))
		return 1;
	fprintf(stderr, "ready at %s\n", getenv("PERCH_SOCKET"));
	while (sem_wait(&stopping))
		;
	atomic_store(&burning, false);
	return control_server_stop(60000) || perch_runtime_stop();
}
