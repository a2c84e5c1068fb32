/* What the tests of a node share: a cookie, child programs, free ports, and an actor to aim at. */
#ifndef TESTS_DIST_FIXTURE_H
#define TESTS_DIST_FIXTURE_H

#include <arpa/inet.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "actor/fixture.h"

#define COOKIE "tasty"

/* The path of a private file that holds @text. */
static inline const char *cookie_file(const char *text, mode_t mode)
{
	static char path[32];
	int fd = memfd_create("cookie", MFD_CLOEXEC);

	if (fchmod(fd, mode) || write(fd, text, strlen(text)) < 0)
		return NULL;
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	return path;
}

static inline struct sockaddr_in loopback(uint32_t host, unsigned int port)
{
	return (struct sockaddr_in){ .sin_family = AF_INET,
				     .sin_port = htons(port),
				     .sin_addr.s_addr = htonl(0x7f000000 | host) };
}

/* A socket bound to a port of 127.0.0.@host. Until it listens, another may bind there too. */
static inline int bind_port(uint32_t host, unsigned int *port)
{
	struct sockaddr_in address = loopback(host, 0);
	int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);

	if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int)) ||
	    bind(fd, (struct sockaddr *)&address, sizeof(address)) ||
	    getsockname(fd, (struct sockaddr *)&address, &(socklen_t){ sizeof(address) }))
		return -1;
	*port = ntohs(address.sin_port);
	return fd;
}

static perch_term target_call(struct perch_actor *self, perch_term request)
{
	perch_term term;

	if (perch_match(request, "{exit, ~t}", &term))
		perch_exit(self, term);
	if (perch_match(request, "defer"))
		perch_keep(self, perch_defer(self));
	if (perch_match(request, "limit"))
		perch_set_limits(self, &(struct perch_limits){ .mailbox_length = 1 });
	if (perch_match(request, "block"))
		perch_sleep(self, PERCH_INFINITY);
	return perch_match(request, "silence") ? PERCH_NONE : request;
}

static void target_cast(struct perch_actor *self, perch_term to)
{
	perch_send(self, to, PERCH_ATOM("was_cast"));
}

static void target_message(struct perch_actor *self, perch_term message)
{
	perch_term from, term;

	if (perch_match(message, "{answer, ~t}", &term))
		perch_reply(self, perch_kept(self), term);
	else if (perch_match(message, "{~p, ~t}", &from, &term))
		perch_send(self, from, term);
}

/* Echoes calls, and sends Term back for {From, Term}. */
PERCH_BEHAVIOUR(target, .call = target_call, .cast = target_cast, .message = target_message);

static inline perch_term spawn_target(struct perch_actor *self, const char *name)
{
	perch_term pid = PERCH_NONE;

	perch_spawn_with(self, &target, PERCH_NIL,
			 PERCH_SPAWN_OPTIONS(.name = name ? perch_atom(name) : PERCH_NONE), &pid);
	return pid;
}

#define RECEIVE() perch_receive(self->me, PATIENCE_MS)

#endif
