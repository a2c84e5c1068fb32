/* Child programs: a stream over two pipes, and a pidfd that tells of the end. */
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "port/stream.h"

#define ARGUMENT_BYTES_MAX ((size_t)2 << 20)

/* The port's own handle is the child's output. */
struct program {
	struct stream stream;
	struct io_handle feed, process;
	struct io_op end;
	bool ended, told_status;
	int status; /* or -errno */
	int signalled; /* the last signal that closing has sent */
};

struct launch {
	struct job job;
	struct program *program;
	bool with_stderr;
	int error, pid, pidfd, feed, output;
	char *argv[]; /* the strings follow */
};

static struct program *program_of(struct port *port)
{
	return container_of(port, struct program, stream.port);
}

static void readable(struct io_op *op, int result, const void *data __maybe_unused)
{
	struct stream *stream = container_of(op, struct stream, port.in);
	unsigned char *scratch = stream->port.io->scratch;

	if (result >= 0) {
		result = (int)read(op->handle->fd, scratch, IO_SCRATCH_BYTES);
		result = result < 0 ? -errno : result;
	}
	stream_received(stream, result, scratch);
}

/* The runtime's threads block SIGPIPE, so a child that has gone gives just -EPIPE. */
static void writable(struct io_op *op, int result, const void *data __maybe_unused)
{
	struct stream *stream = container_of(op, struct stream, port.out);
	struct iovec pieces[STREAM_PIECES];

	if (result >= 0) {
		result = (int)writev(op->handle->fd, pieces,
				     (int)output_pieces(&stream->port.output, pieces,
							STREAM_PIECES));
		result = result < 0 ? -errno : result;
	}
	stream_sent(stream, result);
}

static void ended(struct io_op *op, int result __maybe_unused, const void *data __maybe_unused)
{
	struct program *program = container_of(op, struct program, end);
	struct port *port = &program->stream.port;
	siginfo_t info = {};

	port_touch(port);
	if (waitid(P_PIDFD, program->process.fd, &info, WEXITED | WNOHANG))
		program->status = -errno;
	else if (info.si_pid)
		program->status = info.si_status + (info.si_code == CLD_EXITED ? 0 : 128);
	else
		return;
	program->ended = true;
	port_answer_all(port, PORT_MOURNERS, min(program->status, 0), PERCH_SMALL(program->status));
}

static int hand_out(struct port *port, const struct port_waiter *reader)
{
	struct program *program = program_of(port);
	int err = stream_hand_out(port, reader);

	if (!reader && program->stream.told_end && program->ended && !program->told_status) {
		program->told_status = true;
		port_notify(port, NULL, PERCH_ATOM("exit_status"), PERCH_SMALL(program->status));
	}
	return err;
}

static void close_handle(struct io_handle *handle)
{
	if (handle->fd >= 0)
		close(handle->fd);
	handle->fd = -1;
}

static void drive(struct port *port)
{
	struct program *program = program_of(port);

	if (!port->os_pid)
		return;
	stream_tend(&program->stream);
	if (port->output.size && !io_busy(&port->out))
		port_start(port, &port->out, IO_WRITABLE, writable);
	if (stream_ends_output(&program->stream))
		close_handle(&program->feed);
	if (stream_wants_input(&program->stream) && !io_busy(&port->in))
		port_start(port, &port->in, IO_READABLE, readable);
	if (!program->ended && !io_busy(&program->end))
		port_start(port, &program->end, IO_READABLE, ended);
}

/* The child leads a process group, whose number cannot be reused before it is reaped. */
static void send_signal(struct program *program, int signal)
{
	int pid = program->stream.port.os_pid;

	if (program->signalled != signal && kill(-pid, signal))
		kill(pid, signal);
	program->signalled = signal;
}

static bool linger(struct port *port)
{
	struct program *program = program_of(port);
	uint64_t deadline;

	if (!port->os_pid || program->ended)
		return false;
	program->stream.ending = true;
	if (!program->signalled && !stream_lingers(&program->stream)) {
		program->stream.out_error = -EPIPE;
		port->active_at = port->sched->now;
		send_signal(program, SIGTERM);
	}
	deadline = port_deadline(port->active_at, port->options.linger_ms);
	if (port->aborted || deadline <= port->sched->now)
		send_signal(program, SIGKILL);
	else
		port_touch_at(port, deadline);
	drive(port);
	return true;
}

static void destroy(struct port *port)
{
	if (!port->os_pid)
		return;
	close_handle(&program_of(port)->feed);
	close_handle(&program_of(port)->process);
}

static const struct port_type program_type = {
	.kind = PORT_PROGRAM,
	.size = sizeof(struct program),
	.hand_out = hand_out,
	.drive = drive,
	.linger = linger,
	.destroy = destroy,
};

