/* "perch ping": times calls to an actor from outside the daemon. */
#include <string.h>

#include <perch/client.h>

#include "cli.h"

#define CALLS 100000
#define TIMEOUT_MS 5000

struct pinger {
	struct cli *cli;
	struct perch_client *client; /* NULL to go through the socket */
	perch_term name, request;
};

static int call_once(const struct pinger *pinger)
{
	struct cli *cli = pinger->cli;
	perch_term reply;
	int err;

	perch_heap_reset(cli->heap);
	if (pinger->client) {
		err = perch_client_call(pinger->client, cli->heap, pinger->name, pinger->request,
					TIMEOUT_MS, &reply);
		return err ? cli_fail("the call to %s failed: %s", cli->argv[0], strerror(-err)) :
			     0;
	}
	return cli_request(cli, "call",
			   perch_format(cli->heap, "#{actor => ~s, term => ~t, timeout => ~i}",
					cli->argv[0], pinger->request, TIMEOUT_MS),
			   &reply);
}

static int call_often(const struct pinger *pinger, int64_t count)
{
	int code = 0;

	while (count-- && !code)
		code = call_once(pinger);
	return code;
}

static int measure(const struct pinger *pinger, int64_t count)
{
	struct cli *cli = pinger->cli;
	int code = call_often(pinger, count / 10);
	uint64_t began = perch_now_ns(), ns;

	code = code ?: call_often(pinger, count);
	ns = perch_now_ns() - began;
	if (code)
		return code;
	return cli_print_record(cli,
				perch_format(cli->heap,
					     "#{calls => ~i, ns => ~u, ns_per_call => ~u}", count,
					     ns, ns / count),
				CLI_KEYS("calls", "ns_per_call"));
}

static int ping(struct pinger *pinger, bool shared, int64_t count)
{
	/* The socket comes first in any case: it gives a failure its cause. */
	int err, code = call_once(pinger);

	if (code || !shared)
		return code ?: measure(pinger, count);
	err = perch_client_connect(pinger->cli->socket, &pinger->client);
	if (err)
		return cli_fail("cannot get shared memory from the daemon: %s", strerror(-err));
	code = measure(pinger, count);
	perch_client_close(pinger->client);
	return code;
}

static int run_ping(struct cli *cli)
{
	struct pinger pinger = { cli, NULL, perch_atom(cli->argv[0]), PERCH_NONE };
	const char *via = cli_option(cli, "via") ?: "shm";
	struct perch_heap *lasting;
	int64_t count = CALLS;
	int code = cli_number("--count", cli_option(cli, "count"), 1, INT32_MAX, &count);

	if (!code && strcmp(via, "shm") && strcmp(via, "socket"))
		code = cli_misuse("--via takes shm or socket, not \"%s\"", via);
	code = code ?: cli_term(cli, cli->argv[1] ?: "ping", &pinger.request);
	if (code)
		return code;
	lasting = perch_heap_new();
	if (!lasting)
		return cli_fail("out of memory");
	pinger.request = perch_copy(lasting, pinger.request);
	code = ping(&pinger, !strcmp(via, "shm"), count);
	perch_heap_free(lasting);
	return code;
}

const struct command ping_command = {
	.name = "ping",
	.usage = "NAME [TERM]",
	.summary = "call an actor many times, and time that",
	.details = "TERM is by default ping. A tenth as many calls warm up first.",
	.min_arguments = 1,
	.max_arguments = 2,
	.options = { { "count", "N", "how many calls to time; by default 100000" },
		     { "via", "WAY", "shm (the default), or socket" } },
	.run = run_ping,
};
