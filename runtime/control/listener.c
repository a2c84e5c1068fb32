/* The control socket's file, and who may use it. */
#include "control/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "control/address.h"

#define LOCK_TRIES 200
#define LOCK_RETRY_US 5000

static struct stat made;

/*
 * Keeps two daemons that start together from each taking the other's socket for a stale one. Anyone
 * can hold such a lock on /tmp, so it is not waited for beyond a second.
 */
static int lock_folder(struct sockaddr_un address)
{
	int fd = open(dirname(address.sun_path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	for (int i = 0; fd >= 0 && i < LOCK_TRIES && flock(fd, LOCK_EX | LOCK_NB); i++)
		usleep(LOCK_RETRY_US);
	return fd;
}

static int remove_stale(const char *path)
{
	struct stat status;
	int fd;

	if (lstat(path, &status))
		return errno == ENOENT ? 0 : -errno;
	if (!S_ISSOCK(status.st_mode))
		return -ENOTSOCK;
	fd = control_connect(path);
	if (fd == -ECONNREFUSED)
		return unlink(path) ? -errno : 0;
	if (fd < 0)
		return fd == -ETIMEDOUT ? -EADDRINUSE : fd;
	close(fd);
	return -EADDRINUSE;
}

static int bind_and_listen(int fd, const struct sockaddr_un *address, gid_t group)
{
	const char *path = address->sun_path;
	int err;

	/* The file takes the socket's mode, so it is never open to others. */
	if (fchmod(fd, 0600) || bind(fd, (const struct sockaddr *)address, sizeof(*address)))
		return -errno;
	if ((group == CONTROL_NO_GROUP || (!lchown(path, -1, group) && !chmod(path, 0660))) &&
	    !lstat(path, &made) && !listen(fd, SOMAXCONN))
		return 0;
	err = -errno;
	unlink(path);
	return err;
}

int control_listen(const char *path, gid_t group)
{
	struct sockaddr_un address;
	int fd, lock, err = control_address(path, &address);

	if (err)
		return err;
	fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return -errno;
	lock = lock_folder(address);
	err = remove_stale(path) ?: bind_and_listen(fd, &address, group);
	if (lock >= 0)
		close(lock);
	if (err)
		close(fd);
	return err ?: fd;
}

void control_unlink(const char *path)
{
	struct stat status;

	if (!lstat(path, &status) && status.st_dev == made.st_dev && status.st_ino == made.st_ino)
		unlink(path);
}

static bool has_supplementary_group(int fd, gid_t group)
{
	socklen_t size = 0;
	bool found = false;
	gid_t *groups;

	getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, NULL, &size);
	groups = size ? malloc(size) : NULL;
	if (groups && !getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, groups, &size)) {
		for (size_t i = 0; i < size / sizeof(*groups); i++)
			found |= groups[i] == group;
	}
	free(groups);
	return found;
}

bool control_peer_allowed(int fd, gid_t group)
{
	socklen_t size = sizeof(struct ucred);
	struct ucred peer;

	if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size))
		return false;
	if (!peer.uid || peer.uid == geteuid())
		return true;
	return group != CONTROL_NO_GROUP &&
	       (peer.gid == group || has_supplementary_group(fd, group));
}
