/* perchd: hosts actors, and serves the control socket until it is told to stop. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include <perch/node.h>
#include <perch/perch.h>

#include "control/address.h"
#include "control/listener.h"
#include "control/request.h"
#include "control/server.h"
#include "host.h"
#include "os/clock.h"
#include "os/log.h"
#include "service.h"

#define CONNECTIONS_STOP_MS 10000
/* Has the main thread work out again when tables are to be saved. */
#define RESCHEDULE_SIGNAL (SIGRTMIN + 9)

static sigset_t signals;

static void request_shutdown(void)
{
	kill(getpid(), SIGTERM);
}

static perch_term reload(struct perch_actor *self, char *why)
{
	perch_term changes;
	char state[64];

	/* Type=notify-reload tells by the time whether this is the reload that it asked for. */
	snprintf(state, sizeof(state), "RELOADING=1\nMONOTONIC_USEC=%lu",
		 (unsigned long)(clock_now_ns() / NSEC_PER_USEC));
	service_notify(state);
	changes = host_reload(self, why);
	service_notify("READY=1");
	kill(getpid(), RESCHEDULE_SIGNAL);
	return changes;
}

static perch_term reload_on_request(struct control_request *request)
{
	char why[CONFIG_WHY_MAX];

	return reload(request->self, why) ?: control_fail(request, "%s", why);
}

static void wait_for_stop(struct perch_actor *self)
{
	char why[CONFIG_WHY_MAX];
	int number;

	do {
		int64_t delay = host_tend(self);
		struct timespec timeout = clock_timespec(delay);

		perch_collect(self);
		number = sigtimedwait(&signals, NULL, delay < 0 ? NULL : &timeout);
		if (number == SIGHUP)
			reload(self, why);
	} while (number != SIGTERM && number != SIGINT);
}

static int start_node(struct perch_actor *self, const struct config *config)
{
	const struct config_value *values = config->node->values;
	struct perch_node_options options = {
		.size = sizeof(options),
		.name = settings_text(&values[NODE_NAME]),
		.cookie_file = values[NODE_COOKIE_FILE].text,
		.address = settings_text(&values[NODE_ADDRESS]),
		.port = values[NODE_PORT].number,
		.flags = values[NODE_EPMD].number ? 0 : PERCH_NODE_NO_EPMD,
		.epmd_port = values[NODE_EPMD_PORT].number,
		.peer_port = values[NODE_PEER_PORT].number,
		.tick_ms = settings_ms(&values[NODE_TICK_MS]),
		.setup_ms = settings_ms(&values[NODE_SETUP_MS]),
		.max_frame = values[NODE_MAX_FRAME].number,
	};

	return options.name ? perch_node_start(self, &options) : 0;
}

/* The socket is served only once the workloads are there, so an early request finds them. */
static int serve(struct perch_actor *self, const struct control_host *control, const char *path)
{
	int err;

	host_start(self);
	err = control_server_start(control) ?: watchdog_start();
	if (err) {
		log_error("cannot serve %s: %s", path, strerror(-err));
	} else {
		log_info("ready at %s", path);
		service_notify("READY=1");
		wait_for_stop(self);
	}
	service_notify("STOPPING=1");
	err = host_stop(self) ?: err;
	watchdog_stop();
	return control_server_stop(CONNECTIONS_STOP_MS) ?: err;
}

static int run(const struct config *config, int listener, const char *path)
{
	struct control_host control = {
		.listener = listener,
		.group = (gid_t)config->daemon->values[DAEMON_GROUP].number,
		.shutdown = request_shutdown,
		.reload = reload_on_request,
	};
	struct perch_options options = settings_runtime(config);
	struct perch_actor *self;
	int err = perch_runtime_start(&options);

	if (err)
		return err;
	err = control_attach(&self);
	if (err) {
		log_error("cannot start: %s", strerror(-err));
	} else {
		err = start_node(self, config) ?: serve(self, &control, path);
		perch_node_stop(self);
		control_detach(self);
	}
	/* A request that is still running would find the runtime gone from under it. */
	if (err == -ETIMEDOUT) {
		log_error("a request did not end in time");
		log_stop();
		_exit(EXIT_FAILURE);
	}
	return perch_runtime_stop() ?: err;
}

static int listen_at(const char *path, gid_t group)
{
	int fd = control_listen(path, group);

	if (fd == -EADDRINUSE)
		log_error("another daemon already listens at %s", path);
	else if (fd == -ENOTSOCK)
		log_error("%s exists and is no socket", path);
	else if (fd < 0)
		log_error("cannot listen at %s: %s", path, strerror(-fd));
	return fd;
}

static int listen_and_run(const struct config *config)
{
	const struct config_value *values = config->daemon->values;
	const char *path = settings_text(&values[DAEMON_SOCKET]);
	int err, listener = service_take_sockets();
	char fallback[PATH_MAX];

	if (listener != -ENOENT)
		return listener < 0 ? listener : run(config, listener, "the inherited socket");
	err = path ? 0 : control_default_path(fallback);
	if (err) {
		log_error("cannot use %s: %s; give --socket", fallback, strerror(-err));
		return err;
	}
	path = path ?: fallback;
	listener = listen_at(path, (gid_t)values[DAEMON_GROUP].number);
	if (listener < 0)
		return listener;
	err = run(config, listener, path);
	control_unlink(path);
	close(listener);
	return err;
}

static void prepare_process(void)
{
	struct rlimit files;

	sigemptyset(&signals);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGHUP);
	sigaddset(&signals, RESCHEDULE_SIGNAL);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	if (!getrlimit(RLIMIT_NOFILE, &files))
		setrlimit(RLIMIT_NOFILE, &(struct rlimit){ files.rlim_max, files.rlim_max });
}

int main(int argc, char **argv)
{
	static struct command_line line;
	char why[CONFIG_WHY_MAX];
	struct config *config;
	int err, code;

	service_use_journal();
	code = settings_parse_options(argc, argv, &line);
	if (code >= 0)
		return code;
	config = settings_load(&line, why);
	if (!config) {
		log_error("%s", why);
		return EXIT_FAILURE;
	}
	if (line.check) {
		config_print(config, stdout);
		config_free(config);
		return fflush(stdout) ? EXIT_FAILURE : EXIT_SUCCESS;
	}
	prepare_process();
	err = host_init(&line, config) ?: listen_and_run(config);
	host_free();
	return err ? EXIT_FAILURE : EXIT_SUCCESS;
}
