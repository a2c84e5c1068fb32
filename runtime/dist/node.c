/* Starting and stopping the node, and net_kernel, the actor that it lives and dies with. */
#include "dist/node.h"

#include <stdio.h>
#include <string.h>
#include <sys/random.h>

#include "dist/connection.h"
#include "os/options.h"

#define COMPLAINTS_PER_SECOND 5
#define RESOLVE_MS 2000
#define FLUSH_MS 1000

/* Old nodes have creations up to 3, and 0 matches any. */
#define MIN_CREATION 4

struct dist_node dist_node;

struct kernel {
	struct actor_resource resource;
	perch_term listener;
};

void dist_complain(const char *format, ...)
{
	static _Atomic uint64_t second, count;
	uint64_t now = clock_now_ns() / NSEC_PER_SEC;
	va_list args;

	if (atomic_exchange(&second, now) != now)
		atomic_store(&count, 0);
	if (atomic_fetch_add(&count, 1) >= COMPLAINTS_PER_SECOND)
		return;
	va_start(args, format);
	log_vwrite(LOG_LEVEL_WARN, NULL, NULL, format, args);
	va_end(args);
}

void dist_enlist(struct perch_actor *self, struct actor_resource *resource)
{
	struct activation *act = actor_enter(self);
	int error = actor_add_resource(act->actor, resource);

	if (!error)
		atomic_fetch_add(&dist_node.users, 1);
	actor_leave(act);
	if (error)
		perch_exit(self, PERCH_SMALL(error));
}

void dist_turn_away(struct perch_actor *self, perch_term port)
{
	while (perch_port_close(self, port) == -ENOMEM)
		perch_sleep(self, 1);
}

static int spawn_linked(struct perch_actor *self, const struct perch_behaviour *behaviour,
			perch_term argument)
{
	return perch_spawn_with(self, behaviour, argument,
				PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_LINK), NULL);
}

static void connect_job(struct sched *sched, struct actor *kernel, struct signal *signal)
{
	int error = -ESRCH;

	if (kernel) {
		struct activation *act = kernel->activation;

		actor_leave(act);
		error = spawn_linked(&act->handle, &dist_connection, signal->term);
		sched = activation_sched(actor_enter(&act->handle));
	}
	if (error)
		peer_lose(sched, peer_find(signal->term), PERCH_NONE);
}

void dist_request_connection(struct sched *sched, perch_term node)
{
	struct envelope envelope = { .from = PERCH_NIL, .tag = PERCH_NIL };

	envelope.to = atomic_load(&dist_node.kernel);
	if (actor_post_action(sched, SIGNAL_JOB, connect_job, envelope, node))
		peer_lose(sched, peer_find(node), PERCH_NONE);
}

static void release_kernel(struct sched *sched, struct actor *actor __maybe_unused,
			   struct actor_resource *resource __maybe_unused,
			   perch_term reason __maybe_unused)
{
	atomic_store(&actor_remote, NULL);
	if (atomic_exchange(&dist_node.kernel, PERCH_NONE))
		log_info("node %s: stopped", dist_node.name);
	/* The connections end through their links, but some may not have started yet. */
	for (struct peer *peer = peer_newest(); peer; peer = peer->older)
		peer_lose(sched, peer, PERCH_NONE);
	term_set_node(TERM_NONODE, 0);
	dist_discharge();
}

/* The loopback address that other nodes here get for this node's host, such as 127.0.1.1. */
static void choose_loopback(struct perch_actor *self, char address[PERCH_ADDRESS_MAX])
{
	const char *host = strchr(dist_node.name, '@') + 1;
	perch_term candidates = PERCH_NIL, candidate;

	dist_address(address, host, dist_node.options.port);
	if (!strcmp(host, "::1"))
		return;
	if (perch_resolve(self, address, RESOLVE_MS, &candidates))
		candidates = PERCH_NIL;
	perch_list_for_each(candidate, candidates) {
		snprintf(address, PERCH_ADDRESS_MAX, "%.*s", (int)perch_binary_size(candidate),
			 (const char *)perch_binary_data(candidate));
		if (!strncmp(address, "127.", strlen("127.")))
			return;
	}
	log_warn(
		"node %s listens on loopback only, which %s is not; give it an address to listen on",
		dist_node.name, host);
	dist_address(address, "127.0.0.1", dist_node.options.port);
}

static uint32_t new_creation(void)
{
	uint32_t creation;

	if (getrandom(&creation, sizeof(creation), 0) != sizeof(creation))
		creation = (uint32_t)clock_now_ns();
	return max(creation, (uint32_t)MIN_CREATION);
}

/* An init that fails exits with its error as the reason. */
static int spawn_and_wait(struct perch_actor *self, const struct perch_behaviour *behaviour,
			  perch_term argument, unsigned int flags, perch_term name)
{
	perch_term result;
	int error = perch_spawn_with(
		self, behaviour, argument,
		PERCH_SPAWN_OPTIONS(.flags = flags | PERCH_SPAWN_WAIT, .name = name), &result);

	return error == -ESRCH && perch_is_small(result) ? (int)perch_small_value(result) : error;
}

