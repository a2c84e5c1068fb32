/* Draws the frames of "perch top" with ncurses. */
/* The macros pass 0 for pointers, which sparse takes for our mistake. */
#define NCURSES_NOMACROS
#include <curses.h>
#include <locale.h>
#include <math.h>
#include <poll.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <wchar.h>

#include "top.h"

#define CELL_MAX 1024
#define NAME_WIDTH_MAX 32

enum colour {
	COLOUR_MODULES = 1,
	COLOUR_RUNTIME,
	COLOUR_ALARM
};

struct column {
	const char *key, *title;
	int width; /* 0 for a share of what the others leave */
	bool numeric;
};

static const struct column scheduler_columns[] = {
	{ "id", "SCHED", 5, true },	      { "cpu", "CPU", 4, true },
	{ "modules", "MOD%", 5, true },	      { "runtime", "RUN%", 5, true },
	{ "idle", "IDLE%", 5, true },	      { "queued", "QUEUE", 6, true },
	{ "rate", "REDS/S", 6, true },	      { "parks", "PARKS/S", 7, true },
	{ "migrations", "MOVES/S", 7, true }, { 0 },
};

static const struct column actor_columns[] = {
	{ "pid", "PID", 13, false },
	{ "name", "NAME", 0, false },
	{ "behaviour", "BEHAVIOUR", 0, false },
	{ "status", "STATUS", 8, false },
	{ "scheduler", "SCHED", 5, true },
	{ "rate", "REDS/S", 6, true },
	{ "mailbox", "MAILBOX", 7, true },
	{ "memory", "MEMORY", 6, true },
	{ "reductions", "REDS", 5, true },
	{ 0 },
};

static SCREEN *screen;

int top_view_open(void)
{
	setlocale(LC_CTYPE, "");
	screen = newterm(NULL, stdout, stdin);
	if (!screen)
		return cli_fail("cannot drive the terminal \"%s\"; set TERM, or give --once",
				getenv("TERM") ?: "");
	cbreak();
	noecho();
	curs_set(0);
	keypad(stdscr, true);
	if (start_color() == OK && use_default_colors() == OK) {
		init_pair(COLOUR_MODULES, COLOR_GREEN, -1);
		init_pair(COLOUR_RUNTIME, COLOR_CYAN, -1);
		init_pair(COLOUR_ALARM, COLOR_RED, -1);
	}
	return 0;
}

void top_view_close(void)
{
	endwin();
	delscreen(screen);
}

int top_view_height(void)
{
	return max(LINES, 1);
}

int top_view_key(int timeout_ms)
{
	struct pollfd terminal = { .fd = STDIN_FILENO };
	struct winsize size;
	int key;

	/* Curses misses a change of size that comes while it is starting. */
	if (!ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) && size.ws_row && size.ws_col &&
	    is_term_resized(size.ws_row, size.ws_col))
		resizeterm(size.ws_row, size.ws_col);
	timeout(timeout_ms);
	key = getch();
	if (key == ERR && poll(&terminal, 1, 0) > 0)
		return 'q';
	return key == ERR || key == KEY_RESIZE ? 0 : key;
}

/* Five characters at most, such as 9999, 12.3k or 123M. */
static void format_count(char *text, int64_t count)
{
	const char *unit = "kMGTPE";
	double value = (double)count / 1000;

	for (; value >= 999.5; unit++)
		value /= 1000;
	if (count < 0)
		strcpy(text, "-");
	else if (count < 10000)
		snprintf(text, CELL_MAX, "%ld", count);
	else
		snprintf(text, CELL_MAX, "%.3g%c", value, *unit);
}

static void format_cell(char *text, perch_term term)
{
	size_t size;
	const char *bytes = term == PERCH_UNDEFINED ? NULL : cli_text_of(term, &size);
	int64_t count;
	double share;
	FILE *out;

	strcpy(text, "-");
	if (perch_get_int(term, &count)) {
		format_count(text, count);
	} else if (perch_get_float(term, &share)) {
		snprintf(text, CELL_MAX, "%.1f", share);
	} else if (bytes && (out = fmemopen(text, CELL_MAX, "w"))) {
		cli_put_text(out, bytes, size);
		fclose(out);
		text[CELL_MAX - 1] = '\0';
	}
}

/* Writes as much as fits into @width columns and the line, and returns how many that took. */
static int put_text(const char *text, int width)
{
	mbstate_t state = { 0 };
	int used = 0;

	width = min(width, COLS - 1 - getcurx(stdscr));
	while (*text) {
		wchar_t character;
		ssize_t size = (ssize_t)mbrtowc(&character, text, strlen(text), &state);
		int columns = size > 0 ? wcwidth(character) : -1;

		used += columns < 0 ? 1 : columns;
		if (used > width)
			return width;
		if (columns < 0) {
			addch('?');
			state = (mbstate_t){ 0 };
		} else {
			addnstr(text, (int)size);
		}
		text += max(size, (ssize_t)1);
	}
	return used;
}

