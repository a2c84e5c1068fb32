/*
 * What a peer sends on a distribution connection, to a node whose ports are mocks. A line is
 * [Control] or [Control, Payload] for a frame, {Binary} for a message of the handshake, or a binary
 * for bare bytes. A first line of accept, dial or cross (both at once) leaves the handshake to the
 * script; otherwise the node dials, and it succeeds.
 *
 * The node is m@host and the peer z@host. Creations and challenges are 7. The actor "echo" is ?E,
 * the table t or ?T is public, and p or ?P is protected. Unless the node accepts, ?A is linked to
 * <z@host.1.1.7>, monitors it as ?M, and is calling it as ?C.
 *
 * However the bytes are cut, the node must act on just the frames that they hold, on none before
 * it has seen the cookie's digest, and send only frames that decode, with nothing from p in them.
 */
#include <sched.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include <perch/table.h>

#include "actor/supervise/workload.h"
#include "control/spool.h"
#include "dist/connection.h"
#include "dist/ledger.h"
#include "fuzz/script.h"

#define PEER "z@host"
#define COOKIE "cookie"
#define DIGEST \
	"\x6b\xad\x79\xe9\x9e\xad\xa5\xa9\xaf\x92\x35\x30\x62\xd7\x49\x27" /* MD5 of cookie7 */
#define HANDSHAKE \
	"\0\3sok" \
	"\0\x19N\0\0\0\x0d\x07\x07\x0f\xbc\0\0\0\7\0\0\0\7\0\6" PEER "\0\x11\x61" DIGEST
#define PORT term_pid(0)
#define SECRET "only in p"
#define LAST_TURNS 8
#define READS_MAX 4096
#define STARTER_INPUT_MAX 8192

/* The connection's actor has all but the atomics to itself, once the input is @ready. */
static struct wire {
	bool may_dial;
	_Atomic perch_term reader, call;
	_Atomic bool ready;

	struct spool bytes;
	size_t piece; /* the most that a read brings */
	size_t read, acted; /* offsets in @bytes */
	size_t message_max; /* in the handshake, and then 0 */
	bool in_signal;
} wire;

MOCK(ssize_t, getrandom, void *data, size_t size, unsigned int flags)
{
	memset(data, 0, size);
	*(char *)data = 7;
	return (ssize_t)size;
}

MOCK(int, workload_start, struct perch_actor *self, const struct workload_spec *spec,
     struct workload_status *started, char why[MODULE_WHY_MAX])
{
	CHECK(!strchr(spec->module, '/'));
	snprintf(why, MODULE_WHY_MAX, "there is no such module");
	return -ENOENT;
}

MOCK(int, perch_listen, struct perch_actor *self, const char *address,
     const struct perch_port_options *options, perch_term *listener)
{
	*listener = PORT;
	return 0;
}

MOCK(int, perch_port_activate, struct perch_actor *self, perch_term port, int count)
{
	return 0;
}

MOCK(int, perch_port_close, struct perch_actor *self, perch_term port)
{
	return 0;
}

MOCK(int, perch_port_info, struct perch_actor *self, perch_term port, struct perch_port_info *info)
{
	return 0;
}

/* The first connection to ask gets the input. */
static int claim_wire(struct perch_actor *self)
{
	if (!atomic_compare_exchange_strong(&wire.reader, &(perch_term){ PERCH_NONE }, self->pid))
		return -ECONNREFUSED;
	while (!atomic_load(&wire.ready)) {
		perch_pass(self);
		sched_yield();
	}
	return 0;
}

MOCK(int, perch_port_give, struct perch_actor *self, perch_term port, perch_term owner)
{
	return claim_wire(self);
}

MOCK(int, perch_connect, struct perch_actor *self, const char *address,
     const struct perch_port_options *options, int64_t timeout_ms, perch_term *port)
{
	*port = PORT;
	if (!wire.may_dial)
		perch_sleep(self, PERCH_INFINITY);
	return claim_wire(self);
}

MOCK(int, perch_port_set_framing, struct perch_actor *self, perch_term port,
     enum perch_framing framing, size_t max_frame)
{
	if (framing == PERCH_FRAME_RAW)
		CHECK(memmem(wire.bytes.data, wire.read, DIGEST, sizeof(DIGEST) - 1));
	wire.message_max = max_frame;
	wire.acted = wire.read;
	return 0;
}

/* Takes what follows a length of @prefix bytes at *@at, if all of it lies before @end. */
static bool cut(const unsigned char *bytes, size_t *at, size_t end, size_t prefix,
		struct fuzz_bytes *body)
{
	if (end - *at < prefix || end - *at - prefix < dist_load(bytes + *at, prefix))
		return false;
	*body = (struct fuzz_bytes){ (const char *)bytes + *at + prefix,
				     dist_load(bytes + *at, prefix) };
	*at += prefix + body->size;
	return true;
}

