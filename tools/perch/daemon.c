/* The commands about the daemon as a whole. */
#include <poll.h>
#include <sys/pidfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "cli.h"

#define EXIT_TIMEOUT_MS 120000

static int run_status(struct cli *cli)
{
	perch_term status;
	int code = cli_request(cli, "status", PERCH_NIL, &status);

	if (code)
		return code;
	code = cli_print_record(cli, status,
				CLI_KEYS("version", "pid", "actors", "stuck", "node", "nodes", "io",
					 "pages", "memory_used", "memory_mapped"));
	if (code || cli->json)
		return code;
	putchar('\n');
	return cli_print_table(cli, cli_field(status, "schedulers"),
			       CLI_KEYS("id", "cpu", "node", "tid", "online", "queued",
					"reductions", "busy_ms", "stand_ins"));
}

const struct command status_command = {
	.name = "status",
	.summary = "show the daemon and its schedulers",
	.run = run_status,
};

static int run_schedulers(struct cli *cli)
{
	perch_term arguments = PERCH_NIL, answer;
	int64_t count = 0;
	int code = cli_number("schedulers", cli->argv[0], 1, 512, &count);

	if (count)
		arguments = perch_format(cli->heap, "#{online => ~i}", count);
	code = code ?: cli_request(cli, "schedulers", arguments, &answer);
	return code ?: cli_print_record(cli, answer, NULL);
}

const struct command schedulers_command = {
	.name = "schedulers",
	.usage = "[N]",
	.summary = "show or set how many schedulers take work",
	.max_arguments = 1,
	.run = run_schedulers,
};

static void print_changes(perch_term changes, const char *key, const char *label)
{
	perch_term name;

	perch_list_for_each(name, cli_field(changes, key)) {
		printf("%s ", label);
		cli_put_text(stdout, perch_binary_data(name), perch_binary_size(name));
		putchar('\n');
	}
}

static int run_reload(struct cli *cli)
{
	perch_term changes, cause;
	int code;

	/* Every step of it has a deadline in the daemon. */
	cli->patience_ms = 0;
	code = cli_request(cli, "reload", PERCH_NIL, &changes);
	if (code)
		return code;
	if (cli->json) {
		code = cli_print_record(cli, changes, NULL);
	} else {
		print_changes(changes, "stopped", "stopped");
		print_changes(changes, "restarted", "restarted");
		print_changes(changes, "started", "started");
		print_changes(changes, "needs_restart", "the daemon must be restarted for the new");
	}
	perch_list_for_each(cause, cli_field(changes, "failed"))
		code = cli_fail("%.*s", (int)perch_binary_size(cause),
				(const char *)perch_binary_data(cause));
	return code;
}

const struct command reload_command = {
	.name = "reload",
	.summary = "apply what has changed in the daemon's configuration",
	.details = "A bad file changes nothing.",
	.run = run_reload,
};

/* From another pid namespace the daemon cannot be seen, and its hanging up has to do. */
static int await_exit(struct cli *cli, int64_t pid)
{
	struct pollfd daemon = { .fd = -1, .events = POLLIN };
	socklen_t size = sizeof(struct ucred);
	struct ucred peer;
	int ended;

	if (!getsockopt(cli->fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) &&
	    (peer.pid == pid || peer.pid == 1))
		daemon.fd = pidfd_open((pid_t)pid, 0);
	if (daemon.fd < 0)
		daemon.fd = dup(cli->fd);
	ended = poll(&daemon, 1, EXIT_TIMEOUT_MS);
	close(daemon.fd);
	return ended > 0 ? 0 : cli_fail("the daemon is still stopping after two minutes");
}

static int run_shutdown(struct cli *cli)
{
	perch_term answer;
	int code = cli_request(cli, "shutdown", PERCH_NIL, &answer);

	return code ?: await_exit(cli, perch_small_value(cli_field(answer, "pid")));
}

const struct command shutdown_command = {
	.name = "shutdown",
	.summary = "stop the workloads and the daemon, and wait until it is gone",
	.run = run_shutdown,
};
