/* "perch doctor": what this host gives Perch, and the remedy for each shortfall. */
#include <liburing.h>
#include <linux/capability.h>
#include <linux/membarrier.h>
#include <numa.h>
#include <stdarg.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "cli.h"
#include "os/cgroup.h"
#include "os/sysfile.h"
#include "os/topology.h"

#define POOL "hugepages/hugepages-2048kB"
/* The number of IORING_OP_FUTEX_WAIT, which Debian's liburing does not know. */
#define RING_FUTEX_WAIT 51
#define FILES_WANTED 65536
#define THREADS_WANTED 2048
#define MAPPINGS_WANTED 65530

struct finding {
	char text[256];
	const char *remedy; /* NULL if all is well */
	bool fatal;
};

static __printf(3, 4) void find(struct finding *finding, const char *remedy, const char *format,
				...)
{
	va_list args;

	finding->remedy = remedy;
	va_start(args, format);
	vsnprintf(finding->text, sizeof(finding->text), format, args);
	va_end(args);
}

/* -1 if the file is not there. */
static long read_number(const char *folder, const char *name)
{
	char *text = sysfile_read(folder, name);
	long number = text ? strtol(text, NULL, 10) : -1;

	free(text);
	return number;
}

static void check_kernel(struct finding *finding)
{
	long barriers = syscall(SYS_membarrier, MEMBARRIER_CMD_QUERY, 0, 0);
	struct utsname host;

	uname(&host);
	finding->fatal = strverscmp(host.release, "6.1") < 0;
	if (finding->fatal)
		find(finding, "upgrade to Linux 6.1 or later", "Linux %s is too old", host.release);
	else if (barriers < 0 || !(barriers & MEMBARRIER_CMD_PRIVATE_EXPEDITED))
		find(finding, "allow membarrier(2) in the seccomp profile",
		     "Linux %s without membarrier(2): a stuck handler keeps its scheduler",
		     host.release);
	else
		find(finding, NULL, "Linux %s on %s", host.release, host.machine);
}

static void check_io_uring(struct finding *finding)
{
	struct io_uring_probe *probe;
	struct io_uring ring;
	int err = io_uring_queue_init(4, &ring, 0);

	if (err) {
		find(finding,
		     read_number("/proc/sys/kernel", "io_uring_disabled") > 0 ?
			     "sysctl kernel.io_uring_disabled=0" :
			     "allow the io_uring system calls in the seccomp profile",
		     "not available (%s): ports use epoll", strerror(-err));
		return;
	}
	probe = io_uring_get_probe_ring(&ring);
	find(finding, NULL, "available, %s",
	     probe && io_uring_opcode_supported(probe, RING_FUTEX_WAIT) ?
		     "with futex waits" :
		     "without the futex waits of Linux 6.7");
	io_uring_free_probe(probe);
	io_uring_queue_exit(&ring);
}

static void check_hugepages(struct finding *finding)
{
	long total = read_number("/sys/kernel/mm/" POOL, "nr_hugepages");
	long spare = read_number("/sys/kernel/mm/" POOL, "free_hugepages");
	char *transparent = sysfile_read("/sys/kernel/mm/transparent_hugepage", "enabled");

	if (spare > 0)
		find(finding, NULL, "%ld of %ld pages of 2 MiB are free", spare, total);
	else
		find(finding,
		     total < 0 ? "use a kernel with CONFIG_HUGETLBFS" :
				 "systemctl enable --now perch-hugepages, or raise vm.nr_hugepages",
		     "none is free, of %ld: new memory is on %s pages", max(total, 0L),
		     transparent && !strstr(transparent, "[never]") ? "transparent huge" : "4 KiB");
	free(transparent);
}

static void check_numa(struct finding *finding)
{
	long pool = read_number("/sys/kernel/mm/" POOL, "nr_hugepages");
	int nodes = numa_available() < 0 ? 0 : numa_num_configured_nodes();

	if (!nodes && !access("/sys/devices/system/node/node1", F_OK)) {
		find(finding, "allow mbind(2) and get_mempolicy(2) in the seccomp profile",
		     "several nodes, but memory cannot be bound to them");
		return;
	}
	find(finding, NULL, "%d node%s", max(nodes, 1), nodes > 1 ? "s" : "");
	for (int node = 0; nodes > 1 && pool > 0 && node <= numa_max_node(); node++) {
		char folder[96];

		snprintf(folder, sizeof(folder), "/sys/devices/system/node/node%d/" POOL, node);
		if (!read_number(folder, "nr_hugepages"))
			find(finding,
			     "raise nr_hugepages under /sys/devices/system/node for each node",
			     "%d nodes, and node %d has no hugepage", nodes, node);
	}
}

