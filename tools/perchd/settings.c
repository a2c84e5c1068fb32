/* The command line, and its joining with the environment and the configuration's files. */
#include "settings.h"

#include <errno.h>
#include <getopt.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/log.h"

#define SYSTEM_CONFIG "/etc/perch/perchd.conf"

static const char help[] =
	"Usage: perchd [OPTION...]\n"
	"Host actors, in the foreground, until \"perch shutdown\", SIGTERM or SIGINT.\n"
	"\n"
	"  --config FILE       read FILE and conf.d/*.conf beside it; SIGHUP reads them again\n"
	"  --check             print the effective settings and exit; without --config, those\n"
	"                      of " SYSTEM_CONFIG "\n"
	"  --socket PATH       the control socket; by default $PERCH_SOCKET\n"
	"  --group NAME        let this group use the socket, and so run code as this user\n"
	"  --schedulers N      how many; by default one for each usable CPU\n"
	"  --module-path DIRS  where else to look for modules, separated by colons\n"
	"  --node NAME@HOST    be a node of an Erlang cluster\n"
	"  --cookie-file FILE  the cluster's secret\n"
	"  --help, --version\n";

static int override(struct config *config, struct config_section *section, int key,
		    const char *origin, const char *text)
{
	char folder[PATH_MAX] = "", why[CONFIG_WHY_MAX];

	if (!text || !*text)
		return 0;
	/* The socket's path is short as it stands, and the daemon never leaves its folder. */
	if (section->keys + key == daemon_keys + DAEMON_SOCKET || !getcwd(folder, sizeof(folder)))
		strcpy(folder, ".");
	if (config_parse_value(&section->keys[key], text, folder, &section->values[key], why))
		return config_fail(config, NULL, 0, "%s %s", origin, why);
	section->values[key].file = NULL;
	return 0;
}

static int override_all(struct config *config, const struct command_line *line)
{
	struct config_section *daemon = config->daemon, *node = config->node;
	const struct {
		struct config_section *section;
		int key;
		const char *origin, *text;
	} overrides[] = {
		{ daemon, DAEMON_SOCKET, "--socket", line->socket ?: getenv("PERCH_SOCKET") },
		{ daemon, DAEMON_GROUP, "--group", line->group },
		{ daemon, DAEMON_SCHEDULERS, "--schedulers", line->schedulers },
		{ daemon, DAEMON_MODULE_PATH, "--module-path",
		  line->module_path ?: getenv("PERCH_MODULE_PATH") },
		{ node, NODE_NAME, "--node", line->node },
		{ node, NODE_COOKIE_FILE, "--cookie-file", line->cookie_file },
	};
	int err = 0;

	if (!settings_text(&daemon->values[DAEMON_STATE_DIRECTORY]))
		err = override(config, daemon, DAEMON_STATE_DIRECTORY, "$STATE_DIRECTORY",
			       getenv("STATE_DIRECTORY"));
	for (size_t i = 0; i < ARRAY_SIZE(overrides) && !err; i++)
		err = override(config, overrides[i].section, overrides[i].key, overrides[i].origin,
			       overrides[i].text);
	return err;
}

static int check_node(struct config *config)
{
	const struct config_value *name = &config->node->values[NODE_NAME];
	const struct config_value *cookie = &config->node->values[NODE_COOKIE_FILE];
	const struct config_value *given = *name->text ? name : cookie;

	if (!*name->text == !*cookie->text)
		return 0;
	return config_fail(config, given->file, given->line, "a node needs both %s",
			   given->file ? "name and cookie_file" : "--node and --cookie-file");
}

/* A bad value on the command line is wrong usage, whatever the files say. */
static int check_values(const struct command_line *line)
{
	struct config *config = config_new();
	int err = config ? override_all(config, line) : 0;

	if (config && !err && line->schedulers && !strcmp(line->schedulers, "0"))
		err = config_fail(config, NULL, 0, "--schedulers takes from 1 to 512, or auto");
	if (config && !err && !line->config)
		err = check_node(config);
	if (err)
		log_error("%s", config->why);
	config_free(config);
	return err ? EXIT_USAGE : -1;
}

