/* Joins a daemon's probes to the kernel's scheduler tracepoints. Both use CLOCK_MONOTONIC. */
#include "kernel.h"

#include <bpf/usdt.bpf.h>

#include "trace.h"

#define THREADS_MAX 4096

/* The loader sizes these for the daemon's schedulers. */
#define HASH_MAP(name, key_type, value_type)     \
	struct {                                 \
		__uint(type, BPF_MAP_TYPE_HASH); \
		__type(key, key_type);           \
		__type(value, value_type);       \
	} name SEC(".maps")

HASH_MAP(wake_latency, struct wake_key, struct summary);
HASH_MAP(queue_delay, struct queue_key, struct summary);
HASH_MAP(lock_wait, struct lock_key, struct summary);
HASH_MAP(lock_hold, struct lock_key, struct summary);
HASH_MAP(preemption, struct preemption_key, struct summary);
HASH_MAP(buckets, struct bucket_key, __u64);

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct trace_drops);
} dropped SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
} events SEC(".maps");

struct thread {
	__u32 scheduler; /* the last that it was seen to hold */
	__u64 woken_at, on_cpu_at;
	__u64 preempted_at;
	/* Of the tasks that have had its CPU since, the one with the longest turn. */
	__u64 rival_ns;
	char rival[TRACE_COMM_SIZE];
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, THREADS_MAX);
	__type(key, int);
	__type(value, struct thread);
} threads SEC(".maps");

struct cpu {
	int victim; /* the scheduler's thread that was preempted here, or 0 */
	__u64 switched_at;
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct cpu);
} cpus SEC(".maps");

const volatile bool timeline;
bool stopped;

/* The loader's number is wrong in a pid namespace, so the first probe to fire sets it again. */
int daemon_pid;
/* The thread that each scheduler's probes last fired on. */
int holders[TRACE_MAX_SCHEDULERS];

static __always_inline void *only_entry(void *map)
{
	__u32 zero = 0;

	return bpf_map_lookup_elem(map, &zero);
}

static __always_inline void *find_or_add(void *map, const void *key)
{
	static const struct summary zeroes;
	void *value = bpf_map_lookup_elem(map, key);

	_Static_assert(sizeof(zeroes) >= sizeof(struct thread), "it must cover every value");
	if (value)
		return value;
	bpf_map_update_elem(map, key, &zeroes, BPF_NOEXIST);
	return bpf_map_lookup_elem(map, key);
}

/* Global, so that the verifier follows its branches once and not for each caller. */
__noinline __u32 find_bucket(__u64 ns)
{
	return bucket_of(ns);
}

static __always_inline __u64 *range_of(struct summary *summary, __u64 ns)
{
	if (ns < 1000)
		return &summary->under_1us;
	if (ns < 10000)
		return &summary->under_10us;
	if (ns < 100000)
		return &summary->under_100us;
	if (ns < 1000000)
		return &summary->under_1ms;
	if (ns < 10000000)
		return &summary->under_10ms;
	return ns < 100000000 ? &summary->under_100ms : &summary->longer;
}

static __always_inline void record(void *map, struct bucket_key *key, __u64 ns)
{
	struct trace_drops *drops;
	struct summary *summary;
	__u64 *bucket;

	if (stopped)
		return;
	summary = find_or_add(map, &key->series);
	key->bucket = find_bucket(ns);
	bucket = summary ? find_or_add(&buckets, key) : NULL;
	if (!summary || !bucket) {
		drops = only_entry(&dropped);
		if (drops)
			__sync_fetch_and_add(&drops->samples, 1);
		return;
	}
	__sync_fetch_and_add(bucket, 1);
	__sync_fetch_and_add(&summary->count, 1);
	__sync_fetch_and_add(&summary->total_ns, ns);
	__sync_fetch_and_add(range_of(summary, ns), 1);
	/* Only the threads that are no scheduler share a summary, and can race here. */
	if (ns > summary->max_ns)
		summary->max_ns = ns;
}

