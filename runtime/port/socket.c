/* Sockets: new ones, adopted ones, and those that the host offers by name. */
#include "port/socket.h"

#include <fcntl.h>
#include <limits.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <perch/timer.h>

/* The port of an owner that has just ended may still be closing when its successor starts. */
#define IN_USE_WAIT_MS 128
#define OFFERS_MAX 256
#define OFFER_NAME_MAX 256

static struct {
	struct mutex lock;
	struct offer {
		char name[OFFER_NAME_MAX]; /* empty if the entry is free */
		int fd;
	} entries[OFFERS_MAX];
} offers;

int socket_option(int fd, int option)
{
	socklen_t size = sizeof(int);
	int value;

	return getsockopt(fd, SOL_SOCKET, option, &value, &size) ? -errno : value;
}

static void switch_on(int fd, int level, int option)
{
	setsockopt(fd, level, option, &(int){ 1 }, sizeof(int));
}

/* Accepted connections inherit these. Sockets for which one makes no sense refuse it. */
static void apply_flags(int fd, unsigned int flags)
{
	if (!(flags & PERCH_PORT_NAGLE))
		switch_on(fd, IPPROTO_TCP, TCP_NODELAY);
	if (flags & PERCH_PORT_KEEPALIVE)
		switch_on(fd, SOL_SOCKET, SO_KEEPALIVE);
	if (flags & PERCH_PORT_REUSE)
		switch_on(fd, SOL_SOCKET, SO_REUSEPORT);
}

static int new_socket(const struct address *address, int type, unsigned int flags)
{
	int fd = socket(address->any.sa_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return -errno;
	apply_flags(fd, flags);
	return fd;
}

static int give_up(int fd)
{
	int err = -errno;

	close(fd);
	return err;
}

int socket_connect(const struct address *address, unsigned int flags)
{
	int fd = new_socket(address, SOCK_STREAM, flags);

	if (fd >= 0 && connect(fd, &address->any, address->size) && errno != EINPROGRESS)
		return give_up(fd);
	return fd;
}

/* Removes a socket file that nobody is bound to. A probe of the wrong type disturbs no listener. */
static void remove_stale_file(const struct address *address)
{
	const char *path = address->local.sun_path;
	struct stat status;
	int fd;

	if (address->any.sa_family != AF_UNIX || !path[0] || lstat(path, &status) ||
	    !S_ISSOCK(status.st_mode))
		return;
	fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return;
	if (connect(fd, &address->any, address->size) && errno == ECONNREFUSED)
		unlink(path);
	close(fd);
}

static int bind_socket(const struct address *address, bool listener, unsigned int flags)
{
	int fd = new_socket(address, listener ? SOCK_STREAM : SOCK_DGRAM, flags);

	if (fd < 0)
		return fd;
	if (listener)
		switch_on(fd, SOL_SOCKET, SO_REUSEADDR);
	remove_stale_file(address);
	if (bind(fd, &address->any, address->size) || (listener && listen(fd, INT_MAX)))
		return give_up(fd);
	return fd;
}

static int open_bound(struct perch_actor *self, const struct port_type *type,
		      const struct address *address, const struct perch_port_options *options,
		      perch_term *port)
{
	for (int ms = 1;; ms *= 2) {
		struct activation *act = actor_enter(self);
		int fd = bind_socket(address, type == &port_listener, options->flags);
		int err = actor_return(act, fd < 0 ? fd : port_open(act, type, fd, options, port));

		if (err != -EADDRINUSE || ms > IN_USE_WAIT_MS || perch_sleep(self, ms))
			return err;
	}
}

int socket_open_bound(struct perch_actor *self, const struct port_type *type, const char *address,
		      const struct perch_port_options *options, perch_term *port)
{
	struct address addresses[ADDRESS_LIST_MAX];
	struct perch_port_options copy;
	perch_term pid = PERCH_NONE;
	int count = port_options(&copy, options) ?
			    -EINVAL :
			    address_lookup(self, address, PERCH_INFINITY, addresses);
	int err = count;

	for (int i = 0; i < count && (!i || err == -EADDRNOTAVAIL || err == -EAFNOSUPPORT); i++)
		err = open_bound(self, type, &addresses[i], &copy, &pid);
	*port = pid;
	return err;
}

static int adopt(struct activation *act, int original, const struct perch_port_options *options,
		 perch_term *port)
{
	int kind = socket_option(original, SO_TYPE), fd;
	const struct port_type *type = &port_datagram;

	if (kind != SOCK_STREAM && kind != SOCK_DGRAM)
		return kind < 0 ? kind : -ENOTSUP;
	if (kind == SOCK_STREAM)
		type = socket_option(original, SO_ACCEPTCONN) > 0 ? &port_listener :
								    &port_connection;
	fd = fcntl(original, F_DUPFD_CLOEXEC, 0);
	if (fd < 0)
		return -errno;
	if (fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK))
		return give_up(fd);
	apply_flags(fd, options->flags);
	return port_open(act, type, fd, options, port);
}

int perch_port_adopt(struct perch_actor *self, int fd, const struct perch_port_options *options,
		     perch_term *port)
{
	struct perch_port_options copy;
	perch_term pid = PERCH_NONE;
	int err = port_options(&copy, options);

	if (!err) {
		struct activation *act = actor_enter(self);

		err = actor_return(act, adopt(act, fd, &copy, &pid));
	}
	*port = pid;
	return err;
}

static int copy_name(char *copy, const char *name)
{
	if (!name || !name[0] || strnlen(name, OFFER_NAME_MAX) == OFFER_NAME_MAX)
		return -EINVAL;
	memcpy(copy, name, strlen(name) + 1);
	return 0;
}

static struct offer *find_offer(const char *name)
{
	for (size_t i = 0; i < OFFERS_MAX; i++)
		if (!strcmp(offers.entries[i].name, name))
			return &offers.entries[i];
	return NULL;
}

static int change_offer(const struct offer *wanted)
{
	struct offer *offer = find_offer(wanted->name);

	if (wanted->fd < 0) {
		if (offer)
			offer->name[0] = '\0';
		return offer ? 0 : -ENOENT;
	}
	if (offer)
		return -EEXIST;
	offer = find_offer("");
	if (offer)
		*offer = *wanted;
	return offer ? 0 : -ENOSPC;
}

int perch_port_offer(const char *name, int fd)
{
	struct offer wanted = { .fd = fd };
	int err = copy_name(wanted.name, name);

	if (err)
		return err;
	mutex_lock(&offers.lock, LOCK_PORT);
	err = change_offer(&wanted);
	mutex_unlock(&offers.lock, LOCK_PORT);
	return err;
}

int perch_port_inherit(struct perch_actor *self, const char *name,
		       const struct perch_port_options *options, perch_term *port)
{
	struct perch_port_options copy;
	char wanted[OFFER_NAME_MAX];
	perch_term pid = PERCH_NONE;
	int err = port_options(&copy, options) ?: copy_name(wanted, name);

	if (!err) {
		struct activation *act = actor_enter(self);
		struct offer *offer;

		mutex_lock(&offers.lock, LOCK_PORT);
		offer = find_offer(wanted);
		err = offer ? adopt(act, offer->fd, &copy, &pid) : -ENOENT;
		mutex_unlock(&offers.lock, LOCK_PORT);
		actor_leave(act);
	}
	*port = pid;
	return err;
}
