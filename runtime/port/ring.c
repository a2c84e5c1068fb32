/*
 * The io_uring back end. A ring has neither SINGLE_ISSUER nor DEFER_TASKRUN, with which a stand-in
 * could never serve it. Received bytes are copied out of the provided buffers at once, so the
 * buffers run out only within one burst, and no slow port can hold any.
 */
#include <errno.h>
#include <liburing.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <unistd.h>

#include "os/futex.h"
#include "os/log.h"
#include "os/sysfile.h"
#include "port/io.h"

#define SUBMISSIONS 256
#define COMPLETIONS 4096
#define REAP_MAX 512
#define BUFFER_BYTES ((size_t)16 << 10)
/* Short requests touch only the start of each buffer, and those must not share one cache set. */
#define BUFFER_STRIDE (BUFFER_BYTES + 3 * CACHE_LINE)
#define BUFFER_GROUP 0

/* From Linux 6.7, which liburing 2.3 predates. */
#define OP_FUTEX_WAIT 51
#define FUTEX2_U32_PRIVATE (0x02 | 128)

/* Completions that belong to no struct io_op. Each wake-up request has an odd tag of its own. */
#define TAG_CANCEL 0
#define TAG_WAKE 1

struct ring {
	struct io io;
	struct io_uring uring;
	struct io_uring_buf_ring *offered; /* one mapping, in which @buffers follow */
	unsigned char *buffers;
	unsigned int buffer_count;
	int wake_fd; /* an eventfd, or -1 where the ring can wait on the futex */
	uint64_t wake_count;
	uint64_t wake_tag; /* of the latest request */
	const struct worker *wake_armed_by; /* or NULL, once that has completed */
};

static struct ring *ring_of(struct io *io)
{
	return container_of(io, struct ring, io);
}

static size_t mapping_size(const struct ring *ring)
{
	return ring->buffer_count * (BUFFER_STRIDE + sizeof(struct io_uring_buf));
}

static void offer_buffer(struct ring *ring, unsigned int id)
{
	io_uring_buf_ring_add(ring->offered, ring->buffers + id * BUFFER_STRIDE, BUFFER_BYTES, id,
			      io_uring_buf_ring_mask(ring->buffer_count), 0);
	io_uring_buf_ring_advance(ring->offered, 1);
}

