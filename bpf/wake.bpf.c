/* For "perch wake": how long the kernel takes from waking one thread to running it. */
#include "kernel.h"

#define DELAYS_MAX 16384

int sleeper;
__u64 woken_at;
/* The loader clears @count, and reads as many of @delays_ns as there are. */
__u64 count;
__u64 delays_ns[DELAYS_MAX];

/* The sleeper runs this itself: in a pid namespace it does not know its number in the kernel. */
SEC("raw_tp")
int introduce(void *context)
{
	sleeper = (int)bpf_get_current_pid_tgid();
	woken_at = 0;
	return 0;
}

SEC("tp_btf/sched_waking")
int BPF_PROG(on_waking, struct task_struct *task)
{
	if (task->pid == sleeper)
		woken_at = bpf_ktime_get_ns();
	return 0;
}

SEC("tp_btf/sched_switch")
int BPF_PROG(on_switch, bool preempt, struct task_struct *prev, struct task_struct *next)
{
	/* A wake-up that catches the thread still on its CPU is followed by no switch to it. */
	if (prev->pid == sleeper)
		woken_at = 0;
	if (next->pid == sleeper && woken_at) {
		delays_ns[count++ % DELAYS_MAX] = bpf_ktime_get_ns() - woken_at;
		woken_at = 0;
	}
	return 0;
}
