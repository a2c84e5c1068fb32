/* What the BPF programs know of the kernel. The offsets of fields are found when they are loaded. */
#ifndef BPF_KERNEL_H
#define BPF_KERNEL_H

#include <stdbool.h>

#include <linux/bpf.h>
#include <linux/ptrace.h>

#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

#define TASK_RUNNING 0

struct task_struct {
	int pid, tgid;
	char comm[16];
} __attribute__((preserve_access_index));

/* The kernel lets only programs with a GPL-compatible licence read its structs. */
char LICENSE[] SEC("license") = "Dual BSD/GPL";

#endif
