/* Sending, calling and receiving through the rings: spinning while that pays, else sleeping. */
#include <string.h>
#include <sys/socket.h>

#include <perch/external.h>

#include "client.h"
#include "os/clock.h"
#include "os/futex.h"

#define NEVER UINT64_MAX
/* A daemon that was killed rings no bell, so a sleeper looks at the socket this often. */
#define LIVENESS_NS (250 * NSEC_PER_MSEC)
/* The daemon times a call out; this is for a daemon that does nothing at all. */
#define CALL_GRACE_MS 1000
#define SPIN_LEAST_NS 2000L
#define UNREAD_MAX ((size_t)64 << 20)

/* One wait for the daemon. The clock is read only once there is something to wait for. */
struct wait {
	int64_t timeout_ms;
	uint64_t began, spin_until;
};

static int break_off(struct perch_client *client)
{
	client->broken = true;
	shutdown(client->fd, SHUT_RDWR);
	return -ENOTCONN;
}

static bool daemon_is_gone(struct perch_client *client)
{
	char byte;

	return recv(client->fd, &byte, 1, MSG_PEEK | MSG_DONTWAIT) >= 0 || errno != EAGAIN;
}

static uint64_t deadline_of(const struct wait *wait)
{
	if (wait->timeout_ms < 0 || wait->timeout_ms > INT64_MAX / NSEC_PER_MSEC)
		return NEVER;
	return wait->began + wait->timeout_ms * NSEC_PER_MSEC;
}

static int sleep_until(struct perch_client *client, bool for_input, uint64_t now, uint64_t deadline)
{
	struct channel_side *mine = client->channel.mine;
	uint32_t seen = atomic_load(&mine->bell);
	bool closed = atomic_load(&client->channel.theirs->closed);
	int err;

	if (!channel_doze(&client->channel, for_input))
		return 0;
	if (closed)
		return break_off(client);
	err = futex_wait_shared(&mine->bell, seen,
				(int64_t)min(deadline - now, (uint64_t)LIVENESS_NS));
	store_relaxed(&mine->asleep, 0);
	/* Frequent signals would keep the timeout from ever coming. */
	if ((err == -ETIMEDOUT || err == -EINTR) && daemon_is_gone(client))
		return break_off(client);
	if (clock_now_ns() - now < (uint64_t)(2 * client->longest_spin_ns))
		client->spin_ns = client->longest_spin_ns;
	else
		client->spin_ns = min(client->spin_ns, max(client->spin_ns / 2, SPIN_LEAST_NS));
	return 0;
}

/* Lets a moment pass. Returns 0 to look again, -ETIMEDOUT or -ENOTCONN. */
static int pause_for(struct perch_client *client, struct wait *wait, bool for_input)
{
	uint64_t now = clock_now_ns();

	wait->began = wait->began ?: now;
	wait->spin_until = wait->spin_until ?: now + client->spin_ns;
	if (now >= deadline_of(wait))
		return atomic_load(&client->channel.theirs->closed) ? break_off(client) :
								      -ETIMEDOUT;
	if (now >= wait->spin_until)
		return sleep_until(client, for_input, now, deadline_of(wait));
	cpu_relax();
	return 0;
}

static int notify(struct perch_client *client)
{
	return channel_notify(&client->channel) || !daemon_is_gone(client) ? 0 : break_off(client);
}

/* A record cannot be taken back, so a timeout here ends the connection. */
static int write_record(struct perch_client *client, struct channel_header header, perch_term to,
			perch_term term, struct wait *wait)
{
	struct channel *channel = &client->channel;
	int err;

	if (client->broken || load_relaxed(&channel->theirs->closed))
		return -ENOTCONN;
	if (!to && header.kind != CHANNEL_REGISTER)
		return -EINVAL;
	err = channel_put(channel, header, to, term);
	while (!err && spool_size(&channel->output)) {
		int cells = channel_flush(channel);

		if (cells < 0)
			return break_off(client);
		if (cells)
			wait->spin_until = 0;
		err = cells ? notify(client) : pause_for(client, wait, false);
	}
	return err == -ETIMEDOUT ? break_off(client) : err;
}

/* Leaves the term of the next record as all of the channel's input. */
static int read_record(struct perch_client *client, struct channel_header *header,
		       struct wait *wait)
{
	struct channel *channel = &client->channel;

