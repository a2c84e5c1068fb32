/*
 * The actor that stands for a shared-memory client.
 *
 * While the client is busy, the actor polls its ring from the scheduler, giving way between polls,
 * so a call involves no third thread and no system call. When the ring has been quiet for a short
 * window it goes idle, and the connection's thread nudges it at the next ring of the bell.
 */
#include "control/proxy.h"

#include <string.h>
#include <sys/socket.h>

#include <perch/perch.h>

#include "actor/post.h"
#include "os/futex.h"

#define NEW_ATOMS_MAX 65536
#define MAILBOX_MAX 1000000
#define BACKLOG_MAX ((size_t)64 << 20)
#define STALL_MS 5000
#define RECORDS_PER_TURN 64
#define WINDOW_LEAST_NS 1000LL
#define TERM_BYTES_MAX (16 * CHANNEL_RECORD_MAX)

static __noreturn void disconnect(struct perch_actor *self, const char *reason, const char *cause)
{
	log_write(LOG_LEVEL_WARN, "client", PERCH_SHOW(perch_self(self)), "disconnected: %s",
		  cause);
	perch_exit(self, perch_atom_literal(reason));
}

static int checked(struct perch_actor *self, int result)
{
	if (result == -ENOMEM)
		disconnect(self, "enomem", "out of memory");
	if (result < 0)
		disconnect(self, "protocol_error", frame_strerror(result));
	return result;
}

static void put(struct perch_actor *self, struct proxy *proxy, struct channel_header header,
		perch_term term)
{
	int err;

	if (spool_size(&proxy->channel.output) > BACKLOG_MAX)
		disconnect(self, "overflow", "it has left 64 MiB of messages unread");
	err = channel_put(&proxy->channel, header, PERCH_NONE, term);
	if (err == -E2BIG && header.kind == CHANNEL_REPLY) {
		header.value = err;
		err = channel_put(&proxy->channel, header, PERCH_NONE, PERCH_UNDEFINED);
	}
	if (err == -E2BIG)
		disconnect(self, "overflow", "a message for it is larger than 64 MiB");
	checked(self, err ? -ENOMEM : 0);
}

static perch_term take_term(struct perch_actor *self, struct proxy *proxy)
{
	struct spool *input = &proxy->channel.input;
	struct perch_decode_opts opts = { .size = sizeof(opts),
					  .max_bytes = TERM_BYTES_MAX,
					  .atom_budget = &proxy->atom_budget };
	perch_term term;
	ssize_t used = perch_decode(self, spool_front(input), spool_size(input), &term, &opts);

	spool_drop(input, checked(self, (int)used));
	return term;
}

static void report_undelivered(struct perch_actor *self, struct proxy *proxy, perch_term to,
			       int err)
{
	const char *reason = err == -ESRCH  ? "noproc" :
			     err == -EINVAL ? "badarg" :
			     err == -ENOMEM ? "enomem" :
					      "refused";

	put(self, proxy, (struct channel_header){ .kind = CHANNEL_MESSAGE },
	    perch_format(self, "{undelivered, ~t, ~a}", to, perch_atom_literal(reason)));
}

static void obey(struct perch_actor *self, struct proxy *proxy)
{
	struct spool *input = &proxy->channel.input;
	perch_term to = PERCH_NONE, term, reply = PERCH_NONE;
	struct channel_header header;
	int err;

	memcpy(&header, spool_front(input), sizeof(header));
	spool_drop(input, sizeof(header));
	if (header.kind < CHANNEL_REGISTER)
		to = take_term(self, proxy);
	term = take_term(self, proxy);
	checked(self, header.kind > CHANNEL_REGISTER || spool_size(input) ? -EPROTO : 0);
	if (header.kind < CHANNEL_CALL) {
		err = (header.kind == CHANNEL_SEND ? perch_send : perch_cast)(self, to, term);
		if (err)
			report_undelivered(self, proxy, to, err);
		return;
	}
	if (header.kind == CHANNEL_CALL)
		err = perch_call(self, to, term, max(header.value, PERCH_INFINITY), &reply);
	else
		err = perch_register(self, term);
	put(self, proxy, (struct channel_header){ CHANNEL_REPLY, header.id, err },
	    reply ?: PERCH_UNDEFINED);
}

static bool flush(struct perch_actor *self, struct proxy *proxy)
{
	return checked(self, channel_flush(&proxy->channel));
}

/* Returns whether any cell moved. */
static bool pump(struct perch_actor *self, struct proxy *proxy)
{
	struct channel *channel = &proxy->channel;
	bool moved = flush(self, proxy);

	for (int i = 0; i < RECORDS_PER_TURN && checked(self, channel_fill(channel)); i++) {
		moved = true;
		proxy->read_at = 0;
		if (!channel_has_record(channel))
			break;
		obey(self, proxy);
		/* After a reply, the client has nothing more to say until it has seen that. */
		if (flush(self, proxy))
			break;
	}
	if (moved)
		channel_notify(channel);
	return moved;
}

