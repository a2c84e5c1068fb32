/* perchd: hosts actors, and serves the control socket until it is told to stop. */
#include <getopt.h>
#include <libgen.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include <perch/perch.h>

#include "actor/workload.h"
#include "control/address.h"
#include "control/listener.h"
#include "control/server.h"
#include "os/log.h"

#define EXIT_USAGE 2
#define STOP_TIMEOUT_MS 20000

struct settings {
	const char *socket, *module_path;
	unsigned int schedulers;
};

static const char help[] =
	"Usage: perchd [OPTION...]\n"
	"Host actors, in the foreground, until \"perch shutdown\", SIGTERM or SIGINT.\n"
	"\n"
	"  --socket PATH       the control socket; by default $PERCH_SOCKET\n"
	"  --schedulers N      how many; by default one for each usable CPU\n"
	"  --module-path DIRS  where else to look for modules, separated by colons\n"
	"  --help, --version\n";

/* Returns the exit code, or -1 to go on. */
static int parse_options(int argc, char **argv, struct settings *settings)
{
	static const struct option options[] = {
		{ "socket", required_argument, NULL, 's' },
		{ "schedulers", required_argument, NULL, 'n' },
		{ "module-path", required_argument, NULL, 'm' },
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'v' },
		{},
	};
	char *end;
	long count;

	for (int option; (option = getopt_long(argc, argv, ":h", options, NULL)) != -1;) {
		switch (option) {
		case 's':
			settings->socket = optarg;
			break;
		case 'm':
			settings->module_path = optarg;
			break;
		case 'n':
			count = strtol(optarg, &end, 10);
			if (*end || count < 1 || count > 512) {
				log_error("--schedulers takes a whole number from 1 to 512");
				return EXIT_USAGE;
			}
			settings->schedulers = count;
			break;
		case 'h':
			fputs(help, stdout);
			return EXIT_SUCCESS;
		case 'v':
			puts("perchd " PERCH_VERSION);
			return EXIT_SUCCESS;
		default:
			log_error("%s %s; see \"perchd --help\"",
				  option == ':' ? "no value for" : "unknown option",
				  argv[optind - 1]);
			return EXIT_USAGE;
		}
	}
	if (optind < argc)
		log_error("unexpected argument %s; see \"perchd --help\"", argv[optind]);
	return optind < argc ? EXIT_USAGE : -1;
}

static int set_module_path(const char *first)
{
	char program[PATH_MAX] = "", *path;
	int err;

	if (readlink("/proc/self/exe", program, sizeof(program) - 1) < 0 ||
	    asprintf(&path, "%s%s%s/modules", first ?: "", first ? ":" : "",
		     dirname(dirname(program))) < 0)
		return -errno;
	err = module_set_path(path);
	free(path);
	return err;
}

static int listen_at(const char *path)
{
	int fd = control_listen(path, CONTROL_NO_GROUP);

	if (fd == -EADDRINUSE)
		log_error("another daemon already listens at %s", path);
	else if (fd == -ENOTSOCK)
		log_error("%s exists and is no socket", path);
	else if (fd < 0)
		log_error("cannot listen at %s: %s", path, strerror(-fd));
	return fd;
}

static void request_shutdown(void)
{
	kill(getpid(), SIGTERM);
}

static int serve(int listener, const char *path, const sigset_t *signals)
{
	struct control_host host = { listener, CONTROL_NO_GROUP, request_shutdown };
	struct perch_actor *self;
	int number, err = control_server_start(&host);

	if (err) {
		log_error("cannot serve %s: %s", path, strerror(-err));
		return err;
	}
	log_info("ready at %s", path);
	sigwait(signals, &number);
	if (!perch_attach(&self)) {
		workload_stop_all(self, STOP_TIMEOUT_MS);
		perch_detach(self);
	}
	return control_server_stop(STOP_TIMEOUT_MS);
}

int main(int argc, char **argv)
{
	struct settings settings = { getenv("PERCH_SOCKET"), getenv("PERCH_MODULE_PATH"), 0 };
	int listener, err, code = parse_options(argc, argv, &settings);
	char path[PATH_MAX];
	struct rlimit files;
	sigset_t signals;

	if (code >= 0)
		return code;
	if (!settings.socket || !*settings.socket) {
		err = control_default_path(path);
		if (err) {
			log_error("cannot use %s: %s; give --socket", path, strerror(-err));
			return EXIT_FAILURE;
		}
		settings.socket = path;
	}
	sigemptyset(&signals);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	signal(SIGPIPE, SIG_IGN);
	if (!getrlimit(RLIMIT_NOFILE, &files))
		setrlimit(RLIMIT_NOFILE, &(struct rlimit){ files.rlim_max, files.rlim_max });
	log_set_level(LOG_LEVEL_INFO);
	listener = listen_at(settings.socket);
	if (listener < 0)
		return EXIT_FAILURE;
	err = set_module_path(settings.module_path);
	err = err ?: perch_runtime_start(PERCH_OPTIONS(.schedulers = settings.schedulers));
	err = err ?: serve(listener, settings.socket, &signals);
	control_unlink(settings.socket);
	close(listener);
	return err || perch_runtime_stop() ? EXIT_FAILURE : EXIT_SUCCESS;
}