int settings_parse_options(int argc, char **argv, struct command_line *line)
{
	static const struct option options[] = {
		{ "config", required_argument, NULL, 1 },
		{ "socket", required_argument, NULL, 2 },
		{ "group", required_argument, NULL, 3 },
		{ "schedulers", required_argument, NULL, 4 },
		{ "module-path", required_argument, NULL, 5 },
		{ "node", required_argument, NULL, 6 },
		{ "cookie-file", required_argument, NULL, 7 },
		{ "check", no_argument, NULL, 'c' },
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'v' },
		{},
	};
	const char **values[] = { &line->config,     &line->socket,	 &line->group,
				  &line->schedulers, &line->module_path, &line->node,
				  &line->cookie_file };

	for (int option; (option = getopt_long(argc, argv, ":h", options, NULL)) != -1;) {
		if (option >= 1 && option <= (int)ARRAY_SIZE(values)) {
			*values[option - 1] = optarg;
		} else if (option == 'c') {
			line->check = true;
		} else if (option == 'h' || option == 'v') {
			fputs(option == 'h' ? help : "perchd " PERCH_VERSION "\n", stdout);
			return EXIT_SUCCESS;
		} else {
			log_error("%s %s; see \"perchd --help\"",
				  option == ':' ? "no value for" : "unknown option",
				  argv[optind - 1]);
			return EXIT_USAGE;
		}
	}
	if (optind < argc) {
		log_error("unexpected argument %s; see \"perchd --help\"", argv[optind]);
		return EXIT_USAGE;
	}
	if (line->check && !line->config)
		line->config = SYSTEM_CONFIG;
	return check_values(line);
}

/* The daemon's own modules are in modules/ of a build, and lib/perch/modules/ of an installation. */
char *settings_module_path(const struct config *config)
{
	const char *first = config->daemon->values[DAEMON_MODULE_PATH].text, *root;
	char program[PATH_MAX] = "", installed[PATH_MAX + 32], *path;

	if (readlink("/proc/self/exe", program, sizeof(program) - 1) < 0)
		return strdup(first);
	root = dirname(dirname(program));
	snprintf(installed, sizeof(installed), "%s/lib/perch/modules", root);
	if (asprintf(&path, "%s%s%s%s/modules", first, *first ? ":" : "", root,
		     access(installed, F_OK) ? "" : "/lib/perch") < 0)
		return NULL;
	return path;
}

int settings_find_module(struct config *config, const struct config_section *workload,
			 char path[PATH_MAX])
{
	const struct config_value *module = &workload->values[WORKLOAD_MODULE];
	char *folders;
	int err = -ENOENT;

	if (module->text[0] == '/') {
		snprintf(path, PATH_MAX, "%s", module->text);
		return !access(path, R_OK) ? 0 :
					     config_fail(config, module->file, module->line,
							 "module %s: %s", path, strerror(errno));
	}
	folders = settings_module_path(config);
	for (const char *at = folders ?: ""; *at && err; at += *at == ':') {
		int length = (int)strcspn(at, ":");

		snprintf(path, PATH_MAX, "%.*s/%s.so", length, at, module->text);
		err = access(path, R_OK);
		at += length;
	}
	if (err)
		err = config_fail(config, module->file, module->line, "no module named %s in %s",
				  module->text, folders ?: "");
	free(folders);
	return err;
}

static int check_workload(struct config *config, const struct config_section *workload)
{
	const struct config_value *tables = &workload->values[WORKLOAD_SAVE_TABLES];
	char path[PATH_MAX];

	if (!workload->values[WORKLOAD_ENABLED].number)
		return 0;
	if (*tables->text && !settings_text(&config->daemon->values[DAEMON_STATE_DIRECTORY]))
		return config_fail(config, tables->file, tables->line,
				   "save_tables needs a state_directory in [daemon]");
	return settings_find_module(config, workload, path);
}

struct config *settings_load(const struct command_line *line, char why[CONFIG_WHY_MAX])
{
	struct config *config = config_new();
	int err;

	if (!config) {
		snprintf(why, CONFIG_WHY_MAX, "out of memory");
		return NULL;
	}
	err = line->config ? config_read(config, line->config) : 0;
	err = err ?: override_all(config, line);
	err = err ?: check_node(config);
	for (size_t i = 0; i < config->workload_count && !err; i++)
		err = check_workload(config, config->workloads[i]);
	if (!err)
		return config;
	memcpy(why, config->why, CONFIG_WHY_MAX);
	config_free(config);
	return NULL;
}

struct perch_options settings_runtime(const struct config *config)
{
	const struct config_value *values = config->daemon->values;

	return (struct perch_options){
		.size = sizeof(struct perch_options),
		.schedulers = values[DAEMON_SCHEDULERS].number,
		.cpus = settings_text(&values[DAEMON_CPUS]),
		.pinning = values[DAEMON_PINNING].number,
		.wait = values[DAEMON_WAIT].number,
		.spin_us = values[DAEMON_SPIN_US].number / NSEC_PER_USEC,
		.pages = values[DAEMON_PAGES].text,
		.io = values[DAEMON_IO].text,
		.memory_cap = values[DAEMON_MEMORY_CAP].number,
		.max_actors = values[DAEMON_MAX_ACTORS].number,
		.max_timers = values[DAEMON_MAX_TIMERS].number,
		.max_stand_ins = (int)values[DAEMON_MAX_STAND_INS].number ?: -1,
		.stuck_ms = settings_ms(&values[DAEMON_STUCK_MS]),
		.stack_size = values[DAEMON_STACK_SIZE].number,
	};
}