static int provide_buffers(struct ring *ring)
{
	struct io_uring_buf_reg request = { .ring_entries = io_tuning.buffers,
					    .bgid = BUFFER_GROUP };
	int err;

	ring->buffer_count = io_tuning.buffers;
	ring->offered = mmap(NULL, mapping_size(ring), PROT_READ | PROT_WRITE,
			     MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (ring->offered == MAP_FAILED)
		return -errno;
	ring->buffers = (unsigned char *)ring->offered +
			ring->buffer_count * sizeof(struct io_uring_buf);
	request.ring_addr = (uintptr_t)ring->offered;
	err = io_uring_register_buf_ring(&ring->uring, &request, 0);
	if (err) {
		munmap(ring->offered, mapping_size(ring));
		return err;
	}
	io_uring_buf_ring_init(ring->offered);
	for (unsigned int id = 0; id < ring->buffer_count; id++)
		offer_buffer(ring, id);
	return 0;
}

static int choose_wake_up(struct ring *ring)
{
	struct io_uring_probe *probe = io_uring_get_probe_ring(&ring->uring);
	/* Multishot receive has no opcode of its own, but came in Linux 6.0 with this one. */
	bool recent = probe && io_uring_opcode_supported(probe, IORING_OP_SEND_ZC);
	bool futex = recent && io_uring_opcode_supported(probe, OP_FUTEX_WAIT);

	io_uring_free_probe(probe);
	if (!recent)
		return -EOPNOTSUPP;
	if (futex && !io_tuning.no_futex)
		return 0;
	ring->wake_fd = eventfd(0, EFD_CLOEXEC);
	return ring->wake_fd < 0 ? -errno : 0;
}

static void close_ring(struct ring *ring)
{
	struct io_uring_sync_cancel_reg all = { .flags = IORING_ASYNC_CANCEL_ANY,
						.timeout.tv_sec = 1 };

	/* The kernel takes a ring apart later; by then nothing may point into our memory. */
	io_uring_register_sync_cancel(&ring->uring, &all);
	io_uring_queue_exit(&ring->uring);
	if (ring->wake_fd >= 0)
		close(ring->wake_fd);
}

/*
 * Without COOP_TASKRUN every packet interrupts the scheduler's core. With it, a thread that spins
 * in a handler completes its requests only at the next tick, so tickless hosts do without.
 */
static unsigned int ring_flags(void)
{
	char *cpus = sysfile_read("/sys/devices/system/cpu", "nohz_full");
	bool tickless = cpus && strpbrk(cpus, "0123456789");

	free(cpus);
	return IORING_SETUP_CQSIZE | IORING_SETUP_SUBMIT_ALL |
	       (tickless ? 0 : IORING_SETUP_COOP_TASKRUN | IORING_SETUP_TASKRUN_FLAG);
}

static int ring_open(struct io *io)
{
	struct io_uring_params params = { .flags = ring_flags(), .cq_entries = COMPLETIONS };
	struct ring *ring = ring_of(io);
	int err = io_uring_queue_init_params(SUBMISSIONS, &ring->uring, &params);

	if (err)
		return err;
	ring->wake_fd = -1;
	err = choose_wake_up(ring) ?: provide_buffers(ring);
	if (err)
		close_ring(ring);
	return err;
}

static void ring_close(struct io *io)
{
	struct ring *ring = ring_of(io);

	close_ring(ring);
	munmap(ring->offered, mapping_size(ring));
}

static void prepare(struct io_uring_sqe *sqe, struct io_op *op)
{
	int fd = op->handle->fd;

	switch ((enum io_kind)op->kind) {
	case IO_ACCEPT:
		io_uring_prep_multishot_accept(sqe, fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
		break;
	case IO_RECEIVE:
		io_uring_prep_recv(sqe, fd, NULL, 0, 0);
		sqe->ioprio = op->once ? 0 : IORING_RECV_MULTISHOT;
		sqe->flags = IOSQE_BUFFER_SELECT;
		sqe->buf_group = BUFFER_GROUP;
		break;
	case IO_SEND:
		if (op->size)
			io_uring_prep_send(sqe, fd, op->data, op->size, MSG_NOSIGNAL);
		else
			io_uring_prep_sendmsg(sqe, fd, op->message, MSG_NOSIGNAL);
		break;
	case IO_READABLE:
	case IO_WRITABLE:
		io_uring_prep_poll_add(sqe, fd, op->kind == IO_READABLE ? POLLIN : POLLOUT);
		break;
	case IO_READ:
		io_uring_prep_read(sqe, fd, op->data, op->size, op->offset);
		break;
	case IO_WRITE:
		io_uring_prep_write(sqe, fd, op->data, op->size, op->offset);
		break;
	case IO_SYNC:
		io_uring_prep_fsync(sqe, fd, 0);
		break;
	}
	io_uring_sqe_set_data(sqe, op);
}

static struct io_uring_sqe *next_entry(struct ring *ring)
{
	if (!io_uring_sq_space_left(&ring->uring))
		io_uring_submit(&ring->uring);
	return io_uring_get_sqe(&ring->uring);
}

/* What the kernel has no room for stays queued, in io->queue or in the ring, for the next poll. */
static void ring_submit(struct io *io)
{
	struct ring *ring = ring_of(io);

	while (!list_empty(&io->queue)) {
		struct io_op *op = list_first_entry(&io->queue, struct io_op, node);
		struct io_uring_sqe *sqe;

		if (op->cancelled && op->state == IO_QUEUED) {
			io_finish(io, op, -ECANCELED, NULL);
			continue;
		}
		sqe = next_entry(ring);
		if (!sqe)
			return;
		list_del_init(&op->node);
		op->state = IO_ACTIVE;
		if (op->cancelled) {
			io_uring_prep_cancel(sqe, op, 0);
			io_uring_sqe_set_data64(sqe, TAG_CANCEL);
		} else {
			prepare(sqe, op);
		}
	}
}

static void complete(struct ring *ring, struct io_op *op, int result, unsigned int flags)
{
	unsigned int id = flags >> IORING_CQE_BUFFER_SHIFT;
	const void *data = flags & IORING_CQE_F_BUFFER ? ring->buffers + id * BUFFER_STRIDE : NULL;

	if (flags & IORING_CQE_F_MORE)
		op->done(op, result, data);
	else
		io_finish(&ring->io, op,
			  result == -ENOBUFS && op->kind == IO_RECEIVE ? -EAGAIN : result, data);
	if (data)
		offer_buffer(ring, id);
}

static void ring_reap(struct io *io)
{
	struct ring *ring = ring_of(io);
	struct io_uring_cqe *cqe;

	if (io_uring_sq_ready(&ring->uring))
		io_uring_submit(&ring->uring);
	for (int i = 0; i < REAP_MAX && !io_uring_peek_cqe(&ring->uring, &cqe); i++) {
		if (cqe->user_data & TAG_WAKE) {
			if (cqe->user_data == ring->wake_tag)
				ring->wake_armed_by = NULL;
			io->sched->io_pending--;
		} else if (cqe->user_data != TAG_CANCEL) {
			complete(ring, io_uring_cqe_get_data(cqe), cqe->res, cqe->flags);
		}
		io_uring_cqe_seen(&ring->uring, cqe);
	}
}

static bool ring_ready(struct io *io)
{
	struct ring *ring = ring_of(io);
	struct io_uring_cqe *cqe;

	return io_uring_sq_ready(&ring->uring) || !io_uring_peek_cqe(&ring->uring, &cqe);
}

/*
 * The request stays armed across sleeps that I/O ends. It counts as pending, or the scheduler could
 * sleep in futex(2) beside it, and the wake-up go to the wrong one of the two.
 */
static bool arm_wake_up(struct ring *ring)
{
	struct io_uring_sqe *sqe = next_entry(ring);

	if (!sqe)
		return false;
	if (ring->wake_fd >= 0) {
		io_uring_prep_read(sqe, ring->wake_fd, &ring->wake_count, sizeof(uint64_t), 0);
	} else {
		io_uring_prep_rw(OP_FUTEX_WAIT, sqe, FUTEX2_U32_PRIVATE,
				 (void *)&ring->io.sched->state, 0, SCHED_POLLING);
		sqe->addr3 = UINT32_MAX;
	}
	ring->wake_tag = (ring->wake_tag | TAG_WAKE) + 2;
	io_uring_sqe_set_data64(sqe, ring->wake_tag);
	ring->wake_armed_by = load_relaxed(&ring->io.sched->worker);
	ring->io.sched->io_pending++;
	return true;
}

/*
 * A request completes on the thread that submitted it. One that has lost the scheduler may be in a
 * sleep that nothing interrupts, so a stand-in makes a request of its own.
 */
static bool can_be_woken(struct ring *ring)
{
	struct io_uring_sqe *sqe;

	if (ring->wake_armed_by == load_relaxed(&ring->io.sched->worker))
		return true;
	if (ring->wake_armed_by) {
		sqe = next_entry(ring);
		if (!sqe)
			return false;
		io_uring_prep_cancel64(sqe, ring->wake_tag, 0);
		io_uring_sqe_set_data64(sqe, TAG_CANCEL);
		ring->wake_armed_by = NULL;
	}
	return arm_wake_up(ring);
}

static void ring_wait(struct io *io, int64_t timeout_ns)
{
	struct __kernel_timespec timeout = { timeout_ns / NSEC_PER_SEC, timeout_ns % NSEC_PER_SEC };
	struct ring *ring = ring_of(io);
	struct io_uring_cqe *cqe;

	if (!can_be_woken(ring))
		return;
	if (io_uring_submit_and_wait_timeout(&ring->uring, &cqe, 1,
					     timeout_ns < 0 ? NULL : &timeout, NULL) == -EBADR)
		log_error("the kernel ran out of memory and dropped a completion: a port may hang");
}

static void ring_wake(struct io *io)
{
	struct ring *ring = ring_of(io);

	if (ring->wake_fd >= 0)
		eventfd_write(ring->wake_fd, 1);
	else
		futex_wake(&io->sched->state, 1);
}

const struct io_backend io_ring_backend = {
	.name = "io_uring",
	.size = sizeof(struct ring),
	.files = true,
	.open = ring_open,
	.close = ring_close,
	.reap = ring_reap,
	.submit = ring_submit,
	.ready = ring_ready,
	.wait = ring_wait,
	.wake = ring_wake,
};