/* The child gets no other descriptor, and none of the runtime's signal settings. */
static int spawn(struct launch *launch, int input, int output)
{
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	sigset_t none, all;
	int failure;

	sigemptyset(&none);
	sigfillset(&all);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setsigmask(&attributes, &none);
	posix_spawnattr_setsigdefault(&attributes, &all);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF |
						      POSIX_SPAWN_SETPGROUP);
	posix_spawn_file_actions_init(&actions);
	if (posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO) ||
	    posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO) ||
	    (launch->with_stderr &&
	     posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO)) ||
	    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1))
		failure = ENOMEM;
	else
		failure = posix_spawnp(&launch->pid, launch->argv[0], &actions, &attributes,
				       launch->argv, environ);
	posix_spawn_file_actions_destroy(&actions);
	posix_spawnattr_destroy(&attributes);
	return -failure;
}

static int watch_child(struct launch *launch)
{
	int err;

	launch->pidfd = (int)syscall(SYS_pidfd_open, launch->pid, 0);
	if (launch->pidfd >= 0)
		return 0;
	err = -errno;
	/* A host that reaps every child may have been quicker, and the pid is then not ours. */
	if (err != -ESRCH) {
		kill(launch->pid, SIGKILL);
		waitpid(launch->pid, NULL, 0);
	}
	return err;
}

static void launch_blocking(struct job *job)
{
	struct launch *launch = container_of(job, struct launch, job);
	int input[2] = { -1, -1 }, output[2] = { -1, -1 };

	if (pipe2(input, O_CLOEXEC) || pipe2(output, O_CLOEXEC) ||
	    fcntl(input[1], F_SETFL, O_NONBLOCK) || fcntl(output[0], F_SETFL, O_NONBLOCK))
		launch->error = -errno;
	else
		launch->error = spawn(launch, input[0], output[1]) ?: watch_child(launch);
	launch->feed = input[1];
	launch->output = output[0];
	for (int end = 0; end < 2; end++) {
		if (input[end] >= 0 && (launch->error || end == 0))
			close(input[end]);
		if (output[end] >= 0 && (launch->error || end == 1))
			close(output[end]);
	}
}

static void launched(struct sched *sched __maybe_unused, struct job *job)
{
	struct launch *launch = container_of(job, struct launch, job);
	struct program *program = launch->program;
	struct port *port = &program->stream.port;

	port->working = false;
	if (!launch->error) {
		port->os_pid = launch->pid;
		port->handle.fd = launch->output;
		program->feed.fd = launch->feed;
		program->process.fd = launch->pidfd;
		port->out.handle = &program->feed;
		io_op_init(&program->end, &program->process);
		port->extra_op = &program->end;
	}
	port_opened(port, launch->error);
}

/* The arguments are the strings, each with its NUL, in one binary; and their number. */
static int start(struct port *port, struct port_call *call)
{
	size_t size = perch_binary_size(call->args[0]), count = perch_small_value(call->args[1]);
	struct launch *launch = job_new(sizeof(*launch) + (count + 1) * sizeof(char *) + size,
					launch_blocking, launched);
	char *text;

	port->opening = true;
	if (!launch)
		return -ENOMEM;
	launch->program = program_of(port);
	launch->with_stderr = port->options.flags & PERCH_PORT_STDERR;
	text = memcpy(&launch->argv[count + 1], perch_binary_data(call->args[0]), size);
	for (size_t i = 0; i < count; i++, text += strlen(text) + 1)
		launch->argv[i] = text;
	return port_submit(port, &launch->job) ?:
						 port_wait(port, PORT_READERS, call, PERCH_INFINITY);
}

int perch_program_start(struct perch_actor *self, const char *const *argv,
			const struct perch_port_options *options, perch_term *port)
{
	static const struct port_method method = { start, PORT_PROGRAM, false, "open" };
	size_t count = 0, size = 0;
	perch_term strings;
	void *cursor;

	*port = PERCH_NONE;
	for (; argv && argv[count] && size <= ARGUMENT_BYTES_MAX; count++)
		size += strlen(argv[count]) + 1;
	if (!count || size > ARGUMENT_BYTES_MAX)
		return count ? -E2BIG : -EINVAL;
	strings = perch_binary_new(self, size, &cursor);
	if (!strings)
		return -ENOMEM;
	for (size_t i = 0; i < count; i++)
		cursor = stpcpy(cursor, argv[i]) + 1;
	return port_open_with(self, &program_type, options, &method,
			      PORT_ARGS(strings, PERCH_SMALL(count)), port);
}

static int await_end(struct port *port, struct port_call *call)
{
	struct program *program = program_of(port);

	if (!program->ended)
		return port_wait(port, PORT_MOURNERS, call, perch_small_value(call->args[0]));
	call->reply = PERCH_SMALL(program->status);
	return min(program->status, 0);
}

int perch_program_wait(struct perch_actor *self, perch_term port, int64_t timeout_ms, int *status)
{
	static const struct port_method method = { await_end, PORT_PROGRAM, false, "wait" };
	perch_term reply;
	int err = port_call(self, port, &method, PORT_ARGS(port_timeout(timeout_ms)), &reply);

	if (!err)
		*status = (int)perch_small_value(reply);
	return err;
}
