/* The command "table", and its verbs. */
#include <string.h>

#include "cli.h"

#define KEY_POSITION_MAX (1 << 24)

static perch_term naming_table(struct cli *cli)
{
	return perch_format(cli->heap, "#{table => ~s}", cli->argv[1]);
}

/* Without --json, success is silent. */
static int request_record(struct cli *cli, const char *name, perch_term arguments)
{
	perch_term answer;
	int code = cli_request(cli, name, arguments, &answer);

	return code || !cli->json ? code : cli_print_record(cli, answer, NULL);
}

static int run_new(struct cli *cli)
{
	const char *type = cli_option(cli, "type") ?: "set";
	int64_t key = 1;

	if (strcmp(type, "set") && strcmp(type, "ordered_set") && strcmp(type, "bag") &&
	    strcmp(type, "duplicate_bag"))
		return cli_misuse("--type takes set, ordered_set, bag or duplicate_bag, not \"%s\"",
				  type);
	if (cli_number("--key", cli_option(cli, "key"), 1, KEY_POSITION_MAX, &key))
		return EXIT_USAGE;
	return request_record(cli, "table_new",
			      perch_format(cli->heap, "#{table => ~s, type => ~a, key => ~i}",
					   cli->argv[1], perch_atom(type), key));
}

static int print_tables(struct cli *cli, perch_term tables)
{
	return cli_print_table(cli, tables,
			       CLI_KEYS("name", "type", "access", "rows", "memory", "owner", "id"));
}

static int run_ls(struct cli *cli)
{
	perch_term tables;

	return cli_stream(cli, "table_ls", PERCH_NIL, print_tables, &tables) ?:
		       print_tables(cli, tables);
}

static int print_rows(struct cli *cli, perch_term rows)
{
	perch_term row;

	perch_list_for_each(row, rows)
		if (cli_print_term(cli, "row", row))
			return EXIT_FAILURE;
	return 0;
}

static int run_dump(struct cli *cli)
{
	return cli_stream(cli, "table_dump", naming_table(cli), print_rows, NULL);
}

static int run_drop(struct cli *cli)
{
	return cli_request(cli, "table_drop", naming_table(cli), NULL);
}

static int transfer(struct cli *cli, const char *request)
{
	perch_term arguments = cli->argc == 3 ? naming_table(cli) : perch_map(cli->heap);

	cli->patience_ms = 0;
	return request_record(cli, request,
			      perch_map_put(cli->heap, arguments, PERCH_ATOM("path"),
					    cli_path(cli, cli->argv[cli->argc - 1])));
}

static int run_save(struct cli *cli)
{
	return transfer(cli, "table_save");
}

static int run_load(struct cli *cli)
{
	return transfer(cli, "table_load");
}

static const struct verb {
	const char *name, *usage;
	int min_arguments, max_arguments;
	int (*run)(struct cli *cli);
} verbs[] = {
	{ "new", "NAME", 1, 1, run_new },	 { "ls", "no arguments", 0, 0, run_ls },
	{ "dump", "NAME", 1, 1, run_dump },	 { "drop", "NAME", 1, 1, run_drop },
	{ "save", "NAME FILE", 2, 2, run_save }, { "load", "[NAME] FILE", 1, 2, run_load },
};

static int run_table(struct cli *cli)
{
	for (const struct verb *verb = verbs; verb < verbs + ARRAY_SIZE(verbs); verb++) {
		if (strcmp(verb->name, cli->argv[0]))
			continue;
		if (cli->argc - 1 < verb->min_arguments || cli->argc - 1 > verb->max_arguments)
			return cli_misuse("\"table %s\" takes %s", verb->name, verb->usage);
		if (verb->run != run_new && (cli_option(cli, "type") || cli_option(cli, "key")))
			return cli_misuse("only \"table new\" takes --type and --key");
		return verb->run(cli);
	}
	return cli_misuse("\"table\" takes new, ls, dump, drop, save or load, not \"%s\"",
			  cli->argv[0]);
}

const struct command table_command = {
	.name = "table",
	.usage = "VERB [ARG...]",
	.summary = "make, list, dump, save and load shared tables",
	.details = "  new NAME          make a public table that the daemon owns\n"
		   "  ls                list all tables\n"
		   "  dump NAME         print the rows, one on a line\n"
		   "  drop NAME         delete a table\n"
		   "  save NAME FILE    write it to a file, which is replaced at once\n"
		   "  load [NAME] FILE  make a table from a file, or replace the rows of one\n"
		   "The daemon opens FILE, with its own rights.",
	.min_arguments = 1,
	.max_arguments = 3,
	.options = { { "type", "TYPE", "set (the default), ordered_set, bag or duplicate_bag" },
		     { "key", "POSITION", "of the key in a row, counted from 1; by default 1" } },
	.run = run_table,
};
