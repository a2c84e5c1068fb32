/*
 * What the subcommands of "perch" share. To add one, define a struct command in a file of its own,
 * and give it a line in CLI_COMMANDS.
 *
 * Unless it says otherwise, a function that returns int returns an exit code, and has told the
 * user the cause if that is not 0.
 */
#ifndef PERCH_CLI_H
#define PERCH_CLI_H

#include <jansson.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include <perch/perch.h>

#include "os/compiler.h"

#define EXIT_USAGE 2
#define CLI_OPTIONS_MAX 12

/* X(name) lists the command name_command, in the order of "perch --help". */
/* clang-format off */
#define CLI_COMMANDS(X) \
	X(start)        \
	X(call)         \
	X(send)         \
	X(kill)         \
	X(stop)         \
	X(load)         \
	X(status)       \
	X(ps)           \
	X(info)         \
	X(workloads)    \
	X(modules)      \
	X(table)        \
	X(schedulers)   \
	X(reload)       \
	X(shutdown)     \
	X(ping)         \
	X(top)          \
	X(metrics)      \
	X(trace)        \
	X(wake)         \
	X(doctor)       \
	X(new)          \
	X(bench)        \
	/* end */
/* clang-format on */

struct cli;

struct cli_option {
	const char *name; /* without its dashes */
	const char *value; /* what stands for its value in the help, or NULL for a flag */
	const char *summary;
};

struct command {
	const char *name;
	const char *usage; /* of its arguments, such as "NAME TERM" */
	const char *summary;
	const char *details; /* more lines for its --help, or NULL */
	int min_arguments, max_arguments;
	/* Besides --socket, --wait, --json and --help. */
	struct cli_option options[CLI_OPTIONS_MAX];
	int (*run)(struct cli *cli);
	/* In place of @run, for a command that parses its own line; @argv[0] is its name. */
	int (*main)(int argc, char **argv);
};

#define CLI_DECLARE(name) extern const struct command name##_command;
CLI_COMMANDS(CLI_DECLARE)

struct cli {
	const struct command *command;
	int argc; /* the arguments after the command, without options */
	char **argv; /* ends with NULL */
	const char *values[CLI_OPTIONS_MAX];
	bool json, help, version;
	const char *socket; /* as given; once connected, the one in use */
	char found_socket[PATH_MAX];
	const char *wait;
	int64_t wait_ms; /* for a daemon to appear */
	int fd; /* -1 until the first request */
	/* How long the daemon may stay silent; 0 for ever. */
	int64_t patience_ms;
	struct perch_heap *heap; /* for requests and answers; a long-running command resets it */
};

/* arguments.c */

/* Takes the option at @argv[0], and its value. Returns how many words that was, or -1. */
int cli_take_option(struct cli *cli, char **argv);

/* The value of one of the command's options, "" for a flag, or NULL if it was not given. */
const char *cli_option(const struct cli *cli, const char *name);

/* Reads a whole number for @what, such as "--limit". A NULL @text leaves *@value as it is. */
int cli_number(const char *what, const char *text, int64_t least, int64_t most, int64_t *value);

/* Reads a term in Erlang's syntax; "-" reads it from standard input. */
int cli_term(struct cli *cli, const char *text, perch_term *term);

/* A binary with the absolute form of @path, since the daemon has another working folder. */
perch_term cli_path(struct cli *cli, const char *path);

/* connection.c */

/* Asks the daemon. @arguments is a map, or PERCH_NIL for none; @answer may be NULL. */
int cli_request(struct cli *cli, const char *name, perch_term arguments, perch_term *answer);

/* The same, where the handler uses control_more(). The heap is reset after each @part. */
int cli_stream(struct cli *cli, const char *name, perch_term arguments,
	       int (*part)(struct cli *cli, perch_term term), perch_term *answer);

/* Asks for the status. @pid is the daemon's in our pid namespace, or 0 if it has none here. */
int cli_identify(struct cli *cli, pid_t *pid, perch_term *status);

/* The value under the atom @key in a map, or PERCH_NONE. */
static inline perch_term cli_field(perch_term map, const char *key)
{
	return perch_map_get(map, perch_atom(key));
}

/* output.c. In a cell or a field, an atom or a binary of UTF-8 is text, and undefined is "-". */

/* Print "perch: " and one line with control characters escaped. They return 1 and EXIT_USAGE. */
int cli_fail(const char *format, ...) __printf(1, 2);
int cli_misuse(const char *format, ...) __printf(1, 2);

/* Writes a user's text, with control characters and invalid bytes as \xNN. */
void cli_put_text(FILE *out, const char *text, size_t size);

/* Prints a term in Erlang's syntax on a line or, with --json, {"@key": "that text"}. */
int cli_print_term(struct cli *cli, const char *key, perch_term term);

/* Prints a list of maps under @columns, which are keys; with --json, each whole map on a line. */
int cli_print_table(struct cli *cli, perch_term rows, const char *const *columns);

/* Prints the @keys of a map, or all for NULL, one on a line; with --json, the whole map. */
int cli_print_record(struct cli *cli, perch_term map, const char *const *keys);

#define CLI_KEYS(...) ((const char *const[]){ __VA_ARGS__, NULL })

/* json.c */

/*
 * Maps, lists and numbers become their like; true, false and undefined become true, false and null;
 * other atoms and binaries of UTF-8 become strings; the rest is a string in Erlang's syntax.
 */
json_t *cli_json(perch_term term);

/* Prints @json on one line and releases it. It takes NULL for a lack of memory. */
int cli_print_json(json_t *json);

/* The bytes of an atom or a binary of UTF-8, and otherwise NULL. */
const char *cli_text_of(perch_term term, size_t *size);

#endif
