/*
 * One interface to io_uring and epoll: start an operation, and be called back with its results.
 * Only the holder of a scheduler touches its struct io, and callbacks run only inside its poll.
 */
#ifndef PORT_IO_H
#define PORT_IO_H

#include <sys/socket.h>

#include "sched/sched.h"

/* Room for the largest datagram. */
#define IO_SCRATCH_BYTES ((size_t)64 << 10)

enum io_kind {
	/* These go on until they are cancelled or fail, though a back end may end them sooner. */
	IO_ACCEPT,
	IO_RECEIVE,
	/* These give one result. */
	IO_SEND,
	IO_READABLE, /* the callback makes the system call */
	IO_WRITABLE,
	/* These are for files, and cannot be cancelled. Only a back end with @files takes them. */
	IO_READ,
	IO_WRITE,
	IO_SYNC,
};

enum io_state {
	IO_IDLE,
	IO_QUEUED, /* the kernel has not seen it yet */
	IO_ACTIVE,
};

struct io_op;

/* A descriptor. It may be closed only while none of its operations is under way. */
struct io_handle {
	int fd;
	uint32_t events; /* epoll: what it is registered for */
	struct io_op *waiting[2]; /* epoll: to read, and to write */
};

struct io_op {
	struct list_head node; /* in io->queue, while it is to be started or cancelled */
	struct io_handle *handle;
	/* @result is a count or -errno; @data is lent for the call. The last finds the op idle. */
	void (*done)(struct io_op *op, int result, const void *data);
	uint8_t kind, state;
	bool cancelled;
	bool once; /* IO_RECEIVE: one buffer at most */
	union {
		struct msghdr *message; /* IO_SEND of several pieces, if @size is 0 */
		void *data;
	};
	uint32_t size;
	int64_t offset;
};

/* Something to do at the next poll, before the queued operations are started. */
struct io_chore {
	struct list_head node; /* empty while it is not due */
	void (*run)(struct io_chore *chore);
};

struct io {
	struct sched *sched;
	const struct io_backend *backend;
	struct list_head queue, chores;
	struct list_head ports; /* these two serve the shutdown */
	struct packet abort;
	unsigned char *scratch; /* IO_SCRATCH_BYTES, for any callback */
};

struct io_backend {
	const char *name;
	size_t size; /* of its own struct, which starts with the struct io */
	bool files;
	int (*open)(struct io *io);
	void (*close)(struct io *io);
	/* Calls back for what has completed. */
	void (*reap)(struct io *io);
	/* Takes operations off io->queue, and starts or cancels them. */
	void (*submit)(struct io *io);
	bool (*ready)(struct io *io);
	void (*wait)(struct io *io, int64_t timeout_ns);
	void (*wake)(struct io *io);
};

extern const struct io_backend io_ring_backend, io_epoll_backend;

/* Tests change these before the runtime starts. */
struct io_tuning {
	unsigned int buffers; /* for receiving, on each ring: a power of two */
	bool no_futex; /* park as on kernels before 6.7 */
};

extern struct io_tuning io_tuning;

static inline void io_op_init(struct io_op *op, struct io_handle *handle)
{
	*op = (struct io_op){ .node = LIST_HEAD_INIT(op->node), .handle = handle };
}

static inline bool io_busy(const struct io_op *op)
{
	return op->state != IO_IDLE;
}

/* @op is idle. It is started at the next poll, with the others. */
void io_start(struct io *io, struct io_op *op, enum io_kind kind);

/* Results may still come, the last perhaps -ECANCELED. The kernel can miss it: ask again later. */
void io_cancel(struct io *io, struct io_op *op);

void io_defer(struct io *io, struct io_chore *chore);
void io_undefer(struct io *io, struct io_chore *chore);

/* For the back ends: the last result of @op. */
void io_finish(struct io *io, struct io_op *op, int result, const void *data);

/* Gives all shared schedulers the back end @name, or the best that works for all if it is NULL. */
int io_open_all(const char *name);
void io_close_all(void);

#endif
