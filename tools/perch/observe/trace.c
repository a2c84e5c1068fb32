/* "perch trace": loads trace.bpf.c, and attaches it to the daemon's probes and to the kernel. */
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include <trace.skel.h>

#include "duration.h"
#include "host.h"
#include "os/clock.h"
#include "pins.h"
#include "report.h"
#include "timeline.h"

#define DEFAULT_DURATION_NS (5 * NSEC_PER_SEC)
#define DURATION_MAX_S 86400
#define DRAIN_EVERY_MS 20
#define RING_BYTES (32 << 20)
/* Room in the maps, for each scheduler. */
#define RIVALS_EACH 256
#define BUCKETS_EACH 4096
#define BUCKETS_MAX (1 << 19)

/* The probe NAME is handled by the program on_NAME. */
static const struct {
	const char *name;
	bool timeline_only;
} probes[] = {
	{ "resume", false },	{ "queue_delay", false }, { "lock_wait", false },
	{ "lock_hold", false }, { "idle", true },	  { "round", true },
	{ "steal", true },	{ "migrate", true },	  { "stand_in", true },
};

struct trace {
	const char *timeline; /* its path, or NULL */
	pid_t pid;
	unsigned int schedulers;
	struct trace_bpf *bpf;
	struct bpf_link *links[ARRAY_SIZE(probes)];
};

static int find_daemon(struct cli *cli, struct trace *trace)
{
	perch_term status;
	int code = cli_identify(cli, &trace->pid, &status);

	if (code)
		return code;
	trace->schedulers = min((unsigned int)perch_list_length(cli_field(status, "schedulers")),
				(unsigned int)TRACE_MAX_SCHEDULERS);
	if (!trace->pid)
		return cli_fail("the daemon is outside this pid namespace; trace it from the host");
	return 0;
}

static struct bpf_program *program_of(struct trace *trace, size_t probe)
{
	char name[32];

	snprintf(name, sizeof(name), "on_%s", probes[probe].name);
	return bpf_object__find_program_by_name(trace->bpf->obj, name);
}

static void configure(struct trace *trace)
{
	struct trace_bpf *bpf = trace->bpf;
	unsigned int rows = trace->schedulers + 1;

	bpf_map__set_max_entries(bpf->maps.wake_latency, rows * WAKE_STAGES);
	bpf_map__set_max_entries(bpf->maps.queue_delay, rows);
	bpf_map__set_max_entries(bpf->maps.lock_wait, rows * LOCK_CLASS_COUNT);
	bpf_map__set_max_entries(bpf->maps.lock_hold, rows * LOCK_CLASS_COUNT);
	bpf_map__set_max_entries(bpf->maps.preemption, rows * RIVALS_EACH);
	bpf_map__set_max_entries(bpf->maps.buckets,
				 min(rows * BUCKETS_EACH, (unsigned int)BUCKETS_MAX));
	bpf_map__set_max_entries(bpf->maps.events, trace->timeline ? RING_BYTES : getpagesize());
	for (size_t i = 0; i < ARRAY_SIZE(probes); i++)
		bpf_program__set_autoload(program_of(trace, i),
					  trace->timeline || !probes[i].timeline_only);
	bpf->rodata->timeline = trace->timeline;
	bpf->bss->daemon_pid = trace->pid;
}

static int refusal(const char *what)
{
	if (errno == EPERM)
		return cli_fail("the kernel refuses to %s: in a container, run this on the host; "
				"otherwise see the kernel's lockdown mode and seccomp",
				what);
	return cli_fail("cannot %s: %s; it takes Linux 6.1, and --verbose tells more", what,
			strerror(errno));
}

static int attach_probes(struct trace *trace)
{
	char program[32];

	/* This names the file that runs, even once an upgrade has replaced it. */
	snprintf(program, sizeof(program), "/proc/%d/exe", trace->pid);
	for (size_t i = 0; i < ARRAY_SIZE(probes); i++) {
		if (probes[i].timeline_only && !trace->timeline)
			continue;
		trace->links[i] = bpf_program__attach_usdt(program_of(trace, i), trace->pid,
							   program, "perch", probes[i].name, NULL);
		if (trace->links[i])
			continue;
		if (errno == EACCES)
			return cli_fail("cannot read %s: that needs CAP_SYS_PTRACE", program);
		if (errno == ENOENT)
			return cli_fail("%s has no probe perch:%s", program, probes[i].name);
		return refusal("attach to the daemon's probes");
	}
	return 0;
}

static int start(struct trace *trace)
{
	trace->bpf = trace_bpf__open();
	if (!trace->bpf)
		return refusal("open the BPF programs");
	configure(trace);
	if (trace_bpf__load(trace->bpf))
		return refusal("load the BPF programs");
	if (trace_bpf__attach(trace->bpf))
		return refusal("attach to the scheduler's tracepoints");
	return attach_probes(trace);
}

