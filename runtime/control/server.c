/*
 * The control socket's threads. Each is an attached actor that accepts a connection and serves it
 * with blocking calls, so an answer never depends on a scheduler. One attaches ahead of need, so
 * that the daemon can also be reached when the actor table is full.
 */
#include "control/server.h"

#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "actor/activation.h"
#include "actor/post.h"
#include "actor/system.h"
#include "control/frame.h"
#include "control/listener.h"
#include "control/request.h"
#include "os/futex.h"
#include "os/thread.h"

#define IDLE_TIMEOUT_MS 60000
#define NEW_ATOMS_PER_REQUEST 65536
#define ACCEPTORS_KEPT 2
#define RETRY_US 10000
#define RECLAIM_TRIES 20
/* Gets a thread out of accept(2): shutdown(2) would spoil a socket that systemd keeps for us. */
#define KICK_SIGNAL (SIGRTMIN + 8)

struct servant {
	enum {
		VACANT,
		ACCEPTING,
		SERVING,
		FINISHED, /* to be joined */
	} state;
	pthread_t thread;
	perch_term pid;
	int fd;
};

/* The lock guards the counts and the servants. Attaching happens under it, to keep counts exact. */
static struct {
	struct mutex lock;
	struct control_host host;
	bool stopping;
	unsigned int accepting, serving, attached;
	_Atomic uint32_t first_result; /* 1 + the errno with which the first servant attached */
	struct servant servants[CONTROL_CONNECTIONS_MAX + ACCEPTORS_KEPT];
} server;

static void *servant_main(void *servant);

static void lock(void)
{
	mutex_lock(&server.lock, LOCK_CONTROL);
}

static void unlock(void)
{
	mutex_unlock(&server.lock, LOCK_CONTROL);
}

static void join_finished(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(server.servants); i++) {
		if (server.servants[i].state == FINISHED) {
			pthread_join(server.servants[i].thread, NULL);
			server.servants[i].state = VACANT;
		}
	}
}

static int add_servant(void)
{
	join_finished();
	for (size_t i = 0; i < ARRAY_SIZE(server.servants); i++) {
		struct servant *servant = &server.servants[i];
		int err;

		if (servant->state != VACANT)
			continue;
		err = thread_start(&servant->thread, "perch-control", servant_main, servant);
		if (!err) {
			servant->state = ACCEPTING;
			server.accepting++;
		}
		return err;
	}
	return -EAGAIN;
}

static void cancel_call(struct sched *sched, struct actor *actor,
			struct signal *signal __maybe_unused)
{
	struct activation *act = actor ? actor->activation : NULL;

	if (act && actor->state == ACTOR_WAITING && act->tag && act->callee)
		actor_answer(sched, actor->pid, act->tag, -ECANCELED, PERCH_NIL);
}

void control_cancel_call(struct perch_actor *self, perch_term pid)
{
	struct envelope envelope = { .from = perch_self(self), .to = pid, .tag = PERCH_NIL };
	struct activation *act = actor_enter(self);

	actor_post_action(activation_sched(act), SIGNAL_ACTION, cancel_call, envelope, PERCH_NIL);
	actor_leave(act);
}

static bool has_hung_up(int fd)
{
	char byte;

	return recv(fd, &byte, 1, MSG_PEEK | MSG_DONTWAIT) == 0;
}

/* Ends the calls whose answer nobody waits for any more. Returns whether there may be any. */
static bool cancel_orphans(struct perch_actor *self)
{
	bool found = false;

	for (size_t i = 0; i < ARRAY_SIZE(server.servants); i++) {
		const struct servant *servant = &server.servants[i];

		if (servant->state != SERVING || !(server.stopping || has_hung_up(servant->fd)))
			continue;
		control_cancel_call(self, servant->pid);
		found = true;
	}
	return found;
}

static int send_error(struct perch_actor *self, int fd, const char *what, const char *cause)
{
	struct control_request request;

	control_fail(&request, "%s: %s", what, cause);
	return frame_write(fd, perch_format(self, "{error, ~s}", request.error));
}

static void tidy(struct perch_actor *self)
{
	while (perch_receive(self, 0))
		continue;
	perch_collect(self);
}

static void serve(struct perch_actor *self, int fd)
{
	struct control_request request = { .self = self, .fd = fd };

	while (!request.last) {
		size_t atoms = NEW_ATOMS_PER_REQUEST;
		perch_term message;
		int err = frame_read(fd, self, &atoms, &message);

		if (err) {
			if (err != -ENODATA)
				send_error(self, fd, "bad request", frame_strerror(err));
			return;
		}
		err = frame_write(fd, control_dispatch(&request, message));
		if (err == -EMSGSIZE || err == -ENOMEM)
			err = send_error(self, fd, "cannot send the answer", frame_strerror(err));
		/* Without any answer, only the end of the connection stops the client's wait. */
		if (err)
			return;
		tidy(self);
	}
}

