/* The commands that talk to actors and look at them. */
#include <string.h>

#include "cli.h"
#include "control/request.h"

#define CALL_TIMEOUT_MS 5000
#define PS_ROWS 100

#define NAME_AND_TERM                                                          \
	"NAME is a registered name, or a pid such as '<0.12.1>'. TERM is in\n" \
	"Erlang's syntax, such as '{add, 2}'; - reads it from standard input."

static perch_term naming_actor(struct cli *cli)
{
	return perch_format(cli->heap, "#{actor => ~s}", cli->argv[0]);
}

static int run_call(struct cli *cli)
{
	const char *timeout = cli_option(cli, "timeout");
	int64_t ms = CALL_TIMEOUT_MS;
	perch_term term, reply;
	int code = 0;

	if (timeout && !strcmp(timeout, "infinity"))
		ms = PERCH_INFINITY;
	else
		code = cli_number("--timeout", timeout, 0, UINT32_MAX, &ms);
	code = code ?: cli_term(cli, cli->argv[1], &term);
	if (code)
		return code;
	cli->patience_ms = ms < 0 ? 0 : cli->patience_ms + ms;
	code = cli_request(cli, "call",
			   perch_format(cli->heap, "#{actor => ~s, term => ~t, timeout => ~i}",
					cli->argv[0], term, ms),
			   &reply);
	return code ?: cli_print_term(cli, "reply", reply);
}

const struct command call_command = {
	.name = "call",
	.usage = "NAME TERM",
	.summary = "call an actor, and print its reply",
	.details = NAME_AND_TERM,
	.min_arguments = 2,
	.max_arguments = 2,
	.options = { { "timeout", "MS", "how long to wait, or infinity; by default 5000" } },
	.run = run_call,
};

static int run_send(struct cli *cli)
{
	perch_term term;
	int code = cli_term(cli, cli->argv[1], &term);

	if (code)
		return code;
	return cli_request(cli, "send",
			   perch_format(cli->heap, "#{actor => ~s, term => ~t, cast => ~t}",
					cli->argv[0], term, perch_bool(cli_option(cli, "cast"))),
			   NULL);
}

const struct command send_command = {
	.name = "send",
	.usage = "NAME TERM",
	.summary = "send an actor a message",
	.details = NAME_AND_TERM,
	.min_arguments = 2,
	.max_arguments = 2,
	.options = { { "cast", NULL, "send it to the cast callback" } },
	.run = run_send,
};

static int run_kill(struct cli *cli)
{
	return cli_request(cli, "kill", naming_actor(cli), NULL);
}

const struct command kill_command = {
	.name = "kill",
	.usage = "NAME",
	.summary = "end an actor, whatever it is doing",
	.details = "Its supervisor may start it again; \"perch stop\" ends a workload for good.",
	.min_arguments = 1,
	.max_arguments = 1,
	.run = run_kill,
};

static int run_info(struct cli *cli)
{
	perch_term info;

	return cli_request(cli, "info", naming_actor(cli), &info) ?:
								    cli_print_record(cli, info, NULL);
}

const struct command info_command = {
	.name = "info",
	.usage = "NAME",
	.summary = "show one actor in detail",
	.min_arguments = 1,
	.max_arguments = 1,
	.run = run_info,
};

static int run_ps(struct cli *cli)
{
	const char *sort = cli_option(cli, "sort");
	int64_t limit = PS_ROWS, actors;
	int code = cli_number("--limit", cli_option(cli, "limit"), 1, PS_ROWS_MAX, &limit);
	perch_term answer, rows;

	if (code)
		return code;
	if (sort && strcmp(sort, "reductions") && strcmp(sort, "memory") && strcmp(sort, "mailbox"))
		return cli_misuse("--sort takes reductions, memory or mailbox, not \"%s\"", sort);
	code = cli_request(cli, "ps",
			   perch_format(cli->heap, "#{limit => ~i, sort => ~a}", limit,
					perch_atom(sort ?: "named")),
			   &answer);
	if (code)
		return code;
	rows = cli_field(answer, "rows");
	code = cli_print_table(cli, rows,
			       CLI_KEYS("pid", "name", "behaviour", "status", "scheduler",
					"mailbox", "reductions", "memory"));
	if (perch_list_length(rows) == limit &&
	    perch_get_int(cli_field(answer, "actors"), &actors) && actors > limit)
		cli_fail("showing %ld of %ld actors; see --limit and --sort", limit, actors);
	return code;
}

const struct command ps_command = {
	.name = "ps",
	.summary = "list actors, those with a name first",
	.options = { { "sort", "KEY", "list the greatest in reductions, memory or mailbox" },
		     { "limit", "N", "list at most N, up to 100000; by default 100" } },
	.run = run_ps,
};
