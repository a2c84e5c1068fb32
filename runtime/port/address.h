/* Socket addresses, to and from text. */
#ifndef PORT_ADDRESS_H
#define PORT_ADDRESS_H

#include <netinet/in.h>
#include <sys/un.h>

#include <perch/port.h>

#define ADDRESS_LIST_MAX 16
#define ADDRESS_HOST_MAX 256

struct address {
	union {
		struct sockaddr any;
		struct sockaddr_in ipv4;
		struct sockaddr_in6 ipv6;
		struct sockaddr_un local;
		struct sockaddr_storage storage;
	};
	socklen_t size;
};

/* What is left for a resolver. */
struct address_name {
	char host[ADDRESS_HOST_MAX];
	unsigned int port;
};

/* Returns 0; -EAGAIN, with @name filled, if the host is no number; -EINVAL or -ENAMETOOLONG. */
int address_parse(const char *text, struct address *address, struct address_name *name);

/* Writes at most PERCH_ADDRESS_MAX bytes, and returns the length. An unnamed socket gives "". */
size_t address_format(const struct address *address, char *text);

unsigned int address_port(const struct address *address);
int address_of_socket(int fd, bool peer, struct address *address);

/* Fills up to ADDRESS_LIST_MAX @addresses, waiting for a resolver if need be. How many, or -errno. */
int address_lookup(struct perch_actor *self, const char *text, int64_t timeout_ms,
		   struct address *addresses);

#endif