static __always_inline struct event *begin_event(enum event_kind kind, int scheduler, __u64 at_ns,
						 __u64 duration_ns)
{
	struct trace_drops *drops;
	struct event *event;

	if (!timeline || stopped)
		return NULL;
	event = bpf_ringbuf_reserve(&events, sizeof(*event), 0);
	if (!event) {
		drops = only_entry(&dropped);
		if (drops)
			__sync_fetch_and_add(&drops->events, 1);
		return NULL;
	}
	event->kind = kind;
	event->scheduler = scheduler;
	event->at_ns = at_ns;
	event->duration_ns = duration_ns;
	return event;
}

/* The reader comes by the clock: waking it would disturb what is being watched. */
static __always_inline void end_event(struct event *event)
{
	if (event)
		bpf_ringbuf_submit(event, BPF_RB_NO_WAKEUP);
}

static __always_inline void end_with_numbers(struct event *event, __u32 other, __u32 count)
{
	if (event) {
		event->other = other;
		event->count = count;
	}
	end_event(event);
}

static __always_inline void end_with_names(struct event *event, const char *module,
					   const char *name)
{
	if (event) {
		bpf_probe_read_user_str(event->module, sizeof(event->module), module);
		bpf_probe_read_user_str(event->name, sizeof(event->name), name);
	}
	end_event(event);
}

/* Notes that the calling thread holds @scheduler. */
static __always_inline struct thread *meet(__u64 scheduler)
{
	__u64 ids = bpf_get_current_pid_tgid();
	int tid = (int)ids;
	struct thread *thread = find_or_add(&threads, &tid);

	barrier_var(scheduler);
	if (!thread || scheduler >= TRACE_MAX_SCHEDULERS)
		return NULL;
	if (holders[scheduler] != tid) {
		holders[scheduler] = tid;
		daemon_pid = (int)(ids >> 32);
	}
	thread->scheduler = scheduler;
	return thread;
}

SEC("tp_btf/sched_waking")
int BPF_PROG(on_waking, struct task_struct *task)
{
	struct thread *thread;
	int tid;

	if (task->tgid != daemon_pid)
		return 0;
	tid = task->pid;
	thread = find_or_add(&threads, &tid);
	if (thread)
		thread->woken_at = bpf_ktime_get_ns();
	return 0;
}

static __always_inline void weigh_rival(struct cpu *cpu, struct task_struct *rival, __u64 now)
{
	struct thread *victim = bpf_map_lookup_elem(&threads, &cpu->victim);

	if (!victim || !victim->preempted_at) {
		cpu->victim = 0;
	} else if (now - cpu->switched_at > victim->rival_ns) {
		victim->rival_ns = now - cpu->switched_at;
		bpf_probe_read_kernel_str(victim->rival, sizeof(victim->rival), rival->comm);
	}
}

static __always_inline void note_preempted(struct cpu *cpu, int tid, struct task_struct *rival,
					   __u64 now)
{
	struct thread *thread = bpf_map_lookup_elem(&threads, &tid);

	if (!thread || holders[thread->scheduler % TRACE_MAX_SCHEDULERS] != tid)
		return;
	thread->preempted_at = now;
	thread->rival_ns = 0;
	bpf_probe_read_kernel_str(thread->rival, sizeof(thread->rival), rival->comm);
	cpu->victim = tid;
}

static __always_inline void note_on_cpu(int tid, __u64 now)
{
	struct thread *thread = bpf_map_lookup_elem(&threads, &tid);
	struct bucket_key key = { .metric = PREEMPTION };
	struct event *event;
	__u64 since;

	if (!thread)
		return;
	if (thread->on_cpu_at < thread->woken_at)
		thread->on_cpu_at = now;
	since = thread->preempted_at;
	if (!since)
		return;
	thread->preempted_at = 0;
	key.series.scheduler = thread->scheduler;
	bpf_probe_read_kernel_str(key.series.preemption.by, TRACE_COMM_SIZE, thread->rival);
	record(&preemption, &key, now - since);
	event = begin_event(EVENT_PREEMPTED, thread->scheduler, since, now - since);
	if (event)
		__builtin_memcpy(event->name, thread->rival, TRACE_COMM_SIZE);
	end_event(event);
}

