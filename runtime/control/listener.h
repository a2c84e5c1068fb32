/* The control socket's file, and who may use it. */
#ifndef CONTROL_LISTENER_H
#define CONTROL_LISTENER_H

#include <stdbool.h>
#include <sys/types.h>

#define CONTROL_NO_GROUP ((gid_t)-1)

/*
 * Makes a socket that only this user, root and @group can open, in place of a stale one. Returns
 * it, -EADDRINUSE if somebody listens there, -ENOTSOCK if another kind of file is in the way, or
 * another -errno.
 */
int control_listen(const char *path, gid_t group);

/* Removes the file that control_listen() made, unless another has taken its place. */
void control_unlink(const char *path);

/* Whether the process at the other end of @fd is this user's or root's, or is in @group. */
bool control_peer_allowed(int fd, gid_t group);

#endif
