/* This node's options, name and cookie. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "dist/node.h"

#define DEFAULT_EPMD_PORT 4369
#define DEFAULT_TICK_MS 60000
#define DEFAULT_SETUP_MS 7000
#define MAX_TIMEOUT_MS 86400000
#define DEFAULT_MAX_FRAME ((size_t)128 << 20)

const char *dist_host_of(const char *name, size_t size)
{
	const char *at = memchr(name, '@', size);

	if (!at || at == name || at == name + size - 1 || size > DIST_NAME_MAX)
		return NULL;
	for (const char *c = name; c < name + size; c++) {
		bool plain = (*c >= '0' && *c <= '9') || ((*c | 0x20) >= 'a' && (*c | 0x20) <= 'z');

		if (!plain && c != at && *c != '_' && *c != '-' && *c != '.' &&
		    (*c != ':' || c < at))
			return NULL;
	}
	return at + 1;
}

char *dist_address(char address[PERCH_ADDRESS_MAX], const char *host, unsigned int port)
{
	snprintf(address, PERCH_ADDRESS_MAX, strchr(host, ':') ? "[%.255s]:%u" : "%.255s:%u", host,
		 port);
	return address;
}

static int refuse_cookie(const char *path, int error, const char *cause)
{
	log_error("cookie file %s: %s", path, cause ?: strerror(-error));
	return error;
}

static int read_open_cookie(int fd, const char *path)
{
	char text[DIST_COOKIE_MAX + 3];
	struct stat status;
	ssize_t size;

	if (fstat(fd, &status))
		return refuse_cookie(path, -errno, NULL);
	if (!S_ISREG(status.st_mode))
		return refuse_cookie(path, -EINVAL, "not a regular file");
	if (status.st_mode & (S_IRWXG | S_IRWXO))
		return refuse_cookie(path, -EACCES, "others have access to it; chmod it to 600");
	if (status.st_uid != geteuid() && status.st_uid != 0)
		return refuse_cookie(path, -EACCES, "it belongs to another user");
	size = read(fd, text, sizeof(text));
	if (size < 0)
		return refuse_cookie(path, -errno, NULL);
	while (size && (text[size - 1] == '\n' || text[size - 1] == '\r' || text[size - 1] == ' '))
		size--;
	if (size && memchr("\xef\xfe\xff", text[0], 3))
		return refuse_cookie(path, -EINVAL, "save it as ASCII, without a byte-order mark");
	for (ssize_t i = 0; i < size; i++)
		if (text[i] < ' ' || text[i] > '~')
			size = 0;
	if (!size || size > DIST_COOKIE_MAX)
		return refuse_cookie(path, -EINVAL, "expected 1 to 255 printable ASCII characters");
	*(char *)mempcpy(dist_node.cookie, text, size) = '\0';
	explicit_bzero(text, sizeof(text));
	return 0;
}

static int read_cookie(const char *path)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK), error;

	if (fd < 0)
		return refuse_cookie(path, -errno, NULL);
	error = read_open_cookie(fd, path);
	close(fd);
	return error;
}

static const char *fault_in(const struct perch_node_options *options)
{
	if (!options->name || !dist_host_of(options->name, strlen(options->name)))
		return "a name is NAME@HOST, of at most 255 letters, digits, '_', '-' and '.'";
	if (!options->cookie_file)
		return "a cookie file is needed";
	if ((options->port | options->epmd_port | options->peer_port) > UINT16_MAX)
		return "a port is at most 65535";
	if (options->flags & ~PERCH_NODE_NO_EPMD)
		return "unknown flags";
	if (options->flags & PERCH_NODE_NO_EPMD && !options->port)
		return "without epmd, a fixed port is needed";
	if (options->tick_ms < 100 || options->tick_ms > MAX_TIMEOUT_MS ||
	    options->setup_ms < 100 || options->setup_ms > MAX_TIMEOUT_MS)
		return "the tick time and the setup time are from 100 ms to a day";
	if (options->max_frame < 4096 || options->max_frame > (size_t)1 << 30)
		return "the longest frame is from 4 KiB to 1 GiB";
	return NULL;
}

int dist_configure(struct perch_node_options *options)
{
	const char *epmd_port = secure_getenv("ERL_EPMD_PORT"), *fault;

	if (!options->epmd_port && epmd_port)
		options->epmd_port = strtoul(epmd_port, NULL, 10);
	options->epmd_port = options->epmd_port ?: DEFAULT_EPMD_PORT;
	options->peer_port = options->peer_port ?: options->port;
	options->tick_ms = options->tick_ms ?: DEFAULT_TICK_MS;
	options->setup_ms = options->setup_ms ?: DEFAULT_SETUP_MS;
	options->max_frame = options->max_frame ?: DEFAULT_MAX_FRAME;
	fault = fault_in(options);
	if (fault) {
		log_error("node %s: %s", options->name ?: "without a name", fault);
		return -EINVAL;
	}
	snprintf(dist_node.name, sizeof(dist_node.name), "%s", options->name);
	dist_node.options = *options;
	dist_node.options.name = NULL;
	dist_node.options.cookie_file = NULL;
	dist_node.options.address = NULL;
	return read_cookie(options->cookie_file);
}
