/* Files. Calls run one at a time, in the ring; under epoll, on the threads for blocking work. */
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "port/internal.h"

#define TRANSFER_MAX ((size_t)1 << 30)
#define FIRST_READ_MAX ((size_t)256 << 10)

/* A waiter's arguments are the enum io_kind, the offset, and the size or the binary. */
struct file {
	struct port port;
	struct port_waiter *current; /* in no queue, so it is finished even if the port closes */
	struct term_blob *blob; /* what is being read into */
	size_t done;
};

struct file_job {
	struct job job;
	struct port *port;
	int result;
	int flags;
	unsigned int mode;
	char path[];
};

static struct file *file_of(struct port *port)
{
	return container_of(port, struct file, port);
}

static void finish(struct file *file, int error)
{
	union port_binary room;

	port_answer(&file->port, file->current, error,
		    file->blob && !error ?
			    port_binary(&room, file->blob, file->blob->data, file->done) :
			    PERCH_NIL);
	if (file->blob)
		term_blob_put(file->blob);
	file->current = NULL;
	file->blob = NULL;
	file->done = 0;
	port_touch(&file->port);
}

static size_t wanted_size(const struct file *file)
{
	perch_term size = port_waiter_arg(file->current, 2);

	return perch_is_small(size) ? (size_t)perch_small_value(size) : perch_binary_size(size);
}

static void transferred(struct io_op *op, int result, const void *data __maybe_unused)
{
	struct file *file = container_of(op, struct file, port.out);

	port_touch(&file->port);
	if (result == -EINTR)
		return;
	if (result > 0) {
		file->done += result;
		*(op->kind == IO_READ ? &file->port.received : &file->port.sent) += result;
	}
	if (result <= 0 || file->done == wanted_size(file))
		finish(file, !result && op->kind == IO_WRITE && op->size ? -EIO : min(result, 0));
}

static void transfer_blocking(struct job *job)
{
	struct file_job *work = container_of(job, struct file_job, job);
	const struct io_op *op = &work->port->out;
	struct iovec piece = { op->data, op->size };
	ssize_t result;

	if (op->kind == IO_READ)
		result = preadv2(op->handle->fd, &piece, 1, op->offset, 0);
	else if (op->kind == IO_WRITE)
		result = pwritev2(op->handle->fd, &piece, 1, op->offset, 0);
	else
		result = fsync(op->handle->fd);
	work->result = result < 0 ? -errno : (int)result;
}

static void transfer_done(struct sched *sched __maybe_unused, struct job *job)
{
	struct file_job *work = container_of(job, struct file_job, job);

	work->port->working = false;
	transferred(&work->port->out, work->result, NULL);
}

/* The buffer grows as the file proves long enough, so asking for too much costs nothing. */
static int make_room(struct file *file, size_t size)
{
	struct term_blob *blob;

	if (file->blob && file->done < file->blob->size)
		return 0;
	blob = term_blob_new(min(size, max(FIRST_READ_MAX, 4 * file->done)));
	if (!blob)
		return -ENOMEM;
	if (file->blob) {
		memcpy(blob->data, file->blob->data, file->done);
		term_blob_put(file->blob);
	}
	file->blob = blob;
	return 0;
}

static int transfer(struct file *file)
{
	enum io_kind kind = (enum io_kind)perch_small_value(port_waiter_arg(file->current, 0));
	int64_t offset = perch_small_value(port_waiter_arg(file->current, 1));
	const unsigned char *data = perch_binary_data(port_waiter_arg(file->current, 2));
	size_t size = wanted_size(file);
	struct port *port = &file->port;
	struct file_job *work;

	if (kind == IO_READ) {
		if (make_room(file, size))
			return -ENOMEM;
		data = file->blob->data;
		size = file->blob->size;
	}
	port->out.data = data ? (void *)(data + file->done) : NULL;
	port->out.size = (uint32_t)(size - file->done);
	port->out.offset = offset < 0 ? offset : offset + (int64_t)file->done;
	if (port->io->backend->files) {
		port_start(port, &port->out, kind, transferred);
		return 0;
	}
	port->out.kind = kind;
	work = job_new(sizeof(*work), transfer_blocking, transfer_done);
	if (!work)
		return -ENOMEM;
	work->port = port;
	return port_submit(port, &work->job);
}

