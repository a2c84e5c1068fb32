/* "perch metrics": the daemon's counters in Prometheus's text format. */
#include <string.h>

#include "cli.h"
#include "os/clock.h"

struct metric {
	const char *name; /* after "perch_"; a counter's ends in _total */
	const char *key; /* in the daemon's answer; nanoseconds if it ends in _ns */
	const char *help;
};

struct label {
	const char *name, *key;
};

struct family {
	const char *rows; /* the key of a list of maps, or NULL for the answer itself */
	struct label labels[2];
	const struct metric *metrics;
};

static const struct metric daemon_metrics[] = {
	{ "actors", "actors", "Actors alive." },
	{ "actors_spawned_total", "spawned", "Actors started, control connections included." },
	{ "handlers_stuck", "stuck", "Handlers that run on after losing their scheduler." },
	{ "memory_used_bytes", "memory_used", "Memory handed to allocators." },
	{ "memory_mapped_bytes", "memory_mapped", "Memory held from the kernel." },
	{ "memory_hugetlb_bytes", "memory_hugetlb", "Memory held in hugetlb pages." },
	{ "schedulers_online", "online", "Schedulers that take work." },
	{ 0 },
};

static const struct metric scheduler_metrics[] = {
	{ "scheduler_queued_tasks", "queued", "Tasks that waited at the end of the last round." },
	{ "scheduler_busy_seconds_total", "busy_ns", "Time spent neither spinning nor asleep." },
	{ "scheduler_runtime_samples_total", "runtime_samples",
	  "Samples that found the scheduler busy in the runtime." },
	{ "scheduler_module_samples_total", "module_samples",
	  "Samples that found the scheduler busy in module code." },
	{ "scheduler_rounds_total", "rounds", "Rounds of the scheduler's loop." },
	{ "scheduler_reductions_total", "reductions", "Handlers run and calls into the runtime." },
	{ "scheduler_parks_total", "parks", "Times that the scheduler went to sleep." },
	{ "scheduler_steals_total", "steals", "Times that it gave work to an idle scheduler." },
	{ "scheduler_migrations_total", "migrations", "Tasks that moved away from it." },
	{ "scheduler_stand_ins_total", "stand_ins", "Times that it was taken from a handler." },
	{ 0 },
};

static const struct metric lock_metrics[] = {
	{ "lock_tries_total", "tries", "Attempts to take a lock." },
	{ "lock_collisions_total", "collisions", "Attempts that had to wait." },
	{ "lock_wait_seconds_total", "wait_ns", "Time spent waiting for locks." },
	{ 0 },
};

static const struct metric workload_metrics[] = {
	{ "workload_restarts_total", "restarts", "Times that the workload was restarted." },
	{ 0 },
};

static const struct family families[] = {
	{ NULL, { { 0 } }, daemon_metrics },
	{ "schedulers", { { "scheduler", "id" } }, scheduler_metrics },
	{ "locks", { { "class", "class" }, { "scheduler", "scheduler" } }, lock_metrics },
	{ "workloads", { { "workload", "name" } }, workload_metrics },
};

static bool ends_with(const char *text, const char *end)
{
	return strlen(text) >= strlen(end) && !strcmp(text + strlen(text) - strlen(end), end);
}

/* The format has no escape for most control characters, so they become the text \xNN. */
static void print_label_value(perch_term value)
{
	size_t size;
	const unsigned char *text = (const unsigned char *)cli_text_of(value, &size);

	if (!text) {
		printf("%ld", perch_small_value(value));
		return;
	}
	for (size_t i = 0; i < size; i++) {
		if (text[i] == 0xc2 && text[i + 1] < 0xa0)
			printf("\\\\x%02x", text[++i]);
		else if (text[i] < ' ' || text[i] == 0x7f)
			printf("\\\\x%02x", text[i]);
		else
			printf(text[i] == '"' || text[i] == '\\' ? "\\%c" : "%c", text[i]);
	}
}

static void print_sample(const struct family *family, const struct metric *metric, perch_term row)
{
	uint64_t value;
	size_t count;

	if (!perch_get_uint(cli_field(row, metric->key), &value))
		return;
	printf("perch_%s", metric->name);
	for (count = 0; count < ARRAY_SIZE(family->labels) && family->labels[count].name; count++) {
		perch_term label = cli_field(row, family->labels[count].key);

		printf("%c%s=\"", count ? ',' : '{', family->labels[count].name);
		if (label == PERCH_UNDEFINED && !strcmp(family->labels[count].name, "scheduler"))
			fputs("none", stdout);
		else
			print_label_value(label);
		putchar('"');
	}
	fputs(count ? "} " : " ", stdout);
	if (ends_with(metric->key, "_ns"))
		printf("%lld.%09lld\n", (int64_t)value / NSEC_PER_SEC,
		       (int64_t)value % NSEC_PER_SEC);
	else
		printf("%lu\n", value);
}

static void print_family(const struct family *family, perch_term rows)
{
	perch_term row;

	for (const struct metric *metric = family->metrics; metric->name; metric++) {
		printf("# HELP perch_%s %s\n# TYPE perch_%s %s\n", metric->name, metric->help,
		       metric->name, ends_with(metric->name, "_total") ? "counter" : "gauge");
		perch_list_for_each(row, rows)
			print_sample(family, metric, row);
	}
}

static int run_metrics(struct cli *cli)
{
	perch_term answer;
	int code = cli_request(cli, "metrics", PERCH_NIL, &answer);

	if (code || cli->json)
		return code ?: cli_print_json(cli_json(answer));
	for (const struct family *family = families; family < families + ARRAY_SIZE(families);
	     family++)
		print_family(family, family->rows ? cli_field(answer, family->rows) :
						    perch_cons(cli->heap, answer, PERCH_NIL));
	return 0;
}

const struct command metrics_command = {
	.name = "metrics",
	.summary = "print the daemon's counters for Prometheus",
	.run = run_metrics,
};
