/* A module that the end-to-end tests steer from outside. */
#include <stdio.h>
#include <unistd.h>

#include <perch/perch.h>

PERCH_BEHAVIOUR(idler);

static void block(struct perch_actor *self, perch_term path)
{
	char name[256];

	snprintf(name, sizeof(name), "%.*s", (int)perch_binary_size(path),
		 (const char *)perch_binary_data(path));
	while (access(name, F_OK))
		usleep(5000);
}

/* Keeps its thread until a file exists. */
PERCH_BEHAVIOUR(blocker, .run = block);

static perch_term locate(struct perch_actor *self, perch_term request)
{
	return perch_uint(self, request);
}

/* Tells where a request lies. A handler reads it in place, so that is in the mailbox. */
PERCH_BEHAVIOUR(locator, .call = locate);

static perch_term mailbox_address(struct perch_actor *self, int64_t scheduler)
{
	perch_term pid, address = PERCH_NONE;

	if (!perch_bind(self, (int)scheduler) &&
	    !perch_spawn_with(
		    self, &locator, PERCH_NIL,
		    PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_BOUND, .scheduler = scheduler), &pid))
		perch_call(self, pid, perch_tuple(self, PERCH_OK), PERCH_INFINITY, &address);
	return address;
}

static perch_term spawn_many(struct perch_actor *self, const struct perch_behaviour *behaviour,
			     int64_t count, perch_term argument, unsigned int flags)
{
	int64_t made = 0;

	while (made < count &&
	       !perch_spawn_with(self, behaviour, argument,
				 PERCH_SPAWN_OPTIONS(.flags = flags,
						     .scheduler = made % perch_schedulers()),
				 NULL))
		made++;
	return perch_int(self, made);
}

static perch_term use_up_atoms(struct perch_actor *self)
{
	char name[16];
	int count = 0;

	while (perch_atom_from(name, sprintf(name, "_%x", count)))
		count++;
	return perch_int(self, count);
}

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	perch_term term;
	int64_t n;

	if (perch_match(request, "{spawn, ~i}", &n))
		return spawn_many(self, &idler, n, PERCH_NIL, 0);
	if (perch_match(request, "{block, ~i, ~t}", &n, &term))
		return spawn_many(self, &blocker, n, term, PERCH_SPAWN_BOUND);
	if (perch_match(request, "{exit, ~t}", &term))
		perch_exit(self, term);
	if (perch_match(request, "never"))
		return perch_defer(self);
	if (perch_match(request, "last"))
		return perch_kept(self);
	if (perch_match(request, "{mailbox_address, ~i}", &n))
		return mailbox_address(self, n);
	if (perch_match(request, "use_up_atoms"))
		return use_up_atoms(self);
	return PERCH_NONE;
}

static void on_message(struct perch_actor *self, perch_term message)
{
	int64_t ms;

	if (perch_match(message, "{tick, ~i}", &ms))
		perch_send_after(self, ms, perch_self(self), message);
	perch_keep(self, message);
}

static void on_cast(struct perch_actor *self, perch_term message)
{
	perch_keep(self, perch_format(self, "{cast, ~t}", message));
}

static void on_terminate(struct perch_actor *self, perch_term reason)
{
	fprintf(stderr, "probe ends: %s\n", PERCH_SHOW(reason));
}

PERCH_BEHAVIOUR(probe, .init = perch_keep, .call = on_call, .cast = on_cast, .message = on_message,
		.terminate = on_terminate);
