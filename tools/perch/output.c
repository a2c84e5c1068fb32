/* Errors, tables and records, in which a user's text can neither forge a line nor drive a terminal. */
#include <ctype.h>
#include <stdarg.h>
#include <string.h>

#include "cli.h"
#include "term/utf8.h"

#define MESSAGE_MAX 4096
#define CELL_MAX 4096
#define COLUMNS_MAX 24
/* A longer cell pushes its own row aside, and not the whole column. */
#define COLUMN_WIDTH_MAX 40

/* Writes unless @out is NULL, and returns the number of characters. */
static int put_escaped(FILE *out, const char *text, size_t size)
{
	int width = 0;

	for (const char *at = text, *end = text + size; at < end;) {
		const char *start = at;
		int32_t code = utf8_decode(&at, end);
		bool plain = code >= ' ' && (code < 0x7f || code >= 0xa0);

		if (!plain)
			at = start + 1;
		if (out && plain)
			fwrite(start, 1, at - start, out);
		else if (out)
			fprintf(out, "\\x%02x", (unsigned char)*start);
		width += plain ? 1 : 4;
	}
	return width;
}

void cli_put_text(FILE *out, const char *text, size_t size)
{
	put_escaped(out, text, size);
}

static __printf(1, 0) void complain(const char *format, va_list args)
{
	char message[MESSAGE_MAX];

	vsnprintf(message, sizeof(message), format, args);
	fflush(stdout);
	fputs("perch: ", stderr);
	cli_put_text(stderr, message, strlen(message));
	fputc('\n', stderr);
}

int cli_fail(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	complain(format, args);
	va_end(args);
	return EXIT_FAILURE;
}

int cli_misuse(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	complain(format, args);
	va_end(args);
	return EXIT_USAGE;
}

int cli_print_term(struct cli *cli, const char *key, perch_term term)
{
	char *text = perch_print_alloc(term, 0);
	int code = 0;

	if (!text)
		code = cli_fail("out of memory");
	else if (cli->json)
		code = cli_print_json(json_pack("{ss}", key, text));
	else
		puts(text);
	free(text);
	return code;
}

static int put_cell(FILE *out, perch_term term)
{
	char printed[CELL_MAX];
	const char *text;
	size_t size;

	if (!term || term == PERCH_UNDEFINED)
		return put_escaped(out, "-", 1);
	text = cli_text_of(term, &size);
	if (text)
		return put_escaped(out, text, size);
	perch_print(term, printed, sizeof(printed));
	return put_escaped(out, printed, strlen(printed));
}

struct column {
	perch_term key;
	int width;
	bool numeric, last;
};

static struct column measure_column(perch_term rows, const char *const *name)
{
	struct column column = { perch_atom(*name), (int)strlen(*name), false, !name[1] };
	perch_term row;

	perch_list_for_each(row, rows) {
		perch_term cell = perch_map_get(row, column.key);

		column.width = max(column.width, min(put_cell(NULL, cell), COLUMN_WIDTH_MAX));
		column.numeric |= perch_is_number(cell);
	}
	return column;
}

static void print_cell(const struct column *column, perch_term cell)
{
	int padding = max(column->width - put_cell(NULL, cell), 0);

	printf("%*s", column->numeric ? padding : 0, "");
	put_cell(stdout, cell);
	if (column->last)
		putchar('\n');
	else
		printf("%*s", column->numeric ? 2 : padding + 2, "");
}

static perch_term heading(struct cli *cli, const char *key)
{
	char *text;
	perch_term binary = perch_binary_new(cli->heap, strlen(key), (void **)&text);

	for (size_t i = 0; binary && key[i]; i++)
		text[i] = (char)toupper(key[i]);
	return binary;
}

int cli_print_table(struct cli *cli, perch_term rows, const char *const *columns)
{
	struct column layout[COLUMNS_MAX];
	size_t count = 0;
	perch_term row;

	if (cli->json) {
		perch_list_for_each(row, rows) {
			if (cli_print_json(cli_json(row)))
				return EXIT_FAILURE;
		}
		return 0;
	}
	for (; count < COLUMNS_MAX && columns[count]; count++) {
		layout[count] = measure_column(rows, &columns[count]);
		print_cell(&layout[count], heading(cli, columns[count]));
	}
	perch_list_for_each(row, rows) {
		for (size_t i = 0; i < count; i++)
			print_cell(&layout[i], perch_map_get(row, layout[i].key));
	}
	return 0;
}

static void print_field(perch_term key, perch_term value)
{
	printf("%*s", max(16 - put_cell(stdout, key), 1), "");
	put_cell(stdout, value);
	putchar('\n');
}

int cli_print_record(struct cli *cli, perch_term map, const char *const *keys)
{
	struct perch_map_iter iter = { .map = map };
	perch_term key, value;

	if (cli->json)
		return cli_print_json(cli_json(map));
	while (!keys && perch_map_next(&iter, &key, &value))
		print_field(key, value);
	for (; keys && *keys; keys++)
		print_field(perch_atom(*keys), cli_field(map, *keys));
	return 0;
}
