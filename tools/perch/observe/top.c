/* "perch top": turns two readings of the daemon's counters into loads and rates. */
#include "top.h"

#include <math.h>
#include <string.h>
#include <unistd.h>

#include "duration.h"
#include "os/clock.h"

#define FIRST_INTERVAL_NS (200 * NSEC_PER_MSEC)
#define ONCE_ROWS 20
#define MAILBOX_ROWS 3
/* A reading visits every actor. With millions of them, rest for this many times as long. */
#define REST_FACTOR 10

const struct top_order top_orders[TOP_ORDERS] = {
	{ 'b', "busy", "recent", "rate" },
	{ 'm', "mailbox", "mailbox", "mailbox" },
	{ 's', "memory", "memory", "memory" },
	{ 'r', "reductions", "reductions", "reductions" },
};

struct top {
	struct cli *cli;
	const struct top_order *order;
	int64_t interval_ns;
	struct perch_heap *earlier_heap; /* takes turns with cli->heap */
	perch_term counters, frame; /* the latest; there is no frame before the second reading */
};

static double growth(perch_term before, perch_term after, const char *key)
{
	return (double)(perch_small_value(cli_field(after, key)) -
			perch_small_value(cli_field(before, key)));
}

/* Busy time is measured, and divided in the ratio of the samples. Shares are in percent. */
static perch_term scheduler_load(struct cli *cli, perch_term before, perch_term after, double ns)
{
	double busy = fmin(growth(before, after, "busy_ns") / ns, 1) * 1000;
	double in_modules = growth(before, after, "module_samples");
	double samples = in_modules + growth(before, after, "runtime_samples");
	double modules = samples ? round(busy * in_modules / samples) : 0;

	return perch_format(cli->heap,
			    "#{id => ~t, cpu => ~t, queued => ~t, runtime => ~f, modules => ~f,"
			    "  idle => ~f, rate => ~i, parks => ~i, migrations => ~i}",
			    cli_field(after, "id"), cli_field(after, "cpu"),
			    cli_field(after, "queued"), (round(busy) - modules) / 10, modules / 10,
			    (1000 - round(busy)) / 10,
			    llround(growth(before, after, "reductions") * NSEC_PER_SEC / ns),
			    llround(growth(before, after, "parks") * NSEC_PER_SEC / ns),
			    llround(growth(before, after, "migrations") * NSEC_PER_SEC / ns));
}

static perch_term make_frame(struct cli *cli, perch_term before, perch_term after,
			     perch_term actors, perch_term mailboxes)
{
	perch_term earlier = cli_field(before, "schedulers"),
		   later = cli_field(after, "schedulers");
	perch_term loads = PERCH_NIL, rows = PERCH_NIL, longest = PERCH_NIL, row;
	double ns = growth(before, after, "now_ns");

	perch_list_for_each(row, later) {
		loads = perch_cons(cli->heap, scheduler_load(cli, perch_head(earlier), row, ns),
				   loads);
		earlier = perch_tail(earlier);
	}
	perch_list_for_each(row, actors) {
		double recent = (double)perch_small_value(cli_field(row, "recent"));

		rows = perch_cons(cli->heap,
				  perch_map_put(cli->heap, row, PERCH_ATOM("rate"),
						PERCH_SMALL(llround(recent * NSEC_PER_SEC / ns))),
				  rows);
	}
	perch_list_for_each(row, mailboxes) {
		if (cli_field(row, "mailbox") != PERCH_SMALL(0))
			longest = perch_cons(cli->heap, row, longest);
	}
	return perch_format(cli->heap,
			    "#{pid => ~t, actor_count => ~t, stuck => ~t, memory_used => ~t,"
			    "  schedulers => ~t, actors => ~t, mailboxes => ~t}",
			    cli_field(after, "pid"), cli_field(after, "actors"),
			    cli_field(after, "stuck"), cli_field(after, "memory_used"),
			    perch_list_reverse(cli->heap, loads),
			    perch_list_reverse(cli->heap, rows),
			    perch_list_reverse(cli->heap, longest));
}

static int list_actors(struct cli *cli, const char *order, int limit, bool recent, perch_term *rows)
{
	perch_term answer = PERCH_NONE;
	int code = cli_request(cli, "ps",
			       perch_format(cli->heap, "#{sort => ~a, limit => ~i, recent => ~t}",
					    perch_atom(order), limit, perch_bool(recent)),
			       &answer);

	*rows = cli_field(answer, "rows");
	return code;
}

