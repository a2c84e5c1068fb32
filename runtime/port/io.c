/* Choosing a back end, and the poller that drives it. */
#include "port/io.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "os/log.h"
#include "port/port.h"

struct io_tuning io_tuning = { .buffers = 256 };

static const struct io_backend *chosen = &io_epoll_backend;
static char reason[160];

void io_start(struct io *io, struct io_op *op, enum io_kind kind)
{
	op->kind = kind;
	op->state = IO_QUEUED;
	op->cancelled = false;
	list_add_tail(&op->node, &io->queue);
	io->sched->io_pending++;
}

void io_cancel(struct io *io, struct io_op *op)
{
	if (!io_busy(op) || op->kind >= IO_READ)
		return;
	op->cancelled = true;
	if (list_empty(&op->node))
		list_add_tail(&op->node, &io->queue);
}

void io_finish(struct io *io, struct io_op *op, int result, const void *data)
{
	list_del_init(&op->node);
	op->state = IO_IDLE;
	io->sched->io_pending--;
	op->done(op, result, data);
}

void io_defer(struct io *io, struct io_chore *chore)
{
	if (!list_empty(&chore->node))
		return;
	list_add_tail(&chore->node, &io->chores);
	io->sched->io_pending++;
}

void io_undefer(struct io *io, struct io_chore *chore)
{
	if (list_empty(&chore->node))
		return;
	list_del_init(&chore->node);
	io->sched->io_pending--;
}

/* Those that these give rise to wait for the next poll, so that one poll does bounded work. */
static void run_chores(struct io *io)
{
	struct list_head due = LIST_HEAD_INIT(due);

	list_splice_tail(&io->chores, &due);
	while (!list_empty(&due)) {
		struct io_chore *chore = list_first_entry(&due, struct io_chore, node);

		io_undefer(io, chore);
		chore->run(chore);
	}
}

static void poller_poll(struct sched *sched)
{
	struct io *io = sched->io;

	run_chores(io);
	if (!list_empty(&io->queue))
		io->backend->submit(io);
	io->backend->reap(io);
}

static bool poller_ready(struct sched *sched)
{
	struct io *io = sched->io;

	return !list_empty(&io->chores) || !list_empty(&io->queue) || io->backend->ready(io);
}

static void poller_wait(struct sched *sched, int64_t timeout_ns)
{
	chosen->wait(sched->io, timeout_ns);
}

static void poller_wake(struct sched *sched)
{
	chosen->wake(sched->io);
}

static const struct poller_ops poller = { poller_poll, poller_ready, poller_wait, poller_wake };

static int open_one(struct sched *sched, const struct io_backend *backend)
{
	struct io *io = calloc(1, backend->size + IO_SCRATCH_BYTES);
	int err;

	if (!io)
		return -ENOMEM;
	io->sched = sched;
	io->backend = backend;
	io->scratch = (unsigned char *)io + backend->size;
	list_init(&io->queue);
	list_init(&io->chores);
	list_init(&io->ports);
	err = backend->open(io);
	if (err)
		free(io);
	else
		sched->io = io;
	return err;
}

void io_close_all(void)
{
	for (unsigned int id = 0; id < sched_pool.count; id++) {
		struct sched *sched = sched_by_id(id);
		struct io *io = sched->io;

		if (io)
			io->backend->close(io);
		free(io);
		sched->io = NULL;
		sched->io_pending = 0;
	}
}

static const char *likely_cause(int err)
{
	switch (err) {
	case -EPERM:
	case -ENOSYS:
		return " (a seccomp filter, or kernel.io_uring_disabled)";
	case -ENOMEM:
		return " (is RLIMIT_MEMLOCK too low?)";
	default:
		return "";
	}
}

static int open_each(const struct io_backend *backend)
{
	for (unsigned int id = 0; id < sched_pool.count; id++) {
		int err = open_one(sched_by_id(id), backend);

		if (err) {
			snprintf(reason, sizeof(reason), "%s failed for scheduler %u: %s%s",
				 backend->name, id, strerror(-err),
				 backend == &io_ring_backend ? likely_cause(err) : "");
			io_close_all();
			return err;
		}
	}
	chosen = backend;
	sched_pool.poller = &poller;
	return 0;
}

int io_open_all(const char *name)
{
	bool epoll = name && !strcmp(name, io_epoll_backend.name);
	int err;

	if (name && !epoll && strcmp(name, io_ring_backend.name) != 0) {
		log_error("io must be auto, io_uring or epoll");
		return -EINVAL;
	}
	snprintf(reason, sizeof(reason), "%s", epoll ? "as configured" : "");
	err = open_each(epoll ? &io_epoll_backend : &io_ring_backend);
	if (err && !name) {
		log_warn("using epoll, because %s", reason);
		err = open_each(&io_epoll_backend);
	}
	if (err)
		log_error("%s", reason);
	return err;
}

const char *port_backend(void)
{
	return chosen->name;
}

const char *port_backend_reason(void)
{
	return reason;
}