static void check_quota(struct finding *finding)
{
	unsigned int percent = cgroup_cpu_percent("");
	struct topology topology;

	if (topology_read(&topology, NULL)) {
		find(finding, "mount /sys and /proc", "cannot read the CPUs: %s", topology.why);
		return;
	}
	if (percent && percent < 100 * topology.count)
		find(finding,
		     "limit CPUs by cpuset (AllowedCPUs=) rather than by quota (CPUQuota=)",
		     "a quota of %u%% on %u CPUs can stall every scheduler at once", percent,
		     topology.count);
	else
		find(finding, NULL, "%s", topology.why);
	topology_free(&topology);
}

static unsigned long long hard_limit(int resource)
{
	struct rlimit limit = {};

	getrlimit(resource, &limit);
	return limit.rlim_max;
}

static void check_limits(struct finding *finding)
{
	long mappings = read_number("/proc/sys/vm", "max_map_count");

	if (hard_limit(RLIMIT_AS) != RLIM_INFINITY)
		find(finding, "ulimit -v unlimited, and set memory_cap instead",
		     "the address space is limited, and the runtime reserves much that it never uses");
	else if (hard_limit(RLIMIT_NOFILE) < FILES_WANTED)
		find(finding, "raise the hard limit: ulimit -Hn as root, or LimitNOFILE=",
		     "%llu open files, and each connection takes one", hard_limit(RLIMIT_NOFILE));
	else if (hard_limit(RLIMIT_NPROC) < THREADS_WANTED)
		find(finding, "raise the hard limit: ulimit -Hu as root, or LimitNPROC=",
		     "%llu threads, for schedulers, stand-ins and clients",
		     hard_limit(RLIMIT_NPROC));
	else if (mappings >= 0 && mappings < MAPPINGS_WANTED)
		find(finding, "sysctl vm.max_map_count=1048576",
		     "%ld mappings, and the stack of a waiting handler may take two", mappings);
	else
		find(finding, NULL, "%llu open files, %ld mappings", hard_limit(RLIMIT_NOFILE),
		     mappings);
}

static bool is_administrator(void)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct data[2] = {};

	return !syscall(SYS_capget, &header, data) && data[0].effective & 1U << CAP_SYS_ADMIN;
}

static void check_bpf(struct finding *finding)
{
	if (access("/sys/kernel/btf/vmlinux", F_OK))
		find(finding, "use a kernel with CONFIG_DEBUG_INFO_BTF",
		     "the kernel has no BTF, which \"perch trace\" needs");
	else if (access("/sys/bus/event_source/devices/uprobe", F_OK))
		find(finding, "use a kernel with CONFIG_UPROBE_EVENTS",
		     "the kernel has no uprobes, which \"perch trace\" needs");
	else if (!is_administrator())
		find(finding, "run \"perch trace\" as root; the daemon needs no privilege",
		     "this user may not attach probes");
	else
		find(finding, NULL, "BTF and uprobes are there, and this user may attach probes");
}

static const struct {
	const char *name;
	void (*run)(struct finding *finding);
} checks[] = {
	{ "kernel", check_kernel },
	{ "io_uring", check_io_uring },
	{ "hugepages", check_hugepages },
	{ "numa", check_numa },
	{ "quota", check_quota },
	{ "limits", check_limits },
	{ "bpf", check_bpf },
};

static int run_doctor(struct cli *cli)
{
	int code = 0;

	for (size_t i = 0; i < ARRAY_SIZE(checks); i++) {
		struct finding finding = {};
		const char *status;

		checks[i].run(&finding);
		status = finding.fatal ? "fail" : finding.remedy ? "warn" : "ok";
		code |= finding.fatal;
		if (cli->json) {
			code |= cli_print_json(json_pack(
				"{ss, ss, ss, ss?}", "check", checks[i].name, "status", status,
				"finding", finding.text, "remedy", finding.remedy));
			continue;
		}
		printf("%-4s  %-9s  %s\n", status, checks[i].name, finding.text);
		if (finding.remedy)
			printf("%17sremedy: %s\n", "", finding.remedy);
	}
	return code;
}

const struct command doctor_command = {
	.name = "doctor",
	.summary = "check this host, and give the remedy for each shortfall",
	.details = "It needs no daemon, and judges the limits of the shell that runs it.\n"
		   "It fails only where Perch cannot run; a warning means that it falls back.",
	.run = run_doctor,
};
