/* The command "perch": finds the subcommand, gives help, and runs it. */
#include <string.h>
#include <unistd.h>

#include "../bench/bench.h"
#include "cli.h"
#include "mem/arena.h"

#define PATIENCE_MS 60000
#define WAIT_MS 1000

const struct command bench_command = {
	.name = "bench",
	.usage = "[NAME...]",
	.summary = "time the runtime on this machine, without a daemon",
	.main = bench_main,
};

#define CLI_ENTRY(name) &name##_command,
static const struct command *const commands[] = { CLI_COMMANDS(CLI_ENTRY) };

static void print_entry(const char *prefix, const char *name, const char *rest, const char *summary)
{
	int width = printf("  %s%s %s", prefix, name, rest ?: "");

	printf("%*s%s\n", max(26 - width, 2), "", summary);
}

static void print_common_options(void)
{
	print_entry("--", "socket", "PATH", "the daemon's socket; by default $PERCH_SOCKET");
	print_entry("--", "wait", "MS", "how long a daemon may take to appear; by default 1000");
	print_entry("--", "json", NULL, "print JSON, one object on a line");
	print_entry("--", "help", NULL, "print this help");
}

static void print_overview(FILE *out)
{
	fputs("Usage: perch COMMAND [ARGUMENT...] [OPTION...]\n", out);
	if (out == stderr) {
		fputs("\"perch --help\" lists the commands.\n", out);
		return;
	}
	puts("Host actors in perchd, talk to them and watch them.\n\nCommands:");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		print_entry("", commands[i]->name, commands[i]->usage, commands[i]->summary);
	puts("\nOptions:");
	print_common_options();
	print_entry("--", "version", NULL, "print the version");
	puts("\n\"perch COMMAND --help\" tells more. Exit codes: 0 done, 1 failed, 2 wrong usage.");
}

static void print_help(const struct command *command)
{
	printf("Usage: perch %s %s%s[OPTION...]\n", command->name, command->usage ?: "",
	       command->usage ? " " : "");
	printf("%c%s.\n", command->summary[0] & ~' ', command->summary + 1);
	if (command->details)
		printf("\n%s\n", command->details);
	puts("\nOptions:");
	for (size_t i = 0; i < CLI_OPTIONS_MAX && command->options[i].name; i++)
		print_entry("--", command->options[i].name, command->options[i].value,
			    command->options[i].summary);
	print_common_options();
}

static const struct command *find_command(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		if (!strcmp(commands[i]->name, name))
			return commands[i];
	}
	return NULL;
}

/* Terms such as -1 are arguments, so only -h and words with two dashes are options. */
static bool is_option(const char *word)
{
	return !strncmp(word, "--", 2) || !strcmp(word, "-h");
}

/* Hands over the rest of the line, from the command's name at @argv[0], and an earlier option. */
static int run_main(struct cli *cli, char **argv)
{
	int argc = 0, code;
	char **words;

	while (argv[argc])
		argc++;
	words = calloc(argc + 2, sizeof(*words));
	if (!words)
		return cli_fail("out of memory");
	memcpy(words, argv, argc * sizeof(*words));
	if (cli->help || cli->json)
		words[argc++] = cli->help ? "--help" : "--json";
	code = cli->command->main(argc, words);
	free(words);
	return code;
}

static int run(struct cli *cli)
{
	const struct command *command = cli->command;
	int code;

	if (cli->argc < command->min_arguments || cli->argc > command->max_arguments)
		return cli_misuse("too %s arguments; usage: perch %s %s",
				  cli->argc < command->min_arguments ? "few" : "many",
				  command->name, command->usage ?: "");
	if (cli_number("--wait", cli->wait, 0, INT32_MAX, &cli->wait_ms))
		return EXIT_USAGE;
	/* A few terms are not worth one of the daemon's hugepages. */
	arena_configure(ARENA_PAGES_4K, 0);
	cli->heap = perch_heap_new();
	code = cli->heap ? command->run(cli) : cli_fail("out of memory");
	perch_heap_free(cli->heap);
	if (cli->fd >= 0)
		close(cli->fd);
	return code;
}

static int parse_and_run(char **argv)
{
	struct cli cli = { .argv = argv, .fd = -1, .wait_ms = WAIT_MS, .patience_ms = PATIENCE_MS };
	bool options_ended = false;

	for (int taken; *argv; argv += taken) {
		taken = 1;
		if (!options_ended && !strcmp(*argv, "--")) {
			options_ended = true;
		} else if (!options_ended && is_option(*argv)) {
			taken = cli_take_option(&cli, argv);
			if (taken < 0)
				return EXIT_USAGE;
		} else if (cli.command) {
			cli.argv[cli.argc++] = *argv;
		} else if (!strcmp(*argv, "help")) {
			cli.help = true;
		} else {
			cli.command = find_command(*argv);
			if (!cli.command)
				return cli_misuse("unknown command %s; see \"perch --help\"",
						  *argv);
			if (cli.command->main)
				return run_main(&cli, argv);
		}
	}
	cli.argv[cli.argc] = NULL;
	if (cli.version)
		puts("perch " PERCH_VERSION);
	else if (!cli.command)
		print_overview(cli.help ? stdout : stderr);
	else if (cli.help)
		print_help(cli.command);
	else
		return run(&cli);
	return cli.version || cli.help ? 0 : EXIT_USAGE;
}

int main(int argc, char **argv)
{
	int code = argc ? parse_and_run(argv + 1) : EXIT_USAGE;

	if (fflush(stdout) || ferror(stdout))
		return cli_fail("cannot write the output: %s", strerror(errno));
	return code;
}