	while (!channel_has_record(channel)) {
		int cells = client->broken ? -ENOTCONN : channel_fill(channel), err;

		if (cells < 0)
			return cells == -ENOMEM ? cells : break_off(client);
		err = cells ? 0 : pause_for(client, wait, true);
		if (err)
			return err;
		/* The daemon may be waiting for room. */
		if (cells) {
			wait->spin_until = 0;
			channel_notify(channel);
		}
	}
	memcpy(header, spool_front(&channel->input), sizeof(*header));
	spool_drop(&channel->input, sizeof(*header));
	return 0;
}

static int take_term(struct spool *spool, size_t size, struct perch_heap *heap, perch_term *term)
{
	ssize_t used = heap ? perch_decode(heap, spool_front(spool), size, term, NULL) : 0;

	spool_drop(spool, size);
	return used < 0 ? (int)used : 0;
}

static int take_input(struct perch_client *client, struct perch_heap *heap, perch_term *term)
{
	return take_term(&client->channel.input, spool_size(&client->channel.input), heap, term);
}

static int keep_unread(struct perch_client *client)
{
	struct spool *input = &client->channel.input;
	size_t size = spool_size(input);
	unsigned char *to = NULL;

	if (spool_size(&client->unread) <= UNREAD_MAX)
		to = spool_append(&client->unread, sizeof(size) + size);
	if (to)
		memcpy(mempcpy(to, &size, sizeof(size)), spool_front(input), size);
	spool_drop(input, size);
	return to ? 0 : break_off(client);
}

static int ask(struct perch_client *client, struct channel_header request, perch_term to,
	       perch_term term, struct perch_heap *heap, perch_term *reply)
{
	struct wait wait = { .timeout_ms = PERCH_INFINITY };
	struct channel_header header;
	int err;

	if (request.value >= 0 && request.value < INT64_MAX - CALL_GRACE_MS)
		wait.timeout_ms = request.value + CALL_GRACE_MS;
	request.id = ++client->last_id;
	err = write_record(client, request, to, term, &wait);
	while (!err) {
		err = read_record(client, &header, &wait);
		if (err)
			break;
		if (header.kind != CHANNEL_REPLY)
			err = keep_unread(client);
		else if (header.id == request.id)
			return take_input(client, heap, reply) ?: (int)header.value;
		else
			take_input(client, NULL, NULL);
	}
	return err;
}

int perch_client_call(struct perch_client *client, struct perch_heap *heap, perch_term to,
		      perch_term request, int64_t timeout_ms, perch_term *reply)
{
	struct channel_header header = { .kind = CHANNEL_CALL, .value = timeout_ms };

	return ask(client, header, to, request, reply ? heap : NULL, reply);
}

int perch_client_register(struct perch_client *client, perch_term name)
{
	struct channel_header header = { .kind = CHANNEL_REGISTER, .value = PERCH_INFINITY };

	return ask(client, header, PERCH_NONE, name, NULL, NULL);
}

int perch_client_send(struct perch_client *client, perch_term to, perch_term message)
{
	return write_record(client, (struct channel_header){ .kind = CHANNEL_SEND }, to, message,
			    &(struct wait){ .timeout_ms = PERCH_INFINITY });
}

int perch_client_cast(struct perch_client *client, perch_term to, perch_term message)
{
	return write_record(client, (struct channel_header){ .kind = CHANNEL_CAST }, to, message,
			    &(struct wait){ .timeout_ms = PERCH_INFINITY });
}

int perch_client_receive(struct perch_client *client, struct perch_heap *heap, int64_t timeout_ms,
			 perch_term *message)
{
	struct wait wait = { .timeout_ms = timeout_ms };
	struct channel_header header;
	size_t size;
	int err;

	if (spool_size(&client->unread)) {
		memcpy(&size, spool_front(&client->unread), sizeof(size));
		spool_drop(&client->unread, sizeof(size));
		return take_term(&client->unread, size, heap, message);
	}
	while (!(err = read_record(client, &header, &wait))) {
		if (header.kind == CHANNEL_MESSAGE)
			return take_input(client, heap, message);
		take_input(client, NULL, NULL);
	}
	return err;
}
