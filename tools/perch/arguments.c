/* Reading the words of a command line: options, numbers, terms and paths. */
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "cli.h"
#include "control/frame.h"

static bool names(const char *word, const char *name)
{
	size_t length = strlen(name);

	return !strncmp(word + 2, name, length) && strchr("=", word[2 + length]);
}

static int take_value(char **argv, const char **value)
{
	const char *equals = strchr(argv[0], '=');

	*value = equals ? equals + 1 : argv[1];
	if (*value)
		return equals ? 1 : 2;
	cli_misuse("%s needs a value", argv[0]);
	return -1;
}

static bool *common_flag(struct cli *cli, const char *word)
{
	if (!strcmp(word, "--help") || !strcmp(word, "-h"))
		return &cli->help;
	if (!strcmp(word, "--version"))
		return &cli->version;
	return strcmp(word, "--json") ? NULL : &cli->json;
}

int cli_take_option(struct cli *cli, char **argv)
{
	const struct command *command = cli->command;
	bool *flag = common_flag(cli, argv[0]);

	if (flag) {
		*flag = true;
		return 1;
	}
	if (names(argv[0], "socket"))
		return take_value(argv, &cli->socket);
	if (names(argv[0], "wait"))
		return take_value(argv, &cli->wait);
	for (size_t i = 0; command && i < CLI_OPTIONS_MAX && command->options[i].name; i++) {
		if (!names(argv[0], command->options[i].name))
			continue;
		if (command->options[i].value)
			return take_value(argv, &cli->values[i]);
		if (strchr(argv[0], '='))
			break;
		cli->values[i] = "";
		return 1;
	}
	cli_misuse("unknown option %s; see \"perch %s%s--help\"", argv[0],
		   command ? command->name : "", command ? " " : "");
	return -1;
}

const char *cli_option(const struct cli *cli, const char *name)
{
	for (size_t i = 0; i < CLI_OPTIONS_MAX && cli->command->options[i].name; i++) {
		if (!strcmp(cli->command->options[i].name, name))
			return cli->values[i];
	}
	return NULL;
}

int cli_number(const char *what, const char *text, int64_t least, int64_t most, int64_t *value)
{
	char *end;

	if (!text)
		return 0;
	errno = 0;
	*value = strtoll(text, &end, 10);
	if (errno || end == text || *end || *value < least || *value > most)
		return cli_misuse("%s takes a whole number from %ld to %ld, not \"%s\"", what,
				  least, most, text);
	return 0;
}

static int parse(struct cli *cli, const char *text, size_t size, perch_term *term)
{
	struct perch_parse_error error;
	int err = perch_parse(cli->heap, text, size, term, &error);

	if (!err)
		return 0;
	if (err != -EINVAL)
		return cli_fail("cannot read the term: %s", error.cause);
	if (error.line > 1)
		return cli_misuse("bad term at line %zu, column %zu: %s", error.line, error.column,
				  error.cause);
	return cli_misuse("bad term at column %zu: %s", error.column, error.cause);
}

int cli_term(struct cli *cli, const char *text, perch_term *term)
{
	char *input;
	size_t size;
	int code;

	if (strcmp(text, "-"))
		return parse(cli, text, strlen(text), term);
	input = malloc(FRAME_BODY_MAX + 1);
	if (!input)
		return cli_fail("out of memory");
	size = fread(input, 1, FRAME_BODY_MAX + 1, stdin);
	if (ferror(stdin))
		code = cli_fail("cannot read standard input: %s", strerror(errno));
	else if (size > FRAME_BODY_MAX)
		code = cli_fail("the term is %s", frame_strerror(-EMSGSIZE));
	else
		code = parse(cli, input, size, term);
	free(input);
	return code;
}

perch_term cli_path(struct cli *cli, const char *path)
{
	char folder[PATH_MAX];

	if (path[0] == '/' || !getcwd(folder, sizeof(folder)))
		return perch_string(cli->heap, path);
	if (!strncmp(path, "./", 2))
		path += 2;
	return perch_iodata_flatten(cli->heap,
				    perch_format(cli->heap, "[~s, $/, ~s]", folder, path));
}
