/* Whether this host and user allow tracing. */
#include "host.h"

#include <bpf/libbpf.h>
#include <linux/capability.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool is_capable(int capability)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = { 0 };

	syscall(SYS_capget, &header, sets);
	return sets[CAP_TO_INDEX(capability)].effective & CAP_TO_MASK(capability);
}

const char *host_obstacle(bool probes)
{
	/* CAP_SYS_ADMIN includes the other two, and recent kernels want it for uprobes. */
	if (probes && !is_capable(CAP_SYS_ADMIN))
		return "tracing needs CAP_BPF, CAP_PERFMON and CAP_SYS_ADMIN: run it with sudo, or "
		       "use \"perch top\" and \"perch metrics\", which need no privilege";
	if (!is_capable(CAP_SYS_ADMIN) && !(is_capable(CAP_BPF) && is_capable(CAP_PERFMON)))
		return "tracing needs CAP_BPF and CAP_PERFMON: run it with sudo";
	if (access("/sys/kernel/btf/vmlinux", R_OK))
		return "/sys/kernel/btf/vmlinux is missing: tracing needs a kernel built with "
		       "CONFIG_DEBUG_INFO_BTF, such as Debian's";
	if (probes && access("/sys/bus/event_source/devices/uprobe", F_OK))
		return "the kernel has no uprobes: tracing needs one built with "
		       "CONFIG_UPROBE_EVENTS, such as Debian's";
	return NULL;
}

static int print_warning(enum libbpf_print_level level, const char *format, va_list args)
{
	return level == LIBBPF_DEBUG ? 0 : vfprintf(stderr, format, args);
}

void host_set_verbose(bool verbose)
{
	libbpf_set_print(verbose ? print_warning : NULL);
}