SEC("tp_btf/sched_switch")
int BPF_PROG(on_switch, bool preempt, struct task_struct *prev, struct task_struct *next,
	     unsigned int prev_state)
{
	bool leaves = prev->tgid == daemon_pid, enters = next->tgid == daemon_pid;
	struct cpu *cpu = only_entry(&cpus);
	__u64 now;

	if (!cpu || !(cpu->victim || leaves || enters))
		return 0;
	now = bpf_ktime_get_ns();
	if (cpu->victim)
		weigh_rival(cpu, prev, now);
	cpu->switched_at = now;
	if (leaves && (preempt || prev_state == TASK_RUNNING))
		note_preempted(cpu, prev->pid, next, now);
	if (enters)
		note_on_cpu(next->pid, now);
	return 0;
}

static __noinline void record_stage(int scheduler, enum wake_stage stage, __u64 ns)
{
	struct bucket_key key = { .metric = WAKE_LATENCY };

	key.series.wake = (struct wake_key){ scheduler, stage };
	record(&wake_latency, &key, ns);
}

SEC("usdt")
int BPF_USDT(on_resume, __u32 scheduler, __u64 idle_at, __u64 requested_at, __u64 running_at)
{
	struct thread *thread = meet(scheduler);
	__u64 woken_at, on_cpu_at, began;

	if (!thread)
		return 0;
	woken_at = thread->woken_at;
	on_cpu_at = thread->on_cpu_at;
	/* Otherwise the work came before the thread had left its CPU. */
	if (woken_at < idle_at || !woken_at || on_cpu_at < woken_at || running_at < on_cpu_at)
		return 0;
	/* A timer or I/O makes no request, and one that comes after those is not the cause. */
	began = requested_at && requested_at <= woken_at ? requested_at : woken_at;
	if (began == requested_at)
		record_stage(scheduler, REQUEST_TO_WAKEUP, woken_at - began);
	record_stage(scheduler, WAKEUP_TO_CPU, on_cpu_at - woken_at);
	record_stage(scheduler, CPU_TO_ACTOR, running_at - on_cpu_at);
	record_stage(scheduler, WHOLE_WAKE, running_at - began);
	end_event(begin_event(EVENT_WAKE, scheduler, began, running_at - began));
	return 0;
}

SEC("usdt")
int BPF_USDT(on_queue_delay, __u32 scheduler, __u64 delay_ns)
{
	struct bucket_key key = { .metric = QUEUE_DELAY };

	meet(scheduler);
	key.series.scheduler = scheduler;
	record(&queue_delay, &key, delay_ns);
	return 0;
}

SEC("usdt")
int BPF_USDT(on_lock_wait, int class, int scheduler, __u64 ns)
{
	struct bucket_key key = { .metric = LOCK_WAIT };

	key.series.lock = (struct lock_key){ scheduler, class };
	record(&lock_wait, &key, ns);
	end_with_numbers(begin_event(EVENT_LOCK_WAIT, scheduler, bpf_ktime_get_ns() - ns, ns),
			 class, 1);
	return 0;
}

SEC("usdt")
int BPF_USDT(on_lock_hold, int class, int scheduler, __u64 ns)
{
	struct bucket_key key = { .metric = LOCK_HOLD };

	key.series.lock = (struct lock_key){ scheduler, class };
	record(&lock_hold, &key, ns);
	return 0;
}

/* The rest are attached only for a timeline. */

SEC("usdt")
int BPF_USDT(on_round, int scheduler, __u64 at_ns, const char *module, const char *name)
{
	end_with_names(begin_event(EVENT_ROUND, scheduler, at_ns, 0), module, name);
	return 0;
}

SEC("usdt")
int BPF_USDT(on_idle, int scheduler, __u64 at_ns)
{
	end_event(begin_event(EVENT_IDLE, scheduler, at_ns, 0));
	return 0;
}

SEC("usdt")
int BPF_USDT(on_steal, int scheduler, int thief)
{
	end_with_numbers(begin_event(EVENT_STEAL, scheduler, bpf_ktime_get_ns(), 0), thief, 1);
	return 0;
}

SEC("usdt")
int BPF_USDT(on_migrate, int scheduler, int to, int count)
{
	end_with_numbers(begin_event(EVENT_MIGRATE, scheduler, bpf_ktime_get_ns(), 0), to, count);
	return 0;
}

SEC("usdt")
int BPF_USDT(on_stand_in, int scheduler, __u64 since, const char *module, const char *name)
{
	end_with_names(begin_event(EVENT_STAND_IN, scheduler, since, bpf_ktime_get_ns() - since),
		       module, name);
	return 0;
}