static void drive(struct port *port)
{
	struct file *file = file_of(port);
	int err;

	if (port->opening || port->working || io_busy(&port->out))
		return;
	if (!file->current) {
		file->current = port_first(port, PORT_WRITERS);
		if (!file->current)
			return;
		list_del_init(&file->current->node);
	}
	err = transfer(file);
	if (err)
		finish(file, err);
}

static bool linger(struct port *port)
{
	drive(port);
	return file_of(port)->current;
}

static const struct port_type file_type = {
	.kind = PORT_FILE,
	.size = sizeof(struct file),
	.drive = drive,
	.linger = linger,
};

/* A FIFO or a terminal could keep a call waiting for ever, and its port with it. */
static int open_seekable(const char *path, int flags, unsigned int mode)
{
	int fd = open(path, flags | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, mode);
	struct stat status;

	if (fd < 0)
		return -errno;
	if (!fstat(fd, &status) &&
	    (S_ISREG(status.st_mode) || S_ISDIR(status.st_mode) || S_ISBLK(status.st_mode)) &&
	    !fcntl(fd, F_SETFL, flags & ~O_NONBLOCK))
		return fd;
	close(fd);
	return -ENOTSUP;
}

static void open_blocking(struct job *job)
{
	struct file_job *work = container_of(job, struct file_job, job);

	work->result = open_seekable(work->path, work->flags, work->mode);
}

static void open_done(struct sched *sched __maybe_unused, struct job *job)
{
	struct file_job *work = container_of(job, struct file_job, job);

	work->port->working = false;
	work->port->handle.fd = max(work->result, -1);
	port_opened(work->port, min(work->result, 0));
}

static int open_file(struct port *port, struct port_call *call)
{
	size_t length = perch_binary_size(call->args[0]);
	struct file_job *work = job_new(sizeof(*work) + length + 1, open_blocking, open_done);

	port->opening = true;
	if (!work)
		return -ENOMEM;
	work->port = port;
	work->flags = (int)perch_small_value(call->args[1]);
	work->mode = (unsigned int)perch_small_value(call->args[2]);
	memcpy(work->path, perch_binary_data(call->args[0]), length);
	return port_submit(port, &work->job) ?: port_wait(port, PORT_READERS, call, PERCH_INFINITY);
}

int perch_file_open(struct perch_actor *self, const char *path, int flags, unsigned int mode,
		    perch_term *port)
{
	static const struct port_method method = { open_file, PORT_FILE, false, "open" };
	perch_term name;

	*port = PERCH_NONE;
	if (!path || strnlen(path, PATH_MAX) == PATH_MAX)
		return path ? -ENAMETOOLONG : -EINVAL;
	name = perch_string(self, path);
	if (!name)
		return -ENOMEM;
	return port_open_with(self, &file_type, NULL, &method,
			      PORT_ARGS(name, PERCH_SMALL(flags), PERCH_SMALL(mode)), port);
}

static int queue_call(struct port *port, struct port_call *call)
{
	return port_wait(port, PORT_WRITERS, call, PERCH_INFINITY);
}

static int call_file(struct perch_actor *self, perch_term port, enum io_kind kind, int64_t offset,
		     perch_term what, perch_term *reply)
{
	static const struct port_method method = { queue_call, PORT_FILE, false, "file" };

	if (offset < PERCH_FILE_POSITION || offset > PERCH_SMALL_MAX)
		return -EINVAL;
	return port_call(self, port, &method,
			 PORT_ARGS(PERCH_SMALL(kind), PERCH_SMALL(offset), what), reply);
}

int perch_file_read(struct perch_actor *self, perch_term port, int64_t offset, size_t size,
		    perch_term *data)
{
	perch_term reply = PERCH_NONE;
	int err = size > TRANSFER_MAX ?
			  -E2BIG :
			  call_file(self, port, IO_READ, offset, PERCH_SMALL(size), &reply);

	*data = err ? PERCH_NONE : reply;
	return err;
}

int perch_file_write(struct perch_actor *self, perch_term port, int64_t offset, perch_term iodata)
{
	ssize_t size = perch_iodata_size(iodata);
	perch_term data;

	if (size < 0 || (size_t)size > TRANSFER_MAX)
		return size < 0 ? (int)size : -E2BIG;
	data = perch_iodata_flatten(self, iodata);
	return data ? call_file(self, port, IO_WRITE, offset, data, NULL) : -ENOMEM;
}

int perch_file_sync(struct perch_actor *self, perch_term port)
{
	return call_file(self, port, IO_SYNC, 0, PERCH_SMALL(0), NULL);
}
