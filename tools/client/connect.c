/* Getting shared memory from the daemon, and leaving again. */
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client.h"
#include "control/address.h"

#define PATIENCE_MS 30000
/* Enough to outlast the daemon's waking up, after which neither side need sleep. */
#define SPIN_NS 100000

static int refusal(const char *cause, size_t size)
{
	if (memmem(cause, size, "permission", strlen("permission")))
		return -EACCES;
	return memmem(cause, size, "version", strlen("version")) ? -EPROTO : -EAGAIN;
}

/* @err is the outcome of sending what is being answered. */
static int read_answer(struct perch_client *client, int err, perch_term *part)
{
	perch_term answer;
	const char *cause;
	size_t size;

	/* A daemon that refuses us has said why, and closed the connection. */
	if (!err || err == -EPIPE || err == -ECONNRESET)
		err = frame_read(client->fd, client->heap, NULL, &answer);
	if (err)
		return err == -EPROTONOSUPPORT ? -EPROTO : err;
	if (perch_match(answer, "{error, ~b}", &cause, &size))
		return refusal(cause, size);
	return perch_match(answer, "{more, ~t}", part) ? 0 : -EPROTO;
}

static int request_share(struct perch_client *client)
{
	perch_term request = perch_format(client->heap, "{share, #{version => ~i}}",
					  CHANNEL_VERSION);
	perch_term part;
	int err = read_answer(client, frame_write(client->fd, request), &part);

	if (err)
		return err;
	return part == PERCH_ATOM("memory") ? 0 : -EPROTO;
}

/* The daemon seals the memory once we have mapped it, and only then uses it. */
static int confirm_mapping(struct perch_client *client)
{
	int err = TEMP_FAILURE_RETRY(send(client->fd, "", 1, MSG_NOSIGNAL)) < 0 ? -errno : 0;
	perch_term part;

	err = read_answer(client, err, &part);
	if (err)
		return err;
	return perch_match(part, "#{pid => ~p}", &client->pid) ? 0 : -EPROTO;
}

static int receive_memfd(int fd)
{
	char control[CMSG_SPACE(sizeof(int))] __attribute__((aligned(8))), byte;
	struct msghdr message = { .msg_iov = &(struct iovec){ &byte, 1 },
				  .msg_iovlen = 1,
				  .msg_control = control,
				  .msg_controllen = sizeof(control) };
	struct cmsghdr *rights;
	int memfd;

	if (TEMP_FAILURE_RETRY(recvmsg(fd, &message, MSG_CMSG_CLOEXEC)) < 0)
		return errno == EAGAIN ? -ETIMEDOUT : -errno;
	rights = CMSG_FIRSTHDR(&message);
	if (!rights || rights->cmsg_type != SCM_RIGHTS)
		return message.msg_flags & MSG_CTRUNC ? -EMFILE : -EPROTO;
	memcpy(&memfd, CMSG_DATA(rights), sizeof(memfd));
	return memfd;
}

static int map_memory(struct perch_client *client, int memfd)
{
	struct stat status;
	void *memory;

	if (fstat(memfd, &status) || (size_t)status.st_size < sizeof(*client->memory))
		return -EPROTO;
	memory = mmap(NULL, status.st_size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE,
		      memfd, 0);
	if (memory == MAP_FAILED)
		return -errno;
	client->memory = memory;
	client->size = status.st_size;
	client->channel.mine = &client->memory->client;
	client->channel.theirs = &client->memory->daemon;
	return 0;
}

static int set_up(struct perch_client *client, const char *path)
{
	char found[PATH_MAX];
	int memfd, err;

	client->fd = control_connect(path ?: control_find_path(found));
	if (client->fd < 0)
		return client->fd;
	frame_set_timeout(client->fd, PATIENCE_MS);
	client->heap = perch_heap_new();
	err = client->heap ? request_share(client) : -ENOMEM;
	memfd = err ?: receive_memfd(client->fd);
	if (memfd < 0)
		return memfd;
	err = map_memory(client, memfd);
	close(memfd);
	return err ?: confirm_mapping(client);
}

static void destroy(struct perch_client *client)
{
	if (client->memory)
		munmap(client->memory, client->size);
	if (client->fd >= 0)
		close(client->fd);
	channel_free(&client->channel);
	spool_free(&client->unread);
	perch_heap_free(client->heap);
	free(client);
}

int perch_client_connect(const char *path, struct perch_client **client)
{
	struct perch_client *made = calloc(1, sizeof(*made));
	int err;

	if (!made)
		return -ENOMEM;
	err = set_up(made, path);
	if (err) {
		destroy(made);
		return err;
	}
	made->longest_spin_ns = sysconf(_SC_NPROCESSORS_ONLN) > 1 ? SPIN_NS : 0;
	made->spin_ns = made->longest_spin_ns;
	*client = made;
	return 0;
}

void perch_client_close(struct perch_client *client)
{
	char byte;

	if (!client)
		return;
	atomic_store(&client->channel.mine->closed, 1);
	shutdown(client->fd, SHUT_WR);
	/* The daemon ends its answer once it has emptied the ring. */
	if (!client->broken)
		TEMP_FAILURE_RETRY(recv(client->fd, &byte, 1, 0));
	destroy(client);
}

perch_term perch_client_self(const struct perch_client *client)
{
	return client->pid;
}
