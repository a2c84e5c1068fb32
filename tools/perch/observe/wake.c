/* "perch wake": compares ways to wake a thread on this machine, and recommends a spin setting. */
#include "wake.h"

#include <string.h>

#include "duration.h"
#include "os/clock.h"
#include "os/topology.h"

#define DEFAULT_GAPS "5,20,100,1000,10000"
#define DEFAULT_RUN_NS (150 * NSEC_PER_MSEC)
#define GAP_MAX_US 1000000
/* A mechanism's own figures in JSON are those of the longest gap up to this. */
#define HEADLINE_GAP_NS (20 * NSEC_PER_USEC)
/* Spinning for this many wake-ups' time, a wake-up adds at most a fifth to any gap. */
#define SPIN_WAKEUPS 5
#define SPIN_STEP_US 10
#define SPIN_MAX_US 200

static const struct wake_mechanism *const mechanisms[WAKE_MECHANISMS] = {
	&wake_spin,    &wake_futex,	  &wake_condvar,  &wake_semaphore,
	&wake_eventfd, &wake_uring_futex, &wake_msg_ring, &wake_perch,
};

static const char *const placement_names[WAKE_PLACEMENTS] = { "cross", "same" };

static int choose_mechanisms(struct cli *cli, struct wake_plan *plan)
{
	bool chosen[WAKE_MECHANISMS] = { 0 };

	for (char **name = cli->argv; *name; name++) {
		size_t i = 0;

		while (i < WAKE_MECHANISMS && strcmp(mechanisms[i]->name, *name))
			i++;
		if (i == WAKE_MECHANISMS)
			return cli_misuse("unknown mechanism %s; see \"perch wake --help\"", *name);
		chosen[i] = true;
	}
	for (size_t i = 0; i < WAKE_MECHANISMS; i++) {
		if (chosen[i] || !cli->argc)
			plan->mechanisms[plan->mechanism_count++] = mechanisms[i];
	}
	return 0;
}

static int choose_gaps(const char *list, struct wake_plan *plan)
{
	long previous = 0;
	char *end;

	for (const char *at = list;; at = end + 1) {
		long gap = strtol(at, &end, 10);

		if (gap <= previous || gap > GAP_MAX_US || (*end && *end != ',') ||
		    plan->gap_count == WAKE_GAPS_MAX)
			return cli_misuse(
				"--gaps takes up to %d rising numbers of microseconds, from "
				"1 to %d and separated by commas, not \"%s\"",
				WAKE_GAPS_MAX, GAP_MAX_US, list);
		plan->gaps_ns[plan->gap_count++] = gap * NSEC_PER_USEC;
		previous = gap;
		if (!*end)
			return 0;
	}
}

static int choose_placements(const char *name, struct wake_plan *plan)
{
	struct topology topology;
	int err;

	for (size_t i = 0; i < WAKE_PLACEMENTS; i++)
		plan->placements[i] = !name || !strcmp(name, placement_names[i]);
	if (!plan->placements[WAKE_CROSS_CORE] && !plan->placements[WAKE_SAME_CORE])
		return cli_misuse("--placement takes cross or same, not \"%s\"", name);
	err = topology_read(&topology, NULL);
	if (err)
		return cli_fail("cannot find the CPUs: %s", strerror(-err));
	plan->cpus[0] = topology.cpus[topology.count > 1].cpu;
	plan->cpus[1] = topology.cpus[0].cpu;
	topology_free(&topology);
	if (plan->cpus[0] != plan->cpus[1] || !plan->placements[WAKE_CROSS_CORE])
		return 0;
	if (name)
		return cli_fail("waking across cores needs two CPUs, and this process may use one");
	plan->placements[WAKE_CROSS_CORE] = false;
	fputs("perch: this process may use one CPU, so nothing is woken across cores\n", stderr);
	return 0;
}

static int make_plan(struct cli *cli, struct wake_plan *plan)
{
	int64_t spin_us = 0;
	int code = choose_mechanisms(cli, plan);

	plan->run_ns = DEFAULT_RUN_NS;
	code = code ?: choose_gaps(cli_option(cli, "gaps") ?: DEFAULT_GAPS, plan);
	code = code ?: duration_parse("--time", cli_option(cli, "time"), 0.001, 600, &plan->run_ns);
	code = code ?: cli_number("--spin-us", cli_option(cli, "spin-us"), 1, GAP_MAX_US, &spin_us);
	plan->spin_us = (unsigned int)spin_us;
	return code ?: choose_placements(cli_option(cli, "placement"), plan);
}

