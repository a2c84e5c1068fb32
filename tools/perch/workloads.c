/* The commands about modules and the workloads that run them. */
#include <string.h>

#include "cli.h"
#include "control/frame.h"

#define MODULE_HELP                                                            \
	"MODULE is a path if it has a slash or ends in .so, and otherwise a\n" \
	"name that the daemon looks for in its module path."

static perch_term naming_module(struct cli *cli)
{
	const char *module = cli->argv[0], *suffix = strrchr(module, '.');
	bool is_path = strchr(module, '/') || (suffix && !strcmp(suffix, ".so"));

	return perch_format(cli->heap, "#{module => ~t}",
			    is_path ? cli_path(cli, module) : perch_string(cli->heap, module));
}

static int read_module(struct cli *cli, perch_term *contents)
{
	FILE *file = fopen(cli->argv[0], "re");
	char *data = file ? malloc(FRAME_BODY_MAX) : NULL;
	size_t size = data ? fread(data, 1, FRAME_BODY_MAX, file) : 0;
	int code = 0;

	if (!data || ferror(file))
		code = cli_fail("cannot read %s: %s", cli->argv[0], strerror(errno));
	else
		*contents = perch_binary(cli->heap, data, size);
	free(data);
	if (file)
		fclose(file);
	return code;
}

/* Sends the file itself to a daemon that cannot read it. */
static int request_with_module(struct cli *cli, const char *name, perch_term arguments,
			       perch_term *answer)
{
	perch_term contents = PERCH_NONE;
	int code = cli_request(cli, name, arguments, answer);

	if (code || *answer != PERCH_ATOM("unreadable"))
		return code;
	code = read_module(cli, &contents);
	arguments = perch_map_put(cli->heap, arguments, PERCH_ATOM("contents"), contents);
	return code ?: cli_request(cli, name, arguments, answer);
}

static void put_field(perch_term map, const char *key)
{
	size_t size;
	const char *text = cli_text_of(cli_field(map, key), &size);

	if (text)
		cli_put_text(stdout, text, size);
}

static int run_start(struct cli *cli)
{
	const char *name = cli_option(cli, "name");
	const char *restart = cli_option(cli, "restart") ?: "permanent";
	perch_term request = naming_module(cli), argument = PERCH_NIL, started;
	int code = cli->argv[1] ? cli_term(cli, cli->argv[1], &argument) : 0;

	if (code)
		return code;
	if (strcmp(restart, "permanent") && strcmp(restart, "transient") &&
	    strcmp(restart, "temporary"))
		return cli_misuse("--restart takes permanent, transient or temporary, not \"%s\"",
				  restart);
	if (name && !*name)
		return cli_misuse("--name must not be empty");
	request = perch_map_put(cli->heap, request, PERCH_ATOM("argument"), argument);
	request = perch_map_put(cli->heap, request, PERCH_ATOM("restart"), perch_atom(restart));
	if (name)
		request = perch_map_put(cli->heap, request, PERCH_ATOM("name"),
					perch_string(cli->heap, name));
	code = request_with_module(cli, "start", request, &started);
	if (code || cli->json)
		return code ?: cli_print_record(cli, started, NULL);
	fputs("started ", stdout);
	put_field(started, "name");
	putchar(' ');
	put_field(started, "pid");
	putchar('\n');
	return 0;
}

const struct command start_command = {
	.name = "start",
	.usage = "MODULE [TERM]",
	.summary = "host a module's actor, and keep it running",
	.details = MODULE_HELP "\nTERM goes to its init callback; by default [].",
	.min_arguments = 1,
	.max_arguments = 2,
	.options = { { "name", "NAME", "register it so; by default as the module is named" },
		     { "restart", "POLICY", "permanent (the default), transient or temporary" } },
	.run = run_start,
};

static int run_stop(struct cli *cli)
{
	return cli_request(cli, "stop", perch_format(cli->heap, "#{name => ~s}", cli->argv[0]),
			   NULL);
}

const struct command stop_command = {
	.name = "stop",
	.usage = "NAME",
	.summary = "let a workload finish, and do not restart it",
	.min_arguments = 1,
	.max_arguments = 1,
	.run = run_stop,
};

static int run_load(struct cli *cli)
{
	perch_term result;
	int code = request_with_module(cli, "load", naming_module(cli), &result);

	if (code)
		return code;
	return cli_print_record(cli, result,
				CLI_KEYS("module", "generation", "moved", "remaining"));
}

const struct command load_command = {
	.name = "load",
	.usage = "MODULE",
	.summary = "load a module, or upgrade its running actors",
	.details = MODULE_HELP,
	.min_arguments = 1,
	.max_arguments = 1,
	.run = run_load,
};

static int run_workloads(struct cli *cli)
{
	perch_term rows;
	int code = cli_request(cli, "workloads", PERCH_NIL, &rows);

	if (code)
		return code;
	return cli_print_table(cli, rows,
			       CLI_KEYS("name", "module", "pid", "state", "restarts", "last_exit"));
}

const struct command workloads_command = {
	.name = "workloads",
	.summary = "list what the daemon keeps running",
	.run = run_workloads,
};

static int run_modules(struct cli *cli)
{
	perch_term rows;
	int code = cli_request(cli, "modules", PERCH_NIL, &rows);

	if (code)
		return code;
	return cli_print_table(cli, rows,
			       CLI_KEYS("name", "generation", "versions", "actors", "path"));
}

const struct command modules_command = {
	.name = "modules",
	.summary = "list the loaded modules",
	.run = run_modules,
};