/* The next frame that is no tick, as {Control} or {Control, Payload}; PERCH_NONE for none. */
static perch_term next_frame(struct perch_actor *self, const unsigned char *bytes, size_t *at,
			     size_t end)
{
	struct fuzz_bytes frame = { 0 };
	perch_term terms[2];
	size_t count = 0;

	while (!frame.size)
		if (!cut(bytes, at, end, DIST_LENGTH_BYTES, &frame))
			return PERCH_NONE;
	CHECK(frame.data[0] == DIST_PASS_THROUGH);
	for (size_t used = 1; used < frame.size; count++) {
		ssize_t size;

		CHECK(count < ARRAY_SIZE(terms));
		size = perch_decode(self, frame.data + used, frame.size - used, &terms[count],
				    NULL);
		CHECK(size > 0);
		used += size;
	}
	return perch_tuple_from(self, terms, count);
}

static perch_term next_inbound(struct perch_actor *self)
{
	return next_frame(self, wire.bytes.data, &wire.acted, wire.read);
}

static int hang_up(struct perch_actor *self)
{
	CHECK(!next_inbound(self));
	/* The actors that the frames have woken get to answer. */
	for (int i = 0; i < LAST_TURNS; i++)
		perch_pass(self);
	return -ENODATA;
}

MOCK(int, perch_port_receive, struct perch_actor *self, perch_term port, size_t size,
     int64_t timeout_ms, perch_term *data)
{
	struct fuzz_bytes body = { (const char *)wire.bytes.data + wire.read,
				   min(wire.piece, spool_size(&wire.bytes) - wire.read) };

	if (wire.message_max) {
		if (!cut(wire.bytes.data, &wire.read, spool_size(&wire.bytes), 2, &body))
			return -ENODATA;
		if (body.size > wire.message_max)
			return -EMSGSIZE;
	} else if (body.size) {
		wire.read += body.size;
		perch_pass(self);
	} else {
		return hang_up(self);
	}
	*data = perch_binary(self, body.data, body.size);
	return 0;
}

MOCK(int, perch_port_send, struct perch_actor *self, perch_term port, perch_term iodata)
{
	perch_term bytes = perch_iodata_flatten(self, iodata), frame;
	size_t at = 0;

	CHECK(bytes);
	if (self->pid == atomic_load(&wire.reader))
		return 0;
	while ((frame = next_frame(self, perch_binary_data(bytes), &at, perch_binary_size(bytes))))
		CHECK(perch_is_small(perch_tuple_at(perch_tuple_at(frame, 0), 0)));
	CHECK(at == perch_binary_size(bytes));
	CHECK(!memmem(perch_binary_data(bytes), at, SECRET, strlen(SECRET)) ||
	      memmem(wire.bytes.data, wire.read, SECRET, strlen(SECRET)));
	return 0;
}

MOCK(bool, inbound_signal, struct connection *connection, perch_term control, perch_term payload)
{
	perch_term frame = next_inbound(connection->self);
	bool allowed;

	CHECK(perch_equal(control, perch_tuple_at(frame, 0)));
	CHECK(payload ? perch_equal(payload, perch_tuple_at(frame, 1)) :
			perch_tuple_size(frame) == 1);
	wire.in_signal = true;
	allowed = __real_inbound_signal(connection, control, payload);
	wire.in_signal = false;
	return allowed;
}

/* A send that repeats the last one's control tuple. Pids change once the peer has ended the node. */
static void check_repeated_send(struct perch_actor *self, perch_term to, perch_term message)
{
	perch_term frame = next_inbound(self), target, payload;

	CHECK(perch_match(frame, "{{2, _, ~t}, ~t}", &target, &payload) ||
	      perch_match(frame, "{{6, _, _, ~t}, ~t}", &target, &payload));
	CHECK((to == target || !atomic_load(&dist_node.kernel)) && perch_equal(message, payload));
}

/* Some linkers divert the call from inbound_signal() too. */
MOCK(void, inbound_message, struct connection *connection, perch_term to, perch_term message)
{
	if (!wire.in_signal)
		check_repeated_send(connection->self, to, message);
	__real_inbound_message(connection, to, message);
}

MOCK(void, ledger_add, struct sched *sched, struct peer *peer, enum signal_kind kind,
     const struct envelope *envelope, perch_term term)
{
	if (kind == BOND_CALLER)
		atomic_store(&wire.call, envelope->tag);
	__real_ledger_add(sched, peer, kind, envelope, term);
}

static void agent_run(struct perch_actor *self, perch_term argument)
{
	perch_term remote = perch_format(self, "<" PEER ".1.1.7>");

	perch_trap_exit(self, true);
	perch_link(self, remote);
	script_bind('A', self->pid);
	script_bind('M', perch_monitor(self, remote));
	perch_call(self, remote, PERCH_OK, PERCH_INFINITY, NULL);
	while (perch_receive(self, PERCH_INFINITY))
		continue;
}