static void print_run(const struct wake_plan *plan, const char *name, const struct wake_result *run)
{
	printf("%-12s %8s %8s %8s %6.1f%% %5.0f%% %8u", name, DURATION(run->p50_ns),
	       DURATION(run->p99_ns), DURATION(run->p999_ns), run->cpu * 100,
	       100.0 * run->slept / run->samples, run->samples);
	if (plan->bpf)
		printf(" %8u %10s", run->kernel_wakeups,
		       run->kernel_wakeups ? DURATION(run->kernel_p50_ns) : "-");
	putchar('\n');
	fflush(stdout);
}

/* All mechanisms in a row, so that those which are compared meet the same machine. */
static void run_group(struct cli *cli, const struct wake_plan *plan, enum wake_placement placement,
		      unsigned int gap, struct wake_results *results)
{
	if (!cli->json)
		printf("%s, idle for %s\n%-12s %8s %8s %8s %7s %6s %8s%s\n",
		       placement == WAKE_SAME_CORE ? "Same core" : "Across cores",
		       DURATION(plan->gaps_ns[gap]), "MECHANISM", "P50", "P99", "P99.9", "CPU",
		       "SLEPT", "SAMPLES", plan->bpf ? "  WAKEUPS KERNEL_P50" : "");
	for (unsigned int i = 0; i < plan->mechanism_count; i++) {
		struct wake_result *run = &results->runs[i][placement][gap];

		if (!results->errors[i])
			results->errors[i] = wake_run(plan, plan->mechanisms[i], placement,
						      plan->gaps_ns[gap], run);
		if (!results->errors[i] && !cli->json)
			print_run(plan, plan->mechanisms[i]->name, run);
	}
	if (!cli->json)
		putchar('\n');
}

static const struct wake_result *headline(const struct wake_plan *plan,
					  const struct wake_results *results,
					  unsigned int mechanism)
{
	unsigned int gap = plan->gap_count - 1;

	while (gap && plan->gaps_ns[gap] > HEADLINE_GAP_NS)
		gap--;
	return &results->runs[mechanism][!plan->placements[WAKE_CROSS_CORE]][gap];
}

/* Microseconds to spin, 0 to park at once, or -1 if futex was not timed across cores. */
static int recommend(const struct wake_plan *plan, const struct wake_results *results,
		     uint64_t *wake_ns)
{
	*wake_ns = 0;
	if (plan->cpus[0] == plan->cpus[1])
		return 0;
	for (unsigned int i = 0; i < plan->mechanism_count; i++) {
		const struct wake_result *run = headline(plan, results, i);

		if (plan->mechanisms[i] != &wake_futex || !plan->placements[WAKE_CROSS_CORE] ||
		    !run->samples)
			continue;
		*wake_ns = run->p50_ns;
		return (int)min(DIV_ROUND_UP(*wake_ns * SPIN_WAKEUPS, SPIN_STEP_US * 1000UL) *
					SPIN_STEP_US,
				(uint64_t)SPIN_MAX_US);
	}
	return -1;
}

static void print_ending(const struct wake_plan *plan, const struct wake_results *results,
			 const char *unwatched)
{
	uint64_t wake_ns;
	int spin_us = recommend(plan, results, &wake_ns);

	for (unsigned int i = 0; i < plan->mechanism_count; i++) {
		const struct wake_mechanism *mechanism = plan->mechanisms[i];

		if (results->errors[i])
			printf("%s is left out: %s%s%s.\n", mechanism->name,
			       strerror(-results->errors[i]), mechanism->needs ? "; it needs " : "",
			       mechanism->needs ?: "");
	}
	if (unwatched)
		printf("The kernel's view is left out: %s.\n", unwatched);
	if (spin_us < 0)
		puts("A spin setting is recommended when futex is timed across cores.");
	else if (!spin_us)
		puts("With one CPU, spinning only delays the waker.\nRecommended: wait = park");
	else
		printf("Waking a parked scheduler takes %s here; spin for about %d times that.\n"
		       "Recommended: wait = adaptive, spin_us = %d\n",
		       DURATION(wake_ns), SPIN_WAKEUPS, spin_us);
}

static json_t *figure(bool known, uint64_t value)
{
	return known ? json_integer((json_int_t)value) : json_null();
}

