/* Erlang's port mapper. A registration lasts as long as the socket that made it. */
#include <string.h>

#include "dist/node.h"

#define ALIVE_REQUEST 120
#define ALIVE_RESPONSE 118
#define OLD_ALIVE_RESPONSE 121
#define PORT_REQUEST 122
#define PORT_RESPONSE 119
#define HIDDEN_NODE 72
#define TCP_IPV4 0

#define RETRY_MS 1000

/* epmd may not have noticed yet that this node's last life has ended. */
#define NAME_TRIES 10
#define NAME_RETRY_MS 50

struct keeper {
	struct actor_resource resource;
	unsigned int node_port;
	perch_term port; /* while registered */
};

/* Leaves *@port open unless it fails. An answer starts with its type and a result. */
static int ask(struct perch_actor *self, const char *host, perch_term request, uint64_t deadline,
	       perch_term *port, unsigned char answer[2])
{
	char address[PERCH_ADDRESS_MAX];
	perch_term bytes;
	int error = perch_connect(self, dist_address(address, host, dist_node.options.epmd_port),
				  PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LENGTH2),
				  dist_ms_until(deadline), port);

	if (error)
		return error;
	error = perch_port_send(self, *port, request);
	if (!error)
		error = perch_port_receive(self, *port, 2, dist_ms_until(deadline), &bytes);
	if (error)
		perch_port_close(self, *port);
	else
		memcpy(answer, perch_binary_data(bytes), 2);
	return error;
}

int dist_epmd_lookup(struct perch_actor *self, const char *name, uint64_t deadline)
{
	size_t size = strcspn(name, "@");
	perch_term request = perch_cons(self, PERCH_SMALL(PORT_REQUEST),
					perch_binary(self, name, size));
	perch_term port, number;
	unsigned char answer[2];
	int error = ask(self, name + size + 1, request, deadline, &port, answer);

	if (error)
		return error;
	if (answer[0] != PORT_RESPONSE || answer[1])
		error = answer[0] == PORT_RESPONSE ? -ENOENT : -EPROTO;
	else
		error = perch_port_receive(self, port, 2, dist_ms_until(deadline), &number);
	perch_port_close(self, port);
	return error ?: (int)dist_load(perch_binary_data(number), 2);
}

/* The creation that epmd offers is not used: pids must stay valid when epmd restarts. */
static int register_node(struct perch_actor *self)
{
	struct keeper *keeper = perch_state(self);
	unsigned char request[16 + DIST_NAME_MAX] = { ALIVE_REQUEST }, answer[2], *at;
	size_t size = strcspn(dist_node.name, "@");
	perch_term port;
	int error;

	at = dist_store(request + 1, keeper->node_port, 2);
	*at++ = HIDDEN_NODE;
	*at++ = TCP_IPV4;
	at = dist_store(dist_store(at, DIST_VERSION, 2), DIST_VERSION, 2);
	at = dist_store(mempcpy(dist_store(at, size, 2), dist_node.name, size), 0, 2);
	error = ask(self, "127.0.0.1", perch_binary(self, request, at - request),
		    dist_setup_deadline(), &port, answer);
	if (error)
		return error;
	if (answer[0] != ALIVE_RESPONSE && answer[0] != OLD_ALIVE_RESPONSE)
		error = -EPROTO;
	else if (answer[1])
		error = -EADDRINUSE;
	if (error)
		perch_port_close(self, port);
	else
		keeper->port = port;
	return error;
}

static void release(struct sched *sched __maybe_unused, struct actor *actor __maybe_unused,
		    struct actor_resource *resource __maybe_unused,
		    perch_term reason __maybe_unused)
{
	dist_discharge();
}

static void init(struct perch_actor *self, perch_term node_port)
{
	struct keeper *keeper = perch_state(self);
	int error;

	keeper->resource.release = release;
	dist_enlist(self, &keeper->resource);
	keeper->node_port = perch_small_value(node_port);
	error = register_node(self);
	for (int try = 1; error == -EADDRINUSE && try < NAME_TRIES; try++) {
		perch_sleep(self, NAME_RETRY_MS);
		error = register_node(self);
	}
	if (error == -EADDRINUSE) {
		log_error("node %s: epmd has another node of this name", dist_node.name);
		perch_exit(self, PERCH_SMALL(error));
	}
	if (error)
		log_warn("node %s: cannot reach epmd on port %u (%s); no node finds this one until "
			 "\"epmd -daemon\" runs",
			 dist_node.name, dist_node.options.epmd_port, strerror(-error));
}

static void await_close(struct perch_actor *self)
{
	struct keeper *keeper = perch_state(self);
	perch_term ignored;

	while (!perch_port_receive(self, keeper->port, 1, PERCH_INFINITY, &ignored))
		perch_collect(self);
	perch_port_close(self, keeper->port);
	keeper->port = PERCH_NONE;
	log_warn("node %s: epmd has gone; registering again once it is back", dist_node.name);
}

static void run(struct perch_actor *self, perch_term node_port __maybe_unused)
{
	struct keeper *keeper = perch_state(self);

	for (;;) {
		if (keeper->port)
			await_close(self);
		perch_sleep(self, RETRY_MS);
		if (!register_node(self))
			log_info("node %s: registered with epmd", dist_node.name);
		perch_collect(self);
	}
}

const struct perch_behaviour dist_epmd_keeper = {
	.size = sizeof(dist_epmd_keeper),
	.name = "node_epmd",
	.state_size = sizeof(struct keeper),
	.init = init,
	.run = run,
};