static int take_reading(struct top *top, int rows)
{
	struct perch_heap *heap = top->earlier_heap;
	perch_term before = top->counters, actors, mailboxes;
	struct cli *cli = top->cli;
	int code;

	top->earlier_heap = cli->heap;
	cli->heap = heap;
	perch_heap_reset(heap);
	code = cli_request(cli, "metrics", PERCH_NIL, &top->counters) ?:
		       list_actors(cli, top->order->request, rows, true, &actors);
	if (code || !before)
		return code;
	code = list_actors(cli, "mailbox", MAILBOX_ROWS, false, &mailboxes);
	if (code)
		return code;
	top->frame = make_frame(cli, before, top->counters, actors, mailboxes);
	return top->frame ? 0 : cli_fail("out of memory");
}

static int print_once(struct top *top)
{
	struct timespec interval = clock_timespec(top->interval_ns);
	struct cli *cli = top->cli;
	int code;

	nanosleep(&interval, NULL);
	code = take_reading(top, ONCE_ROWS);
	if (code || cli->json)
		return code ?: cli_print_json(cli_json(top->frame));
	cli_print_table(cli, cli_field(top->frame, "schedulers"),
			CLI_KEYS("id", "cpu", "modules", "runtime", "idle", "queued", "rate",
				 "parks", "migrations"));
	putchar('\n');
	return cli_print_table(cli, cli_field(top->frame, "actors"),
			       CLI_KEYS("pid", "name", "behaviour", "status", "scheduler", "rate",
					"mailbox", "memory", "reductions"));
}

/* Heeds the keyboard until the next reading is due. Returns false to quit. */
static bool rest(struct top *top, int64_t ns)
{
	uint64_t began = clock_now_ns(), until = began + ns, now;

	while ((now = clock_now_ns()) < until) {
		int key;

		if (top->frame)
			top_view_draw(top->frame, top->order);
		key = top_view_key((int)DIV_ROUND_UP(until - now, NSEC_PER_MSEC));
		if (key == 'q')
			return false;
		for (size_t i = 0; i < TOP_ORDERS; i++) {
			if (key == top_orders[i].key) {
				top->order = &top_orders[i];
				until = min(until, (uint64_t)(began + FIRST_INTERVAL_NS));
			}
		}
	}
	return true;
}

/* A complaint written on the alternate screen would vanish with it, so it waits in a buffer. */
static int show(struct top *top)
{
	static char complaint[BUFSIZ];
	int64_t rest_ns = min(top->interval_ns, (int64_t)FIRST_INTERVAL_NS);
	int code = top_view_open();

	if (code)
		return code;
	setvbuf(stderr, complaint, _IOFBF, sizeof(complaint));
	while (!code && rest(top, rest_ns)) {
		uint64_t began = clock_now_ns();

		code = take_reading(top, top_view_height());
		rest_ns = max(top->interval_ns, (int64_t)(clock_now_ns() - began) * REST_FACTOR);
	}
	top_view_close();
	fflush(stderr);
	return code;
}

static int run_top(struct cli *cli)
{
	const char *sort = cli_option(cli, "sort") ?: top_orders[0].name;
	bool once = cli->json || cli_option(cli, "once") || !isatty(STDOUT_FILENO) ||
		    !isatty(STDIN_FILENO);
	struct top top = { .cli = cli, .interval_ns = NSEC_PER_SEC };
	int code = duration_parse("--interval", cli_option(cli, "interval"), 0.05, 60,
				  &top.interval_ns);

	if (code)
		return code;
	for (size_t i = 0; i < TOP_ORDERS; i++) {
		if (!strcmp(sort, top_orders[i].name))
			top.order = &top_orders[i];
	}
	if (!top.order)
		return cli_misuse("--sort takes busy, mailbox, memory or reductions, not \"%s\"",
				  sort);
	top.earlier_heap = perch_heap_new();
	if (!top.earlier_heap)
		return cli_fail("out of memory");
	code = take_reading(&top, 1) ?: once ? print_once(&top) : show(&top);
	perch_heap_free(top.earlier_heap);
	return code;
}

const struct command top_command = {
	.name = "top",
	.summary = "watch the schedulers' load and the busiest actors",
	.details = "The keys b, m, s and r sort by busy, mailbox, memory size and reductions; q quits.",
	.options = {
		{ "sort", "KEY", "busy, mailbox, memory or reductions" },
		{ "interval", "S", "seconds between two readings; 1" },
		{ "once", NULL, "print one interval as text, as it does without a terminal" },
	},
	.run = run_top,
};