static void detach(struct trace *trace)
{
	for (size_t i = 0; i < ARRAY_SIZE(probes); i++) {
		bpf_link__destroy(trace->links[i]);
		trace->links[i] = NULL;
	}
	if (trace->bpf)
		trace_bpf__detach(trace->bpf);
}

/* Returns when the time is up, the user interrupts, or the daemon ends. */
static void watch(struct trace *trace, struct timeline *timeline, int64_t duration_ns)
{
	uint64_t deadline = clock_now_ns() + duration_ns, now;
	struct pollfd ends[2] = { { .events = POLLIN }, { .events = POLLIN } };
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGTERM);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	ends[0].fd = signalfd(-1, &signals, SFD_CLOEXEC);
	ends[1].fd = pidfd_open(trace->pid, 0);
	fprintf(stderr, "perch: tracing process %d for %s; Ctrl-C ends it sooner\n", trace->pid,
		DURATION(duration_ns));
	while ((now = clock_now_ns()) < deadline) {
		int left_ms = (int)DIV_ROUND_UP(deadline - now, NSEC_PER_MSEC);

		if (poll(ends, 2, timeline ? min(left_ms, DRAIN_EVERY_MS) : left_ms) > 0)
			break;
		if (timeline)
			timeline_drain(timeline);
	}
	if (ends[1].revents)
		fputs("perch: the daemon has ended\n", stderr);
	close(ends[0].fd);
	close(ends[1].fd);
}

static int watch_and_report(struct cli *cli, struct trace *trace, int64_t duration_ns)
{
	struct timeline *timeline = NULL;
	int maps[REPORT_MAPS], code = 0;
	uint64_t end_ns;

	for (int map = 0; map < REPORT_MAPS; map++)
		maps[map] = bpf_object__find_map_fd_by_name(trace->bpf->obj, report_map_names[map]);
	if (trace->timeline) {
		timeline = timeline_open(trace->timeline, bpf_map__fd(trace->bpf->maps.events),
					 trace->pid, trace->schedulers);
		if (!timeline)
			return EXIT_FAILURE;
	}
	watch(trace, timeline, duration_ns);
	end_ns = clock_now_ns();
	/* Detaching takes a while, one probe after the other. */
	trace->bpf->bss->stopped = true;
	detach(trace);
	if (timeline)
		code = timeline_close(timeline, end_ns, report_drops(maps).events);
	return report_print(cli, maps) ?: code;
}

static int report_pinned(struct cli *cli, const char *folder)
{
	int maps[REPORT_MAPS];
	int code = pins_open(folder, maps) ?: report_print(cli, maps);

	for (int map = 0; map < REPORT_MAPS && maps[map] >= 0; map++)
		close(maps[map]);
	return code;
}

static int run_trace(struct cli *cli)
{
	bool pin = cli_option(cli, "pin"), unpin = cli_option(cli, "unpin");
	bool pinned = cli_option(cli, "pinned");
	const char *folder = cli_option(cli, "pin-dir") ?: PINS_FOLDER;
	const char *duration = cli_option(cli, "duration"), *obstacle = host_obstacle(true);
	static struct trace trace;
	int64_t duration_ns = DEFAULT_DURATION_NS;
	int code = duration_parse("--duration", duration, 0.01, DURATION_MAX_S, &duration_ns);

	if (code)
		return code;
	trace.timeline = cli_option(cli, "timeline");
	if (pin + unpin + pinned + (duration || trace.timeline) > 1)
		return cli_misuse("--pin, --unpin and --pinned go with neither each other, "
				  "--duration nor --timeline");
	host_set_verbose(cli_option(cli, "verbose"));
	if (unpin)
		return pins_remove(folder);
	if (pinned)
		return report_pinned(cli, folder);
	if (obstacle)
		return cli_fail("%s", obstacle);
	code = find_daemon(cli, &trace) ?: start(&trace);
	if (!code)
		code = pin ? pins_create(folder, trace.bpf->obj) :
			     watch_and_report(cli, &trace, duration_ns);
	/* libbpf cannot free a USDT link without disabling it, so a pinned trace is kept to the end. */
	if (pin && !code)
		return 0;
	detach(&trace);
	trace_bpf__destroy(trace.bpf);
	return code;
}

const struct command trace_command = {
	.name = "trace",
	.summary = "time wake-ups, run queues, locks and preemption with BPF",
	.details = "It needs root; the daemon needs no privilege and no restart.",
	.options = {
		{ "duration", "S", "trace for this many seconds; 5" },
		{ "timeline", "FILE", "also write what each scheduler ran, for Perfetto" },
		{ "pin", NULL, "leave the trace running, with its maps pinned, and return" },
		{ "pinned", NULL, "print what the pinned trace has gathered" },
		{ "unpin", NULL, "end the pinned trace" },
		{ "pin-dir", "DIR", "where the pins are; " PINS_FOLDER },
		{ "verbose", NULL, "show libbpf's messages" },
	},
	.run = run_trace,
};
