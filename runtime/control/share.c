/*
 * The request "share", which turns a connection into a shared-memory client for as long as it
 * lasts. The answer is {more, memory} and one byte that carries the memfd. The client maps that and
 * sends a byte back; {more, #{pid => Pid}} then says that the rings are ready.
 *
 * The connection's thread then sleeps on the daemon's bell, and a second one on the socket, whose
 * end shows at once that the client is gone.
 */
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "control/proxy.h"
#include "control/request.h"
#include "control/server.h"
#include "mem/arena.h"
#include "os/futex.h"
#include "os/thread.h"

/* The other connections are kept for commands. */
#define CLIENTS_MAX 224
#define HUGE_PAGE ((size_t)2 << 20)
#define RETRY_NS NSEC_PER_MSEC
#define DRAIN_NS (5 * NSEC_PER_SEC)

#ifndef MFD_HUGE_2MB
#define MFD_HUGE_2MB (21U << 26)
#endif

struct share {
	int memfd;
	size_t size;
	struct channel_memory *memory;
	struct proxy proxy;
	_Atomic uint32_t noticed; /* a futex: the connection's thread knows of the hang-up */
};

static _Atomic unsigned int clients;

static int map_memory(struct share *share, unsigned int flags, size_t page)
{
	int err;

	share->size = ALIGN_UP(sizeof(*share->memory), page);
	share->memfd = memfd_create("perch-client", MFD_CLOEXEC | MFD_ALLOW_SEALING | flags);
	if (share->memfd < 0)
		return -errno;
	share->memory = MAP_FAILED;
	if (!ftruncate(share->memfd, (off_t)share->size) &&
	    !fcntl(share->memfd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW))
		share->memory = mmap(NULL, share->size, PROT_READ | PROT_WRITE, MAP_SHARED,
				     share->memfd, 0);
	/* A missing page fails here, and not as a SIGBUS later. */
	if (share->memory != MAP_FAILED &&
	    !madvise(share->memory, share->size, MADV_POPULATE_WRITE))
		return 0;
	err = -errno;
	if (share->memory != MAP_FAILED)
		munmap(share->memory, share->size);
	close(share->memfd);
	return err;
}

static int send_memfd(int fd, int memfd)
{
	char control[CMSG_SPACE(sizeof(memfd))] __attribute__((aligned(8))) = {};
	struct msghdr message = { .msg_iov = &(struct iovec){ "", 1 },
				  .msg_iovlen = 1,
				  .msg_control = control,
				  .msg_controllen = sizeof(control) };
	struct cmsghdr *rights = CMSG_FIRSTHDR(&message);

	rights->cmsg_len = CMSG_LEN(sizeof(memfd));
	rights->cmsg_level = SOL_SOCKET;
	rights->cmsg_type = SCM_RIGHTS;
	memcpy(CMSG_DATA(rights), &memfd, sizeof(memfd));
	return TEMP_FAILURE_RETRY(sendmsg(fd, &message, MSG_NOSIGNAL)) < 0 ? -errno : 0;
}

/*
 * A hole punched in a hugetlb file loses its reservation, and our next touch may raise SIGBUS. The
 * seal that forbids holes also forbids new writable mappings, so it has to wait for the client's.
 */
static int hand_over_memory(struct control_request *request, struct share *share)
{
	int err = control_more(request, PERCH_ATOM("memory"));
	char mapped;

	err = err ?: send_memfd(request->fd, share->memfd);
	if (err)
		return err;
	if (TEMP_FAILURE_RETRY(recv(request->fd, &mapped, 1, 0)) != 1)
		return -ECONNRESET;
	if (fcntl(share->memfd, F_ADD_SEALS, F_SEAL_FUTURE_WRITE | F_SEAL_SEAL) ||
	    madvise(share->memory, share->size, MADV_POPULATE_WRITE))
		return -errno;
	return 0;
}

static void *watch_socket(void *argument)
{
	struct share *share = argument;
	char byte;

	TEMP_FAILURE_RETRY(recv(share->proxy.fd, &byte, 1, 0));
	atomic_store(&share->proxy.hung_up, true);
	/* The client can write to the bell too, so one ring might be undone. */
	while (!atomic_load(&share->noticed)) {
		channel_ring(&share->memory->daemon);
		futex_wait(&share->noticed, 0, RETRY_NS);
	}
	return NULL;
}

static int relay_bell(struct perch_actor *self, struct share *share)
{
	_Atomic uint32_t *bell = &share->memory->daemon.bell;
	pthread_t watcher;
	int err;

	frame_set_timeout(share->proxy.fd, 0);
	err = thread_start(&watcher, "perch-client", watch_socket, share);
	if (err)
		return err;
	for (;;) {
		uint32_t seen = atomic_load(bell);

		if (atomic_load(&share->proxy.hung_up))
			break;
		proxy_nudge(self, &share->proxy);
		futex_wait_shared(bell, seen, -1);
	}
	atomic_store(&share->noticed, 1);
	futex_wake(&share->noticed, 1);
	pthread_join(watcher, NULL);
	return 0;
}

/* Lets the actor pass on what the client had sent, but wait for no answer. */
static void end_proxy(struct perch_actor *self, struct proxy *proxy)
{
	uint64_t deadline = clock_now_ns() + DRAIN_NS;

	atomic_store(&proxy->hung_up, true);
	proxy_nudge(self, proxy);
	while (!atomic_load(&proxy->released) && clock_now_ns() < deadline) {
		control_cancel_call(self, proxy->pid);
		futex_wait(&proxy->released, 0, RETRY_NS);
	}
	perch_kill(self, proxy->pid);
	while (!atomic_load(&proxy->released))
		futex_wait(&proxy->released, 0, -1);
}

static int serve_client(struct control_request *request, struct share *share)
{
	struct perch_actor *self = request->self;
	struct proxy *proxy = &share->proxy;
	int err;

	request->last = true;
	err = hand_over_memory(request, share);
	if (err)
		return err;
	channel_format(share->memory);
	proxy->fd = request->fd;
	proxy->channel.mine = &share->memory->daemon;
	proxy->channel.theirs = &share->memory->client;
	err = proxy_start(self, proxy);
	if (err)
		return err;
	err = control_more(request, perch_format(self, "#{pid => ~p}", proxy->pid));
	err = err ?: relay_bell(self, share);
	end_proxy(self, proxy);
	atomic_store(&share->memory->daemon.closed, 1);
	channel_ring(&share->memory->client);
	channel_free(&proxy->channel);
	return err;
}

static int share_memory(struct control_request *request)
{
	struct share share = {};
	int err = -ENOMEM;

	if (arena_stats().hugetlb)
		err = map_memory(&share, MFD_HUGETLB | MFD_HUGE_2MB, HUGE_PAGE);
	if (err)
		err = map_memory(&share, 0, getpagesize());
	if (err)
		return err;
	err = serve_client(request, &share);
	munmap(share.memory, share.size);
	close(share.memfd);
	return err;
}

perch_term control_share(struct control_request *request)
{
	int err;

	if (control_argument(request, "version") != PERCH_SMALL(CHANNEL_VERSION))
		return control_fail(request, "the client library is of another version");
	err = atomic_fetch_add(&clients, 1) < CLIENTS_MAX ? share_memory(request) : -EUSERS;
	atomic_fetch_sub(&clients, 1);
	return err ? control_fail(request, "cannot take a client: %s", strerror(-err)) : PERCH_OK;
}
