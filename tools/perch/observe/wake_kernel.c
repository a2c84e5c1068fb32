/* The ways to wake a thread without Perch: spinning, and six through the kernel. */
#include <liburing.h>
#include <semaphore.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "os/futex.h"
#include "wake.h"

/* From Linux 6.7, which is newer than the headers that this builds with. */
#define OP_FUTEX_WAIT 51
#define FUTEX2_U32_PRIVATE (0x02 | 128)
#define RING_ENTRIES 4

/* One run at a time uses the part that its mechanism needs. */
static struct {
	_Atomic uint32_t signals __cacheline_aligned;
	uint32_t taken __cacheline_aligned; /* the sleeper's */
	pthread_mutex_t mutex __cacheline_aligned;
	pthread_cond_t condition;
	sem_t semaphore;
	int event_fd;
	struct io_uring sleeper_ring, waker_ring;
} shared;

static int open_word(struct wake_pair *pair __maybe_unused)
{
	shared.taken = load_relaxed(&shared.signals);
	return 0;
}

static bool take_signal(void)
{
	if (load_acquire(&shared.signals) == shared.taken)
		return false;
	shared.taken++;
	return true;
}

static int signal_word(struct wake_pair *pair __maybe_unused)
{
	atomic_fetch_add(&shared.signals, 1);
	return 0;
}

static int wait_spin(struct wake_pair *pair __maybe_unused)
{
	while (!take_signal())
		cpu_relax();
	return 0;
}

const struct wake_mechanism wake_spin = {
	.name = "spin",
	.open = open_word,
	.signal = signal_word,
	.wait = wait_spin,
};

static int signal_futex(struct wake_pair *pair)
{
	signal_word(pair);
	futex_wake(&shared.signals, 1);
	return 0;
}

static int wait_futex(struct wake_pair *pair __maybe_unused)
{
	while (!take_signal())
		futex_wait(&shared.signals, shared.taken, -1);
	return 0;
}

const struct wake_mechanism wake_futex = {
	.name = "futex",
	.open = open_word,
	.signal = signal_futex,
	.wait = wait_futex,
};

static int open_condvar(struct wake_pair *pair)
{
	pthread_mutex_init(&shared.mutex, NULL);
	pthread_cond_init(&shared.condition, NULL);
	return open_word(pair);
}

static int signal_condvar(struct wake_pair *pair)
{
	pthread_mutex_lock(&shared.mutex);
	signal_word(pair);
	pthread_mutex_unlock(&shared.mutex);
	return -pthread_cond_signal(&shared.condition);
}

static int wait_condvar(struct wake_pair *pair __maybe_unused)
{
	pthread_mutex_lock(&shared.mutex);
	while (!take_signal())
		pthread_cond_wait(&shared.condition, &shared.mutex);
	return -pthread_mutex_unlock(&shared.mutex);
}

static void close_condvar(struct wake_pair *pair __maybe_unused)
{
	pthread_cond_destroy(&shared.condition);
	pthread_mutex_destroy(&shared.mutex);
}

const struct wake_mechanism wake_condvar = {
	.name = "condvar",
	.open = open_condvar,
	.signal = signal_condvar,
	.wait = wait_condvar,
	.close = close_condvar,
};

static int open_semaphore(struct wake_pair *pair __maybe_unused)
{
	return sem_init(&shared.semaphore, 0, 0) ? -errno : 0;
}

static int signal_semaphore(struct wake_pair *pair __maybe_unused)
{
	return sem_post(&shared.semaphore) ? -errno : 0;
}

static int wait_semaphore(struct wake_pair *pair __maybe_unused)
{
	return TEMP_FAILURE_RETRY(sem_wait(&shared.semaphore)) ? -errno : 0;
}

static void close_semaphore(struct wake_pair *pair __maybe_unused)
{
	sem_destroy(&shared.semaphore);
}

const struct wake_mechanism wake_semaphore = {
	.name = "semaphore",
	.open = open_semaphore,
	.signal = signal_semaphore,
	.wait = wait_semaphore,
	.close = close_semaphore,
};