/* Polling pays if the client came back within the longest window. */
static void adapt_window(struct proxy *proxy, uint64_t now)
{
	int64_t longest = sched_pool.config.spin_ns;

	if (now - proxy->active_at < (uint64_t)(4 * longest))
		proxy->window_ns = longest;
	else
		proxy->window_ns = min(longest, max(proxy->window_ns / 2, WINDOW_LEAST_NS));
}

static void watch_for_stall(struct perch_actor *self, struct proxy *proxy, uint64_t now)
{
	int64_t left_ms = STALL_MS - (int64_t)(now - proxy->read_at) / NSEC_PER_MSEC;

	if (left_ms <= 0)
		disconnect(self, "stalled", "it stopped for 5 s in the middle of a message");
	perch_cancel_timer(self, proxy->stall_timer);
	proxy->stall_timer = perch_send_after(self, left_ms, perch_self(self), proxy->nudge);
}

static void poll_once(struct perch_actor *self, struct proxy *proxy)
{
	/* Read before the ring, so that what the client wrote before it hung up is seen. */
	bool hung_up = atomic_load(&proxy->hung_up);
	bool moved = pump(self, proxy);
	uint64_t now = clock_now_ns();

	proxy->read_at = proxy->read_at ?: now;
	if (moved) {
		if (proxy->dozing)
			adapt_window(proxy, now);
		proxy->dozing = false;
		proxy->active_at = now;
	} else if (hung_up) {
		perch_exit(self, load_relaxed(&proxy->channel.theirs->closed) ?
					 PERCH_NORMAL :
					 PERCH_ATOM("noconnection"));
	} else if (now - proxy->active_at < (uint64_t)proxy->window_ns) {
		perch_pass(self);
	} else if (channel_doze(&proxy->channel, true)) {
		proxy->dozing = true;
		if (proxy->channel.missing)
			watch_for_stall(self, proxy, now);
		return;
	}
	proxy_nudge(self, proxy);
}

static void on_message(struct perch_actor *self, perch_term message)
{
	struct proxy *proxy = *(struct proxy **)perch_state(self);

	if (!proxy)
		return;
	if (message == proxy->nudge) {
		atomic_store(&proxy->nudged, false);
		poll_once(self, proxy);
		return;
	}
	put(self, proxy, (struct channel_header){ .kind = CHANNEL_MESSAGE }, message);
	if (flush(self, proxy))
		channel_notify(&proxy->channel);
	if (spool_size(&proxy->channel.output))
		proxy_nudge(self, proxy);
}

static const struct perch_behaviour client = {
	.size = sizeof(client),
	.name = "client",
	.state_size = sizeof(struct proxy *),
	.message = on_message,
};

void proxy_nudge(struct perch_actor *self, struct proxy *proxy)
{
	struct activation *act;

	if (atomic_exchange(&proxy->nudged, true))
		return;
	act = actor_enter(self);
	actor_notify(activation_sched(act), proxy->pid, proxy->nudge);
	actor_leave(act);
}

static void let_go(struct proxy *proxy)
{
	shutdown(proxy->fd, SHUT_RD);
	atomic_store(&proxy->released, 1);
	futex_wake(&proxy->released, 1);
}

static void release(struct sched *sched __maybe_unused, struct actor *actor __maybe_unused,
		    struct actor_resource *resource, perch_term reason __maybe_unused)
{
	let_go(container_of(resource, struct proxy, resource));
}

/* An action, unlike an init callback, also runs for an actor that is killed before its start. */
static void adopt(struct sched *sched __maybe_unused, struct actor *actor, struct signal *signal)
{
	struct proxy *proxy = signal_unpack_pointer(signal->term);

	if (actor && !actor_add_late_resource(actor, &proxy->resource))
		*(struct proxy **)actor->user_state = proxy;
	else
		let_go(proxy);
}

int proxy_start(struct perch_actor *self, struct proxy *proxy)
{
	struct envelope envelope = { .from = perch_self(self), .tag = PERCH_NIL };
	struct activation *act;
	int err = perch_spawn_with(self, &client, PERCH_NIL,
				   PERCH_SPAWN_OPTIONS(.limits.mailbox_length = MAILBOX_MAX),
				   &proxy->pid);

	if (err)
		return err;
	proxy->nudge = perch_make_ref(self);
	proxy->atom_budget = NEW_ATOMS_MAX;
	proxy->window_ns = sched_pool.config.spin_ns;
	proxy->resource.release = release;
	envelope.to = proxy->pid;
	act = actor_enter(self);
	err = actor_return(act, actor_post_action(activation_sched(act), SIGNAL_ACTION, adopt,
						  envelope, signal_pack_pointer(proxy)));
	if (err)
		perch_kill(self, proxy->pid);
	return err;
}