static void put_spaces(int count)
{
	while (count-- > 0)
		put_text(" ", 1);
}

static void put_field(const char *before, perch_term map, const char *key)
{
	char text[CELL_MAX];

	put_text(before, COLS);
	format_cell(text, cli_field(map, key));
	put_text(text, NAME_WIDTH_MAX);
}

static int flexible_width(const struct column *columns)
{
	int left = COLS - 1, takers = 0;

	for (; columns->key; columns++) {
		left -= columns->width + 1;
		takers += !columns->width;
	}
	return min(max(left / max(takers, 1), 4), NAME_WIDTH_MAX);
}

/* Without a @row it draws the titles, and marks that of the column @sorted. */
static void draw_row(int line, const struct column *columns, perch_term row, const char *sorted)
{
	int flexible = flexible_width(columns);
	char text[CELL_MAX];

	move(line, 0);
	for (const struct column *column = columns; column->key; column++) {
		int width = column->width ?: flexible;

		if (row)
			format_cell(text, cli_field(row, column->key));
		else
			strcpy(text, column->title);
		attrset(row ? A_NORMAL : strcmp(column->key, sorted) ? A_REVERSE : A_BOLD);
		if (column->numeric) {
			put_spaces(width - (int)strlen(text));
			put_text(text, width);
		} else {
			put_spaces(width - put_text(text, width));
		}
		attrset(row ? A_NORMAL : A_REVERSE);
		put_spaces(1);
	}
	if (!row)
		put_spaces(COLS);
	attrset(A_NORMAL);
}

static void draw_bar(perch_term load)
{
	int width = COLS - 3 - getcurx(stdscr), modules, busy;
	double in_modules = 0, idle = 100;

	if (width < 4)
		return;
	perch_get_float(cli_field(load, "modules"), &in_modules);
	perch_get_float(cli_field(load, "idle"), &idle);
	modules = (int)lround(in_modules * width / 100);
	busy = (int)lround((100 - idle) * width / 100);
	addch('[');
	for (int i = 0; i < width; i++)
		addch(i < modules ? '#' | COLOR_PAIR(COLOUR_MODULES) :
		      i < busy	  ? '=' | COLOR_PAIR(COLOUR_RUNTIME) :
				    ' ');
	addch(']');
}

static void draw_summary(perch_term frame)
{
	char text[CELL_MAX];

	snprintf(text, sizeof(text), "perchd %ld", perch_small_value(cli_field(frame, "pid")));
	attrset(A_BOLD);
	put_text(text, COLS);
	attrset(A_NORMAL);
	put_field("   actors ", frame, "actor_count");
	put_field("   memory ", frame, "memory_used");
	if (cli_field(frame, "stuck") != PERCH_SMALL(0))
		attrset(A_BOLD | COLOR_PAIR(COLOUR_ALARM));
	put_field("   stuck handlers ", frame, "stuck");
	attrset(A_NORMAL);
}

static void draw_mailboxes(perch_term rows)
{
	perch_term row;

	put_text(rows == PERCH_NIL ? "Every mailbox is empty" : "Longest mailboxes:", COLS);
	perch_list_for_each(row, rows) {
		put_field("   ", row, cli_field(row, "name") == PERCH_UNDEFINED ? "pid" : "name");
		put_field(" ", row, "mailbox");
	}
}

/* They get half of the screen at most. Returns the next free line. */
static int draw_schedulers(int line, perch_term loads)
{
	int count = (int)perch_list_length(loads), shown = 0;
	char text[CELL_MAX];
	perch_term load;

	draw_row(line++, scheduler_columns, PERCH_NONE, "");
	perch_list_for_each(load, loads) {
		if (line >= LINES / 2 && count - shown > 1) {
			snprintf(text, sizeof(text), "and %d more; --once prints all",
				 count - shown);
			move(line++, 0);
			put_text(text, COLS);
			break;
		}
		draw_row(line++, scheduler_columns, load, NULL);
		draw_bar(load);
		shown++;
	}
	return line;
}

void top_view_draw(perch_term frame, const struct top_order *order)
{
	perch_term actors = cli_field(frame, "actors"), row;
	int line;

	erase();
	draw_summary(frame);
	move(1, 0);
	draw_mailboxes(cli_field(frame, "mailboxes"));
	line = draw_schedulers(3, cli_field(frame, "schedulers")) + 1;
	draw_row(line++, actor_columns, PERCH_NONE, order->column);
	perch_list_for_each(row, actors) {
		if (line < LINES - 1)
			draw_row(line++, actor_columns, row, NULL);
	}
	move(LINES - 1, 0);
	put_text("sort: b busy  m mailbox  s memory  r reductions   q quit   # modules  = runtime",
		 COLS);
	refresh();
}
