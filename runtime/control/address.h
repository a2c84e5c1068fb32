/* Where the control socket is. Clients are built with this file too. */
#ifndef CONTROL_ADDRESS_H
#define CONTROL_ADDRESS_H

#include <limits.h>
#include <sys/un.h>

#define CONTROL_SYSTEM_SOCKET "/run/perch/perchd.sock"

/*
 * The default socket of a daemon that this user starts, whose folder is made if need be. Returns
 * 0, -EPERM if the folder is there but open to others, or the error of mkdir(2).
 */
int control_default_path(char path[PATH_MAX]);

/* Where a client looks: $PERCH_SOCKET, else the user's own socket if it exists, else the system's. */
const char *control_find_path(char path[PATH_MAX]);

/* Returns 0, -ENOENT for an empty path, or -ENAMETOOLONG. */
int control_address(const char *path, struct sockaddr_un *address);

/* Returns a blocking socket, or -errno. */
int control_connect(const char *path);

#endif
