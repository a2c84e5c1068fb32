/* A connection to the daemon, as the client's process sees it. */
#ifndef CLIENT_CLIENT_H
#define CLIENT_CLIENT_H

#include <perch/client.h>

#include "control/channel.h"

struct perch_client {
	int fd;
	struct channel_memory *memory;
	size_t size;
	struct channel channel;
	struct spool unread; /* messages that came during calls, each after its size */
	struct perch_heap *heap; /* for @pid */
	perch_term pid;
	uint32_t last_id;
	int64_t spin_ns, longest_spin_ns;
	bool broken;
};

#endif
