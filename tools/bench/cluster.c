/* Pipelined messages from this node to the counter example in a perchd of its own, over loopback. */
#include <libgen.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include <perch/port.h>

#include "bench.h"

#define MESSAGES 2000000
#define TIMEOUT_MS 60000
#define RECEIVER "receiver@127.0.0.1"

struct files {
	char folder[32], cookie[48], config[48], socket[48];
};

static unsigned int free_port(struct perch_actor *self)
{
	struct perch_port_info info = { .size = sizeof(info) };
	perch_term listener;

	bench_check(self, !perch_listen(self, "127.0.0.1:0", NULL, &listener));
	bench_check(self, !perch_port_info(self, listener, &info));
	perch_port_close(self, listener);
	return info.local_port;
}

static void write_private(struct perch_actor *self, const char *path, const char *text)
{
	FILE *file = fopen(path, "we");

	bench_check(self, file && !chmod(path, 0600) && fputs(text, file) >= 0 && !fclose(file));
}

static void make_files(struct perch_actor *self, struct files *files, unsigned int port)
{
	unsigned long secret[2];
	char text[128];

	snprintf(files->folder, sizeof(files->folder), "/tmp/perch-bench-XXXXXX");
	bench_check(self, mkdtemp(files->folder) && getrandom(secret, sizeof(secret), 0) > 0);
	snprintf(files->cookie, sizeof(files->cookie), "%s/cookie", files->folder);
	snprintf(files->config, sizeof(files->config), "%s/config", files->folder);
	snprintf(files->socket, sizeof(files->socket), "%s/socket", files->folder);
	snprintf(text, sizeof(text), "%lx%lx", secret[0], secret[1]);
	write_private(self, files->cookie, text);
	snprintf(text, sizeof(text), "[node]\nepmd = no\nport = %u\n", port);
	write_private(self, files->config, text);
}

/* The daemon is the one beside this program, and has as many schedulers. */
static perch_term start_daemon(struct perch_actor *self, const struct files *files)
{
	char program[PATH_MAX] = "", path[PATH_MAX], schedulers[16];
	const char *argv[] = { path,	      "--config",      files->config, "--socket",
			       files->socket, "--schedulers",  schedulers,    "--node",
			       RECEIVER,      "--cookie-file", files->cookie, NULL };
	perch_term daemon, line;

	bench_check(self, readlink("/proc/self/exe", program, sizeof(program) - 1) > 0);
	snprintf(path, sizeof(path), "%s/perchd", dirname(program));
	snprintf(schedulers, sizeof(schedulers), "%u", perch_schedulers());
	bench_check(self, !perch_program_start(self, argv,
					       PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LINE,
								  .flags = PERCH_PORT_STDERR),
					       &daemon));
	do
		bench_check(self, !perch_port_receive(self, daemon, 0, TIMEOUT_MS, &line));
	while (!memmem(perch_binary_data(line), perch_binary_size(line), "ready at",
		       strlen("ready at")));
	return daemon;
}

static void stop_daemon(struct perch_actor *self, perch_term daemon, const struct files *files)
{
	struct perch_port_info info = { .size = sizeof(info) };
	int status;

	bench_check(self, !perch_port_info(self, daemon, &info) && !kill(info.os_pid, SIGTERM));
	bench_check(self, !perch_program_wait(self, daemon, TIMEOUT_MS, &status) && !status);
	unlink(files->cookie);
	unlink(files->config);
	rmdir(files->folder);
}

/* Returns the counter's total, which it gives only after the last message. */
static int64_t stream(struct perch_actor *self, perch_term counter, int64_t count)
{
	perch_term total;

	for (int64_t i = 0; i < count; i++) {
		bench_send(self, counter, perch_format(self, "{add, ~i}", i));
		if (i % 1024 == 0)
			perch_collect(self, &counter);
	}
	bench_check(self, !perch_call(self, counter, PERCH_ATOM("get"), TIMEOUT_MS, &total));
	return bench_int(self, total);
}

static uint64_t cluster(struct perch_actor *self, struct bench_run *run)
{
	int64_t count = bench_scaled(MESSAGES, run->scale), before;
	unsigned int port = free_port(self);
	perch_term daemon, counter;
	struct files files;

	make_files(self, &files, port);
	daemon = start_daemon(self, &files);
	bench_check(self, !perch_node_start(self, PERCH_NODE_OPTIONS(.name = "sender@127.0.0.1",
								     .cookie_file = files.cookie,
								     .flags = PERCH_NODE_NO_EPMD,
								     .port = free_port(self),
								     .peer_port = port)));
	bench_check(self,
		    !perch_node_start_module(self, perch_atom(RECEIVER), PERCH_ATOM("counter"),
					     PERCH_NIL, PERCH_NONE, TIMEOUT_MS, &counter));
	perch_keep(self, counter);
	before = stream(self, counter, count / 4);
	bench_start(run);
	bench_check(self,
		    stream(self, perch_kept(self), count) - before == count * (count - 1) / 2);
	bench_stop(run);
	perch_node_stop(self);
	stop_daemon(self, daemon, &files);
	return count;
}

const struct bench_workload bench_cluster = {
	.name = "cluster",
	.summary = "one actor sends 2,000,000 messages to another on a second node",
	.run = cluster,
	.no_warm_up = true,
	.embedded_only = true,
};