PERCH_BEHAVIOUR(agent, .run = agent_run);

static perch_term await(_Atomic perch_term *term)
{
	while (!atomic_load(term))
		sched_yield();
	return atomic_load(term);
}

static void start_node(struct perch_actor *self)
{
	int fd = memfd_create("cookie", MFD_CLOEXEC);
	struct peer *peer = peer_get(PERCH_ATOM(PEER));
	char path[32];

	/* After the last input's failure it would wait before it dials. */
	peer->failed_at = 0;
	CHECK(!fchmod(fd, 0600) && write(fd, COOKIE, strlen(COOKIE)) > 0);
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	CHECK(!perch_node_start(self, PERCH_NODE_OPTIONS(.name = "m@host", .cookie_file = path,
							 .flags = PERCH_NODE_NO_EPMD,
							 .address = "127.0.0.1", .port = 1,
							 .setup_ms = 100, .max_frame = 1 << 20)));
	close(fd);
}

static perch_term add_table(struct perch_actor *self, const char *name,
			    enum perch_table_access access, const char *value)
{
	perch_term table;

	CHECK(!perch_table_new(self,
			       PERCH_TABLE_OPTIONS(.name = perch_atom(name), .access = access,
						   .flags = PERCH_TABLE_NAMED),
			       &table));
	CHECK(!perch_table_insert(self, table,
				  perch_format(self, "[{x, ~s}, {y, ~s}]", value, value)));
	return table;
}

static void put(const void *data, size_t size)
{
	if (size)
		memcpy(spool_append(&wire.bytes, size), data, size);
}

static void put_line(struct perch_heap *heap, perch_term line)
{
	size_t prefix = perch_is_list(line) ? DIST_LENGTH_BYTES : perch_is_tuple(line) ? 2 : 0;
	perch_term bytes = perch_tuple_at(line, 0) ?: line, term;
	size_t start = spool_size(&wire.bytes);

	put("\0\0\0\0", prefix);
	put(perch_binary_data(bytes), perch_binary_size(bytes));
	if (perch_is_cons(line))
		put(&(char){ DIST_PASS_THROUGH }, 1);
	perch_list_for_each(term, line) {
		struct fuzz_bytes encoded = fuzz_encode(heap, term);

		put(encoded.data, encoded.size);
	}
	dist_store(wire.bytes.data + start, spool_size(&wire.bytes) - start - prefix, prefix);
}

static bool is_down(perch_term message, void *ref)
{
	return perch_tuple_at(message, 1) == *(perch_term *)ref;
}

static void run(struct perch_heap *heap, struct fuzz_bytes input)
{
	static const size_t pieces[] = { 1, 3, 61, SIZE_MAX };
	struct fuzz_bytes rest = input;
	perch_term mode = script_next(heap, &rest), line, ref;
	bool accepts = mode == PERCH_ATOM("accept") || mode == PERCH_ATOM("cross");
	struct perch_actor *self;

	wire = (struct wire){ .may_dial = !accepts,
			      .piece = pieces[input.size % ARRAY_SIZE(pieces)] };
	wire.piece = max(wire.piece, input.size / READS_MAX);
	CHECK(spool_append(&wire.bytes, 1));
	spool_drop(&wire.bytes, 1);
	self = fuzz_attach();
	start_node(self);
	/* It takes a thread for each request, and under ASan thousands take too long. */
	if (input.size > STARTER_INPUT_MAX)
		CHECK(!perch_kill(self, perch_whereis(PERCH_ATOM("perch_node"))));
	script_bind('E', fuzz_spawn_echo(self, "echo"));
	script_bind('T', add_table(self, "t", PERCH_TABLE_PUBLIC, "value"));
	script_bind('P', add_table(self, "p", PERCH_TABLE_PROTECTED, SECRET));
	if (mode != PERCH_ATOM("accept")) {
		CHECK(perch_spawn(self, &agent, PERCH_NIL));
		script_bind('C', await(&wire.call));
	}
	if (accepts)
		CHECK(!perch_send(self, PERCH_ATOM("net_kernel"),
				  perch_format(self, "{accepted, ~p, ~p}", PORT, PORT)));
	else if (mode != PERCH_ATOM("dial"))
		put(HANDSHAKE, sizeof(HANDSHAKE) - 1);
	while ((line = script_next(heap, &input)))
		put_line(heap, line);
	ref = perch_monitor(self, await(&wire.reader));
	atomic_store(&wire.ready, true);
	CHECK(perch_receive_if(self, FUZZ_PATIENCE_MS, is_down, &ref));
	fuzz_detach(self);
	spool_free(&wire.bytes);
}

const struct fuzz_target fuzz_target = { "dist", FUZZ_SCRIPT, run };
