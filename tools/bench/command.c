/* "perch bench": runs each workload on an embedded runtime of its own. */
#include "bench.h"

#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define EXIT_USAGE 2
#define SCHEDULERS_MAX 512

struct settings {
	unsigned int schedulers;
	double scale;
	bool json, list, help;
};

static void list_workloads(bool json)
{
	for (const struct bench_workload *const *each = bench_workloads; *each; each++) {
		if (json)
			printf("{\"name\": \"%s\", \"summary\": \"%s\", \"in_module\": %s}\n",
			       (*each)->name, (*each)->summary,
			       (*each)->embedded_only ? "false" : "true");
		else
			printf("  %-14s %s\n", (*each)->name, (*each)->summary);
	}
}

static void print_help(void)
{
	puts("Usage: perch bench [NAME...] [OPTION...]\n"
	     "Warm up and time the named workloads, or all of them. It needs no daemon.\n"
	     "\n"
	     "  --schedulers N  how many; by default one for each usable CPU\n"
	     "  --scale X       multiply the amount of work by X\n"
	     "  --json          print a line of JSON for each workload\n"
	     "  --list          print the workloads and run none\n"
	     "\n"
	     "Workloads:");
	list_workloads(false);
}

static void print_result(const char *name, const struct bench_run *run, bool json)
{
	double seconds = bench_seconds(run);

	if (json)
		printf("{\"name\": \"%s\", \"ops\": %lu, \"seconds\": %.9f", name, run->ops,
		       seconds);
	else
		printf("%-14s %11lu ops %8.3f s %10.1f ns/op", name, run->ops, seconds,
		       seconds * 1e9 / (double)run->ops);
	for (unsigned int i = 0; i < run->figure_count; i++) {
		const struct bench_figure *figure = &run->figures[i];

		if (json)
			printf(", \"%s\": %.15g", figure->key, figure->value);
		else if (strcmp(figure->key, "checksum"))
			printf("  %s %.*f", figure->key, figure->value < 10 ? 3 : 0, figure->value);
	}
	puts(json ? "}" : "");
	fflush(stdout);
}

static bool measure(struct perch_actor *self, const struct bench_workload *workload,
		    const struct settings *settings)
{
	struct bench_run run;
	perch_term outcome = bench_measure(self, workload, settings->scale, &run);
	char reason[512];

	if (outcome == PERCH_OK) {
		print_result(workload->name, &run, settings->json);
		return true;
	}
	perch_print(outcome, reason, sizeof(reason));
	fprintf(stderr, "perch: %s failed: %s\n", workload->name, reason);
	return false;
}

static bool run_workload(const struct bench_workload *workload, const struct settings *settings)
{
	int err = perch_runtime_start(PERCH_OPTIONS(.schedulers = settings->schedulers));
	struct perch_actor *self;
	bool done = false;

	if (!err) {
		err = perch_attach(&self);
		if (!err) {
			done = measure(self, workload, settings);
			perch_detach(self);
		}
		err = perch_runtime_stop() ?: err;
	}
	if (err)
		fprintf(stderr, "perch: the runtime failed: %s\n", strerror(-err));
	return done && !err;
}

/* Memory that one workload leaves mapped would flatter the next, so each gets a process. */
static bool run_in_child(const struct bench_workload *workload, const struct settings *settings)
{
	pid_t child = fork();
	int status;

	if (!child) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		exit(run_workload(workload, settings) ? EXIT_SUCCESS : EXIT_FAILURE);
	}
	if (child < 0 || waitpid(child, &status, 0) < 0) {
		fprintf(stderr, "perch: cannot run %s: %s\n", workload->name, strerror(errno));
		return false;
	}
	if (WIFSIGNALED(status))
		fprintf(stderr, "perch: %s failed: %s\n", workload->name,
			strsignal(WTERMSIG(status)));
	return status == 0;
}

static bool parse_number(const char *text, double most, double *value)
{
	char *end;

	*value = strtod(text, &end);
	return !*end && *value > 0 && *value <= most;
}

static bool parse_options(int argc, char **argv, struct settings *settings)
{
	static const struct option options[] = {
		{ "schedulers", required_argument, NULL, 'n' },
		{ "scale", required_argument, NULL, 'x' },
		{ "json", no_argument, NULL, 'j' },
		{ "list", no_argument, NULL, 'l' },
		{ "help", no_argument, NULL, 'h' },
		{ NULL, 0, NULL, 0 },
	};
	double count;
	int option;

	optind = 0;
	while ((option = getopt_long(argc, argv, ":h", options, NULL)) != -1) {
		switch (option) {
		case 'n':
			if (!parse_number(optarg, SCHEDULERS_MAX, &count) || count != (int)count) {
				fprintf(stderr, "perch: --schedulers takes a count from 1 to %d\n",
					SCHEDULERS_MAX);
				return false;
			}
			settings->schedulers = (unsigned int)count;
			break;
		case 'x':
			if (!parse_number(optarg, BENCH_SCALE_MAX, &settings->scale)) {
				fprintf(stderr, "perch: --scale takes a number above 0, up to %d\n",
					BENCH_SCALE_MAX);
				return false;
			}
			break;
		case 'j':
			settings->json = true;
			break;
		case 'l':
			settings->list = true;
			break;
		case 'h':
			settings->help = true;
			break;
		default:
			fprintf(stderr, "perch: %s %s; see \"perch bench --help\"\n",
				option == ':' ? "no value for" : "unknown option",
				argv[optind - 1]);
			return false;
		}
	}
	return true;
}

int bench_main(int argc, char **argv)
{
	struct settings settings = { .scale = 1 };
	bool failed = false;
	int first;

	if (!parse_options(argc, argv, &settings))
		return EXIT_USAGE;
	first = optind;
	if (settings.help || settings.list) {
		if (settings.help)
			print_help();
		else
			list_workloads(settings.json);
		return EXIT_SUCCESS;
	}
	for (int i = first; i < argc; i++) {
		if (!bench_find(argv[i])) {
			fprintf(stderr, "perch: no workload \"%s\"; see \"perch bench --list\"\n",
				argv[i]);
			return EXIT_USAGE;
		}
	}
	/* A lone workload stays in this process, where a debugger finds it. */
	if (argc - first == 1)
		return run_workload(bench_find(argv[first]), &settings) ? EXIT_SUCCESS :
									  EXIT_FAILURE;
	for (int i = first; i < argc; i++)
		failed |= !run_in_child(bench_find(argv[i]), &settings);
	for (int i = 0; first == argc && bench_workloads[i]; i++)
		failed |= !run_in_child(bench_workloads[i], &settings);
	return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
