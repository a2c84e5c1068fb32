/* Calls to echo in a perchd of its own, from a third process: "perch ping". */
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

#define SHM_CALLS 1000000
#define SOCKET_CALLS 30000
#define START_TRIES 1000

struct stage {
	char bin[PATH_MAX];
	char folder[32], socket[48], output[48];
};

/* Starts a program from the folder of this one, with its output in a file. Returns its pid or 0. */
static pid_t start(const struct stage *stage, const char *const *argv)
{
	posix_spawn_file_actions_t actions;
	char program[2 * PATH_MAX];
	pid_t pid;
	int err;

	snprintf(program, sizeof(program), "%s/%s", stage->bin, argv[0]);
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, stage->output,
					 O_WRONLY | O_CREAT | O_TRUNC, 0600);
	posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
	err = posix_spawn(&pid, program, &actions, NULL, (char *const *)argv, environ);
	posix_spawn_file_actions_destroy(&actions);
	return err ? 0 : pid;
}

#define START(stage, ...) \
	start(stage, (const char *const[]){ __VA_ARGS__, "--socket", (stage)->socket, NULL })

static bool succeeds(pid_t pid)
{
	int status;

	return pid && waitpid(pid, &status, 0) == pid && !status;
}

/* Returns the nanoseconds that the calls took, or 0. */
static uint64_t time_calls(const struct stage *stage, const char *via, int64_t count)
{
	char number[24], line[256] = "", *field;
	FILE *output;

	for (int i = 0; i < START_TRIES && !succeeds(START(stage, "perch", "start", "echo")); i++)
		usleep(5000);
	snprintf(number, sizeof(number), "%ld", count);
	if (!succeeds(START(stage, "perch", "ping", "echo", "--json", "--via", via, "--count",
			    number)))
		return 0;
	output = fopen(stage->output, "re");
	if (!output)
		return 0;
	field = fgets(line, sizeof(line), output) ? strstr(line, "\"ns\":") : NULL;
	fclose(output);
	return field ? strtoull(field + strlen("\"ns\":"), NULL, 10) : 0;
}

static uint64_t run_via(struct perch_actor *self, struct bench_run *run, const char *via,
			int64_t count)
{
	struct stage stage = { .folder = "/tmp/perch-bench-XXXXXX" };
	char schedulers[16];
	uint64_t ns = 0;
	pid_t daemon;

	bench_check(self, perch_bind(self, PERCH_PRIVATE_THREAD) == 0);
	bench_check(self, readlink("/proc/self/exe", stage.bin, sizeof(stage.bin) - 1) > 0);
	bench_check(self, mkdtemp(stage.folder));
	dirname(stage.bin);
	snprintf(stage.socket, sizeof(stage.socket), "%s/socket", stage.folder);
	snprintf(stage.output, sizeof(stage.output), "%s/output", stage.folder);
	snprintf(schedulers, sizeof(schedulers), "%u", perch_schedulers());
	daemon = START(&stage, "perchd", "--schedulers", schedulers);
	if (daemon) {
		ns = time_calls(&stage, via, count);
		kill(daemon, SIGTERM);
	}
	ns = succeeds(daemon) ? ns : 0;
	unlink(stage.output);
	rmdir(stage.folder);
	if (!ns)
		bench_fail(self, "perchd or \"perch ping\" failed");
	bench_stop(run);
	run->started_ns = run->stopped_ns - ns;
	return count;
}

static uint64_t via_shm(struct perch_actor *self, struct bench_run *run)
{
	return run_via(self, run, "shm", bench_scaled(SHM_CALLS, run->scale));
}

static uint64_t via_socket(struct perch_actor *self, struct bench_run *run)
{
	return run_via(self, run, "socket", bench_scaled(SOCKET_CALLS, run->scale));
}

/* "perch ping" does its own warming up. */
const struct bench_workload bench_client_shm = {
	.name = "client_shm",
	.summary = "another process makes 1,000,000 calls to echo, through shared memory",
	.run = via_shm,
	.no_warm_up = true,
	.embedded_only = true,
};

const struct bench_workload bench_client_socket = {
	.name = "client_socket",
	.summary = "another process makes 30,000 calls to echo, through the control socket",
	.run = via_socket,
	.no_warm_up = true,
	.embedded_only = true,
};