static int open_eventfd(struct wake_pair *pair __maybe_unused)
{
	shared.event_fd = eventfd(0, EFD_CLOEXEC);
	return shared.event_fd < 0 ? -errno : 0;
}

static int signal_eventfd(struct wake_pair *pair __maybe_unused)
{
	return eventfd_write(shared.event_fd, 1) ? -errno : 0;
}

static int wait_eventfd(struct wake_pair *pair __maybe_unused)
{
	eventfd_t count;

	return TEMP_FAILURE_RETRY(eventfd_read(shared.event_fd, &count)) ? -errno : 0;
}

static void close_eventfd(struct wake_pair *pair __maybe_unused)
{
	close(shared.event_fd);
}

const struct wake_mechanism wake_eventfd = {
	.name = "eventfd",
	.open = open_eventfd,
	.signal = signal_eventfd,
	.wait = wait_eventfd,
	.close = close_eventfd,
};

static int open_rings(int operation)
{
	int err = io_uring_queue_init(RING_ENTRIES, &shared.sleeper_ring, 0);
	struct io_uring_probe *probe;

	if (err)
		return err;
	probe = io_uring_get_probe_ring(&shared.sleeper_ring);
	err = probe && io_uring_opcode_supported(probe, operation) ?
		      io_uring_queue_init(RING_ENTRIES, &shared.waker_ring, 0) :
		      -EOPNOTSUPP;
	io_uring_free_probe(probe);
	if (err)
		io_uring_queue_exit(&shared.sleeper_ring);
	return err;
}

static void close_rings(struct wake_pair *pair __maybe_unused)
{
	io_uring_queue_exit(&shared.sleeper_ring);
	io_uring_queue_exit(&shared.waker_ring);
}

/* Submits what is prepared and waits for a completion, in one call. Returns its error. */
static int complete(struct io_uring *ring)
{
	struct io_uring_cqe *cqe;
	int result;

	while (io_uring_peek_cqe(ring, &cqe)) {
		result = io_uring_submit_and_wait(ring, 1);
		if (result < 0 && result != -EINTR)
			return result;
	}
	result = cqe->res;
	io_uring_cqe_seen(ring, cqe);
	return min(result, 0);
}

static int open_uring_futex(struct wake_pair *pair)
{
	return open_word(pair) ?: open_rings(OP_FUTEX_WAIT);
}

static int wait_uring_futex(struct wake_pair *pair __maybe_unused)
{
	while (!take_signal()) {
		struct io_uring_sqe *sqe = io_uring_get_sqe(&shared.sleeper_ring);
		int err;

		io_uring_prep_rw(OP_FUTEX_WAIT, sqe, FUTEX2_U32_PRIVATE, (void *)&shared.signals, 0,
				 shared.taken);
		sqe->addr3 = UINT32_MAX;
		err = complete(&shared.sleeper_ring);
		if (err && err != -EAGAIN)
			return err;
	}
	return 0;
}

const struct wake_mechanism wake_uring_futex = {
	.name = "uring_futex",
	.needs = "io_uring and Linux 6.7",
	.open = open_uring_futex,
	.signal = signal_futex,
	.wait = wait_uring_futex,
	.close = close_rings,
};

static int open_msg_ring(struct wake_pair *pair)
{
	return open_word(pair) ?: open_rings(IORING_OP_MSG_RING);
}

/* The word only shows ThreadSanitizer the ordering that the rings give. */
static int signal_msg_ring(struct wake_pair *pair)
{
	if (HAVE_TSAN)
		signal_word(pair);
	io_uring_prep_msg_ring(io_uring_get_sqe(&shared.waker_ring), shared.sleeper_ring.ring_fd, 0,
			       0, 0);
	return complete(&shared.waker_ring);
}

static int wait_msg_ring(struct wake_pair *pair __maybe_unused)
{
	int err = complete(&shared.sleeper_ring);

	if (HAVE_TSAN)
		take_signal();
	return err;
}

const struct wake_mechanism wake_msg_ring = {
	.name = "msg_ring",
	.needs = "io_uring",
	.open = open_msg_ring,
	.signal = signal_msg_ring,
	.wait = wait_msg_ring,
	.close = close_rings,
};
