/* Finding the control socket, and connecting to it. */
#include "control/address.h"

#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "control/frame.h"

#define SOCKET_NAME "/perchd.sock"
#define CONNECT_TIMEOUT_MS 10000

static void own_folder(char path[PATH_MAX])
{
	const char *runtime = secure_getenv("XDG_RUNTIME_DIR");
	size_t room = PATH_MAX - sizeof(SOCKET_NAME);

	if (!geteuid())
		snprintf(path, room, "/run/perch");
	else if (runtime && runtime[0] == '/')
		snprintf(path, room, "%s/perch", runtime);
	else
		snprintf(path, room, "/tmp/perch-%u", geteuid());
}

/* In /tmp, another user could have made the folder first, and would then receive our requests. */
static bool is_private(const char *folder)
{
	struct stat status;

	return !geteuid() || (!lstat(folder, &status) && S_ISDIR(status.st_mode) &&
			      status.st_uid == geteuid() && !(status.st_mode & 022));
}

static void append_name(char path[PATH_MAX])
{
	memcpy(path + strlen(path), SOCKET_NAME, sizeof(SOCKET_NAME));
}

int control_default_path(char path[PATH_MAX])
{
	own_folder(path);
	if (mkdir(path, geteuid() ? 0700 : 0755) && errno != EEXIST)
		return -errno;
	if (!is_private(path))
		return -EPERM;
	append_name(path);
	return 0;
}

const char *control_find_path(char path[PATH_MAX])
{
	const char *chosen = secure_getenv("PERCH_SOCKET");

	if (chosen && *chosen)
		return chosen;
	own_folder(path);
	if (!is_private(path))
		return CONTROL_SYSTEM_SOCKET;
	append_name(path);
	return access(path, F_OK) ? CONTROL_SYSTEM_SOCKET : path;
}

int control_address(const char *path, struct sockaddr_un *address)
{
	size_t length = strlen(path);

	*address = (struct sockaddr_un){ .sun_family = AF_UNIX };
	if (!length)
		return -ENOENT;
	if (length >= sizeof(address->sun_path))
		return -ENAMETOOLONG;
	memcpy(address->sun_path, path, length + 1);
	return 0;
}

int control_connect(const char *path)
{
	struct sockaddr_un address;
	int fd, err = control_address(path, &address);

	if (err)
		return err;
	fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return -errno;
	frame_set_timeout(fd, CONNECT_TIMEOUT_MS);
	if (connect(fd, (struct sockaddr *)&address, sizeof(address))) {
		err = errno == EAGAIN ? -ETIMEDOUT : -errno;
		close(fd);
		return err;
	}
	frame_set_timeout(fd, 0);
	return fd;
}
