/* An actor that echoes a connection. */
#ifndef TESTS_PORT_ECHO_H
#define TESTS_PORT_ECHO_H

#include "port/helpers.h"

/* Takes the port in its argument, and echoes it. A call tells its scheduler. */
static void echo_init(struct perch_actor *self, perch_term port)
{
	if (perch_port_give(self, port, perch_self(self)) || perch_port_activate(self, port, 1))
		perch_exit(self, PERCH_ERROR);
}

static void echo_message(struct perch_actor *self, perch_term message)
{
	perch_term port, data;

	if (!perch_match(message, "{data, ~p, ~t}", &port, &data) ||
	    perch_port_send(self, port, data) || perch_port_activate(self, port, 1))
		perch_stop(self, PERCH_NORMAL);
}

static perch_term echo_call(struct perch_actor *self, perch_term request)
{
	int64_t where;

	if (perch_match(request, "{bind, ~i}", &where))
		perch_bind(self, (int)where);
	return PERCH_SMALL(perch_scheduler(self));
}

PERCH_BEHAVIOUR(echo, .init = echo_init, .message = echo_message, .call = echo_call);

static inline perch_term start_echo(struct perch_actor *me, perch_term port)
{
	perch_term pid;

	return perch_spawn_with(me, &echo, port, PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_WAIT),
				&pid) ?
		       PERCH_NONE :
		       pid;
}

static inline bool echoes(int fd, size_t offset, size_t size)
{
	char buffer[4096];

	pattern_fill(buffer, offset, size);
	return put(fd, buffer, size) && recv(fd, buffer, size, MSG_WAITALL) == (ssize_t)size &&
	       is_pattern(buffer, offset, size);
}

#endif
