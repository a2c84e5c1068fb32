/* The epoll back end, for hosts that forbid io_uring. It is level-triggered. */
#include <errno.h>
#include <limits.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "port/io.h"

#define EVENTS_MAX 128
#define ACCEPTS_MAX 16

struct epoll {
	struct io io;
	int fd, wake_fd;
	bool coarse; /* epoll_pwait2() is forbidden too, so sleeps last whole milliseconds */
	/* Fetched while idle, for handles that are registered and so cannot be freed before the reap. */
	int count;
	struct epoll_event events[EVENTS_MAX];
};

static struct epoll *epoll_of(struct io *io)
{
	return container_of(io, struct epoll, io);
}

static void epoll_close(struct io *io)
{
	close(epoll_of(io)->fd);
	if (epoll_of(io)->wake_fd >= 0)
		close(epoll_of(io)->wake_fd);
}

static int epoll_open(struct io *io)
{
	struct epoll_event wake = { .events = EPOLLIN | EPOLLET };
	struct epoll *epoll = epoll_of(io);
	int err;

	epoll->fd = epoll_create1(EPOLL_CLOEXEC);
	if (epoll->fd < 0)
		return -errno;
	epoll->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (epoll->wake_fd >= 0 && !epoll_ctl(epoll->fd, EPOLL_CTL_ADD, epoll->wake_fd, &wake))
		return 0;
	err = -errno;
	epoll_close(io);
	return err;
}

static bool is_output(const struct io_op *op)
{
	return op->kind == IO_SEND || op->kind == IO_WRITABLE;
}

/* Makes @waiter, which may be NULL, the one that waits in the direction of @op. */
static int watch(struct epoll *epoll, const struct io_op *op, struct io_op *waiter)
{
	struct io_handle *handle = op->handle;
	uint32_t bit = is_output(op) ? EPOLLOUT : EPOLLIN;
	struct epoll_event event = { waiter ? handle->events | bit : handle->events & ~bit,
				     { .ptr = handle } };
	int change = event.events ? EPOLL_CTL_MOD : EPOLL_CTL_DEL;

	if (event.events == handle->events)
		return 0;
	if (epoll_ctl(epoll->fd, handle->events ? change : EPOLL_CTL_ADD, handle->fd, &event) &&
	    waiter)
		return -errno;
	handle->events = event.events;
	handle->waiting[is_output(op)] = waiter;
	return 0;
}

static void finish(struct epoll *epoll, struct io_op *op, int result, const void *data)
{
	watch(epoll, op, NULL);
	io_finish(&epoll->io, op, result, data);
}

static int call_kernel(struct io_op *op, void *scratch)
{
	int fd = op->handle->fd;
	ssize_t result = 0;

	if (op->kind == IO_ACCEPT)
		result = accept4(fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	else if (op->kind == IO_RECEIVE)
		result = recv(fd, scratch, IO_SCRATCH_BYTES, MSG_DONTWAIT);
	else if (op->kind == IO_SEND && op->size)
		result = send(fd, op->data, op->size, MSG_DONTWAIT | MSG_NOSIGNAL);
	else if (op->kind == IO_SEND)
		result = sendmsg(fd, op->message, MSG_DONTWAIT | MSG_NOSIGNAL);
	return result < 0 ? -errno : (int)result;
}

/* Returns whether there was a result. */
static bool attempt(struct epoll *epoll, struct io_op *op)
{
	int result = call_kernel(op, epoll->io.scratch);

	if (result == -EAGAIN)
		return false;
	if (op->kind == IO_ACCEPT ? result >= 0 : op->kind == IO_RECEIVE && result > 0)
		op->done(op, result, epoll->io.scratch);
	else
		finish(epoll, op, result, NULL);
	return true;
}

static void serve(struct epoll *epoll, struct io_op *op)
{
	int turns = op && op->kind == IO_ACCEPT ? ACCEPTS_MAX : 1;

	while (op && turns-- && io_busy(op) && !op->cancelled && attempt(epoll, op))
		;
}

static void dispatch(struct epoll *epoll)
{
	for (int i = 0; i < epoll->count; i++) {
		struct io_handle *handle = epoll->events[i].data.ptr;
		uint32_t events = epoll->events[i].events;

		if (handle && events & ~EPOLLOUT)
			serve(epoll, handle->waiting[0]);
		if (handle && events & ~EPOLLIN)
			serve(epoll, handle->waiting[1]);
	}
	epoll->count = 0;
}

static void epoll_submit(struct io *io)
{
	struct epoll *epoll = epoll_of(io);

	while (!list_empty(&io->queue)) {
		struct io_op *op = list_first_entry(&io->queue, struct io_op, node);
		int err = -ECANCELED;

		list_del_init(&op->node);
		op->state = IO_ACTIVE;
		if (!op->cancelled)
			err = op->kind == IO_SEND && attempt(epoll, op) ? 0 : watch(epoll, op, op);
		if (err)
			finish(epoll, op, err, NULL);
	}
}

static void fetch(struct epoll *epoll, int timeout_ms)
{
	epoll->count = max(epoll_wait(epoll->fd, epoll->events, EVENTS_MAX, timeout_ms), 0);
}

static void epoll_reap(struct io *io)
{
	if (!epoll_of(io)->count)
		fetch(epoll_of(io), 0);
	dispatch(epoll_of(io));
}

/* Before a sleep there is no need to ask the kernel: the sleep does. */
static bool epoll_ready(struct io *io)
{
	if (!epoll_of(io)->count && load_relaxed(&io->sched->state) == SCHED_SPINNING)
		fetch(epoll_of(io), 0);
	return epoll_of(io)->count;
}

static void epoll_sleep(struct io *io, int64_t timeout_ns)
{
	struct timespec timeout = { timeout_ns / NSEC_PER_SEC, timeout_ns % NSEC_PER_SEC };
	struct epoll *epoll = epoll_of(io);
	int count;

	if (timeout_ns < 0 || epoll->coarse) {
		fetch(epoll, timeout_ns < 0 ? -1 :
					      (int)min(DIV_ROUND_UP(timeout_ns, NSEC_PER_MSEC),
						       (int64_t)INT_MAX));
		return;
	}
	count = epoll_pwait2(epoll->fd, epoll->events, EVENTS_MAX, &timeout, NULL);
	epoll->coarse = count < 0 && errno != EINTR;
	epoll->count = max(count, 0);
}

/* Every write is a new edge, so the count is never read. */
static void epoll_wake(struct io *io)
{
	eventfd_write(epoll_of(io)->wake_fd, 1);
}

const struct io_backend io_epoll_backend = {
	.name = "epoll",
	.size = sizeof(struct epoll),
	.open = epoll_open,
	.close = epoll_close,
	.reap = epoll_reap,
	.submit = epoll_submit,
	.ready = epoll_ready,
	.wait = epoll_sleep,
	.wake = epoll_wake,
};