static json_t *run_as_json(const struct wake_plan *plan, enum wake_placement placement,
			   unsigned int gap, const struct wake_result *run)
{
	return json_pack("{ss sI si si sI sI sI sf so so}", "placement", placement_names[placement],
			 "gap_ns", (json_int_t)plan->gaps_ns[gap], "samples", run->samples, "slept",
			 run->slept, "p50_ns", (json_int_t)run->p50_ns, "p99_ns",
			 (json_int_t)run->p99_ns, "p999_ns", (json_int_t)run->p999_ns, "cpu",
			 run->cpu, "kernel_wakeups", figure(plan->bpf, run->kernel_wakeups),
			 "kernel_p50_ns", figure(run->kernel_wakeups, run->kernel_p50_ns));
}

static int print_json(const struct wake_plan *plan, const struct wake_results *results,
		      unsigned int mechanism)
{
	const struct wake_result *first = headline(plan, results, mechanism);
	int err = results->errors[mechanism], spin_us;
	json_t *runs = json_array(), *line;
	uint64_t wake_ns;

	for (enum wake_placement placement = 0; placement < WAKE_PLACEMENTS; placement++) {
		const struct wake_result *run = results->runs[mechanism][placement];

		for (unsigned int gap = 0; gap < plan->gap_count && run[gap].samples; gap++)
			json_array_append_new(runs, run_as_json(plan, placement, gap, &run[gap]));
	}
	line = json_pack("{ss so so so ss* so}", "mechanism", plan->mechanisms[mechanism]->name,
			 "p50_ns", figure(first->samples, first->p50_ns), "p99_ns",
			 figure(first->samples, first->p99_ns), "p999_ns",
			 figure(first->samples, first->p999_ns), "error",
			 err ? strerror(-err) : NULL, "runs", runs);
	spin_us = recommend(plan, results, &wake_ns);
	if (line && plan->mechanisms[mechanism] == &wake_perch)
		json_object_set_new(line, "recommended_spin_us", figure(spin_us >= 0, spin_us));
	return cli_print_json(line);
}

static int run_wake(struct cli *cli)
{
	const char *path = cli_option(cli, "svg"), *unwatched = NULL;
	struct wake_results results = { 0 };
	struct wake_plan plan = { 0 };
	int code = make_plan(cli, &plan);
	FILE *chart = NULL;
	bool measured = false;

	if (code)
		return code;
	if (path && !(chart = fopen(path, "we")))
		return cli_fail("cannot write %s: %s", path, strerror(errno));
	if (!cli_option(cli, "no-bpf"))
		unwatched = wake_watch_kernel(&plan);
	for (enum wake_placement placement = 0; placement < WAKE_PLACEMENTS; placement++) {
		for (unsigned int gap = 0; plan.placements[placement] && gap < plan.gap_count;
		     gap++)
			run_group(cli, &plan, placement, gap, &results);
	}
	for (unsigned int i = 0; i < plan.mechanism_count; i++) {
		measured |= !results.errors[i];
		if (cli->json && !code)
			code = print_json(&plan, &results, i);
	}
	if (!cli->json)
		print_ending(&plan, &results, unwatched);
	wake_unwatch_kernel(&plan);
	if (chart) {
		wake_chart(chart, &plan, &results);
		if (ferror(chart) | fclose(chart))
			return cli_fail("cannot write %s: %s", path, strerror(errno));
	}
	return measured ? code : cli_fail("no mechanism could be timed");
}

const struct command wake_command = {
	.name = "wake",
	.usage = "[MECHANISM...]",
	.summary = "compare ways to wake a thread on this machine, without a daemon",
	.details = "The mechanisms are spin, futex, condvar, semaphore, eventfd, uring_futex,\n"
		   "msg_ring and perch; by default all. Run it on an idle machine.",
	.max_arguments = WAKE_MECHANISMS,
	.options = {
		{ "gaps", "LIST", "idle times in microseconds; " DEFAULT_GAPS },
		{ "placement", "WHERE", "cross or same, for the cores; by default both" },
		{ "time", "S", "seconds for each mechanism, placement and gap; 0.15" },
		{ "spin-us", "N", "the spin setting to time perch with" },
		{ "svg", "FILE", "also write a chart" },
		{ "no-bpf", NULL, "leave out the kernel's view, and what it costs" },
	},
	.run = run_wake,
};