static int open_node(struct perch_actor *self, struct kernel *kernel, const char *address)
{
	struct perch_port_info info = { .size = sizeof(info) };
	perch_term name = perch_atom(dist_node.name);
	int error = name ? perch_listen(self, address, DIST_PORT_OPTIONS, &kernel->listener) :
			   -errno;

	if (!error)
		error = perch_port_info(self, kernel->listener, &info);
	if (error) {
		log_error("node %s: cannot listen on %s: %s", dist_node.name, address,
			  strerror(-error));
		return error;
	}
	if (!(dist_node.options.flags & PERCH_NODE_NO_EPMD))
		error = spawn_and_wait(self, &dist_epmd_keeper, PERCH_SMALL(info.local_port),
				       PERCH_SPAWN_LINK, PERCH_NONE);
	if (!error)
		error = spawn_and_wait(self, &dist_starter, PERCH_NIL, PERCH_SPAWN_LINK,
				       PERCH_ATOM("perch_node"));
	if (error)
		return error;
	term_set_node(name, new_creation());
	atomic_store(&dist_node.kernel, self->pid);
	atomic_store(&actor_remote, &dist_remote_ops);
	log_info("node %s: listening on %s", dist_node.name, info.local);
	return perch_port_activate(self, kernel->listener, PERCH_ACTIVE_ALWAYS);
}

static void kernel_init(struct perch_actor *self, perch_term address)
{
	struct kernel *kernel = perch_state(self);
	int error;

	kernel->resource.release = release_kernel;
	dist_enlist(self, &kernel->resource);
	perch_trap_exit(self, true);
	error = open_node(self, kernel, perch_binary_data(address));
	if (error)
		perch_exit(self, PERCH_SMALL(error));
}

static void kernel_message(struct perch_actor *self, perch_term message)
{
	struct kernel *kernel = perch_state(self);
	perch_term from, port, reason;

	if (perch_match(message, "{accepted, ~p, ~p}", &from, &port) && from == kernel->listener) {
		if (spawn_linked(self, &dist_connection, port))
			dist_turn_away(self, port);
	} else if (perch_match(message, "{error, ~p, ~t}", &from, &reason) &&
		   from == kernel->listener) {
		dist_complain("node %s: cannot accept: %s", dist_node.name, PERCH_SHOW(reason));
	}
}

static perch_term kernel_call(struct perch_actor *self __maybe_unused, perch_term request)
{
	return perch_match(request, "{is_auth, _}") ? PERCH_ATOM("yes") : PERCH_NONE;
}

static const struct perch_behaviour net_kernel = {
	.size = sizeof(net_kernel),
	.name = "node",
	.state_size = sizeof(struct kernel),
	.init = kernel_init,
	.call = kernel_call,
	.message = kernel_message,
};

static int start(struct perch_actor *self, struct perch_node_options *options)
{
	char address[PERCH_ADDRESS_MAX];
	int error = dist_configure(options);

	if (error)
		return error;
	if (options->address)
		dist_address(address, options->address, options->port);
	else
		choose_loopback(self, address);
	error = spawn_and_wait(self, &net_kernel, perch_binary(self, address, strlen(address) + 1),
			       0, PERCH_ATOM("net_kernel"));
	if (error && error != -EADDRINUSE)
		log_error("node %s: cannot start: %s", dist_node.name, strerror(-error));
	return error;
}

/* Until the actors of a node that has stopped, or has failed to start, are gone. */
static void await_users(struct perch_actor *self)
{
	while (atomic_load(&dist_node.users) && !atomic_load(&dist_node.kernel))
		perch_sleep(self, 1);
}

int perch_node_start(struct perch_actor *self, const struct perch_node_options *options)
{
	struct perch_node_options copy;
	unsigned int none = 0;
	int error = options_copy(&copy, sizeof(copy), options);

	if (error)
		return error;
	await_users(self);
	if (!atomic_compare_exchange_strong(&dist_node.users, &none, 1))
		return -EALREADY;
	error = start(self, &copy);
	dist_discharge();
	return error;
}

static void flush_all(struct perch_actor *self)
{
	uint64_t deadline = perch_now_ns() + FLUSH_MS * NSEC_PER_MSEC;

	for (struct peer *peer = peer_newest(); peer; peer = peer->older) {
		perch_term writer = peer_look(self, peer).writer;

		if (writer)
			perch_call(self, writer, PERCH_OK, dist_ms_until(deadline), NULL);
	}
}

int perch_node_stop(struct perch_actor *self)
{
	perch_term kernel = atomic_load(&dist_node.kernel);

	if (!kernel)
		return -ESRCH;
	flush_all(self);
	while (perch_kill(self, kernel) == -ENOMEM)
		perch_sleep(self, 1);
	while (atomic_load(&dist_node.kernel) == kernel)
		perch_sleep(self, 1);
	await_users(self);
	return 0;
}