static bool begin_serving(struct servant *servant, struct perch_actor *self, int fd)
{
	bool admitted;

	lock();
	for (int i = 0; i < RECLAIM_TRIES && server.serving == CONTROL_CONNECTIONS_MAX; i++) {
		if (!cancel_orphans(self))
			break;
		unlock();
		usleep(RETRY_US);
		lock();
	}
	admitted = !server.stopping && server.serving < CONTROL_CONNECTIONS_MAX;
	if (admitted) {
		servant->state = SERVING;
		servant->fd = fd;
		server.serving++;
		/* Should this fail, the next connection waits for this one to end. */
		if (!--server.accepting)
			add_servant();
	}
	unlock();
	return admitted;
}

static void end_serving(struct servant *servant)
{
	lock();
	servant->state = ACCEPTING;
	server.serving--;
	server.accepting++;
	unlock();
}

static void take_connection(struct servant *servant, struct perch_actor *self)
{
	int fd = accept4(server.host.listener, NULL, NULL, SOCK_CLOEXEC);

	if (fd < 0) {
		if (errno != EINTR)
			usleep(RETRY_US);
		return;
	}
	frame_set_timeout(fd, IDLE_TIMEOUT_MS);
	if (!control_peer_allowed(fd, server.host.group)) {
		send_error(self, fd, "permission denied", "the daemon belongs to another user");
	} else if (!begin_serving(servant, self, fd)) {
		send_error(self, fd, "refused", "the daemon has 256 connections, or is stopping");
	} else {
		serve(self, fd);
		end_serving(servant);
	}
	close(fd);
	tidy(self);
}

static void accept_kicks(void)
{
	sigset_t kick;

	sigemptyset(&kick);
	sigaddset(&kick, KICK_SIGNAL);
	pthread_sigmask(SIG_UNBLOCK, &kick, NULL);
}

static void *servant_main(void *argument)
{
	struct servant *servant = argument;
	struct perch_actor *self;
	int err;

	accept_kicks();
	lock();
	err = actor_attach(&self);
	if (!atomic_load(&server.first_result)) {
		atomic_store(&server.first_result, 1 - err);
		futex_wake(&server.first_result, 1);
	}
	if (!err) {
		servant->pid = perch_self(self);
		server.attached++;
		while (!server.stopping && server.accepting <= ACCEPTORS_KEPT) {
			unlock();
			take_connection(servant, self);
			lock();
		}
		actor_detach(self);
		server.attached--;
	}
	server.accepting--;
	servant->state = FINISHED;
	unlock();
	return NULL;
}

static void on_kick(int number __maybe_unused)
{
}

int control_server_start(const struct control_host *host)
{
	int err;

	control_intern_requests();
	sigaction(KICK_SIGNAL, &(struct sigaction){ .sa_handler = on_kick }, NULL);
	lock();
	server.host = *host;
	server.stopping = false;
	atomic_store(&server.first_result, 0);
	err = add_servant();
	unlock();
	while (!err && !atomic_load(&server.first_result))
		futex_wait(&server.first_result, 0, -1);
	return err ?: 1 - (int)atomic_load(&server.first_result);
}

/* Only reading is shut off, so that an answer on its way still arrives. */
static void kick_all(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(server.servants); i++) {
		const struct servant *servant = &server.servants[i];

		if (servant->state == ACCEPTING)
			pthread_kill(servant->thread, KICK_SIGNAL);
		else if (servant->state == SERVING)
			shutdown(servant->fd, SHUT_RD);
	}
}

int control_server_stop(int64_t timeout_ms)
{
	uint64_t deadline = clock_now_ns() + timeout_ms * NSEC_PER_MSEC;
	struct perch_actor *self = NULL;
	int err;

	lock();
	server.stopping = true;
	while (server.accepting + server.serving && clock_now_ns() < deadline) {
		kick_all();
		if (self || !actor_attach(&self))
			cancel_orphans(self);
		unlock();
		usleep(1000);
		lock();
	}
	err = server.accepting + server.serving ? -ETIMEDOUT : 0;
	join_finished();
	unlock();
	if (self)
		actor_detach(self);
	return err;
}

int control_attach(struct perch_actor **self)
{
	int err;

	lock();
	err = actor_attach(self);
	server.attached += !err;
	unlock();
	return err;
}

void control_detach(struct perch_actor *self)
{
	lock();
	actor_detach(self);
	server.attached--;
	unlock();
}

uint64_t control_actor_count(void)
{
	uint64_t count;

	lock();
	count = actor_count();
	count -= min(count, (uint64_t)server.attached);
	unlock();
	return count;
}

perch_term control_reload(struct control_request *request)
{
	return server.host.reload(request);
}

perch_term control_shutdown(struct control_request *request)
{
	server.host.shutdown();
	return perch_format(request->self, "#{pid => ~i}", getpid());
}
