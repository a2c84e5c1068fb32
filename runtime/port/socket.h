/* Making sockets. */
#ifndef PORT_SOCKET_H
#define PORT_SOCKET_H

#include "port/address.h"
#include "port/internal.h"

/* The value of an integer option of SOL_SOCKET, or -errno. */
int socket_option(int fd, int option);

/* A socket that has begun to connect, or -errno. @flags are of enum perch_port_flags. */
int socket_connect(const struct address *address, unsigned int flags);

/* Opens a listener or a datagram socket. */
int socket_open_bound(struct perch_actor *self, const struct port_type *type, const char *address,
		      const struct perch_port_options *options, perch_term *port);

#endif
