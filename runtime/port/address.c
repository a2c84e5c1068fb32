/* Parsing and printing socket addresses. */
#include "port/address.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PATH_OFFSET offsetof(struct sockaddr_un, sun_path)

static int parse_local(const char *text, struct address *address)
{
	size_t length = strlen(text);

	if (length >= sizeof(address->local.sun_path))
		return -ENAMETOOLONG;
	address->local.sun_family = AF_UNIX;
	memcpy(address->local.sun_path, text, length);
	if (text[0] == '@')
		address->local.sun_path[0] = '\0';
	address->size = PATH_OFFSET + length + (text[0] != '@');
	return 0;
}

static bool parse_number(const char *text, unsigned long most, unsigned int *number)
{
	size_t digits = strspn(text, "0123456789");
	unsigned long value = strtoul(text, NULL, 10);

	*number = (unsigned int)value;
	return digits && !text[digits] && value <= most;
}

static int split(const char *text, struct address_name *name)
{
	const char *colon = strrchr(text, ':');
	size_t length = colon ? (size_t)(colon - text) : 0;

	if (!length || !parse_number(colon + 1, UINT16_MAX, &name->port))
		return -EINVAL;
	if (text[0] == '[') {
		if (length < 3 || colon[-1] != ']')
			return -EINVAL;
		text++;
		length -= 2;
	} else if (memchr(text, ':', length)) {
		return -EINVAL;
	}
	if (length >= sizeof(name->host))
		return -ENAMETOOLONG;
	*(char *)mempcpy(name->host, text, length) = '\0';
	return 0;
}

/* A zone that is a number is taken here; one that names an interface is left to the resolver. */
static bool parse_ipv6(struct address_name name, struct sockaddr_in6 *ipv6)
{
	char *zone = strchr(name.host, '%');

	if (zone) {
		*zone = '\0';
		if (!parse_number(zone + 1, UINT32_MAX, &ipv6->sin6_scope_id))
			return false;
	}
	ipv6->sin6_family = AF_INET6;
	ipv6->sin6_port = htons(name.port);
	return inet_pton(AF_INET6, name.host, &ipv6->sin6_addr) == 1;
}

int address_parse(const char *text, struct address *address, struct address_name *name)
{
	int err;

	memset(address, 0, sizeof(*address));
	if (!text)
		return -EINVAL;
	if (text[0] == '/' || text[0] == '.' || text[0] == '@')
		return parse_local(text, address);
	err = split(text, name);
	if (err)
		return err;
	if (inet_pton(AF_INET, name->host, &address->ipv4.sin_addr) == 1) {
		address->ipv4.sin_family = AF_INET;
		address->ipv4.sin_port = htons(name->port);
		address->size = sizeof(address->ipv4);
		return 0;
	}
	address->size = sizeof(address->ipv6);
	return parse_ipv6(*name, &address->ipv6) ? 0 : -EAGAIN;
}

/* A peer chooses its own path, so a relative one gets "./", lest it be taken for a host. */
static int format_local(const struct address *address, char *text)
{
	const char *path = address->local.sun_path;
	int length = (int)address->size - (int)PATH_OFFSET;

	if (length > (int)sizeof(address->local.sun_path))
		length = sizeof(address->local.sun_path);
	if (length <= 0)
		return 0;
	if (!path[0])
		return snprintf(text, PERCH_ADDRESS_MAX, "@%.*s", length - 1, path + 1);
	return snprintf(text, PERCH_ADDRESS_MAX, "%s%.*s", strchr("/.", path[0]) ? "" : "./",
			length, path);
}

size_t address_format(const struct address *address, char *text)
{
	int family = address->size ? address->any.sa_family : AF_UNSPEC;
	char host[INET6_ADDRSTRLEN], zone[16] = "";

	text[0] = '\0';
	if (family == AF_UNIX)
		return format_local(address, text);
	if (family == AF_INET)
		return snprintf(text, PERCH_ADDRESS_MAX, "%s:%u",
				inet_ntop(AF_INET, &address->ipv4.sin_addr, host, sizeof(host)),
				address_port(address));
	if (family != AF_INET6)
		return 0;
	if (address->ipv6.sin6_scope_id)
		snprintf(zone, sizeof(zone), "%%%u", address->ipv6.sin6_scope_id);
	return snprintf(text, PERCH_ADDRESS_MAX, "[%s%s]:%u",
			inet_ntop(AF_INET6, &address->ipv6.sin6_addr, host, sizeof(host)), zone,
			address_port(address));
}

unsigned int address_port(const struct address *address)
{
	if (address->any.sa_family == AF_INET)
		return ntohs(address->ipv4.sin_port);
	return address->any.sa_family == AF_INET6 ? ntohs(address->ipv6.sin6_port) : 0;
}

int address_of_socket(int fd, bool peer, struct address *address)
{
	*address = (struct address){ .size = sizeof(address->storage) };
	if (peer)
		return getpeername(fd, &address->any, &address->size) ? -errno : 0;
	return getsockname(fd, &address->any, &address->size) ? -errno : 0;
}
