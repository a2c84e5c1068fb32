/* Starting and placing the runtime's own threads. */
#include "os/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <stdio.h>
#include <string.h>

#include "os/clock.h"
#include "os/compiler.h"

#define THREAD_MAX_CPUS 8192

static cpu_set_t runtime_cpus[THREAD_MAX_CPUS / CPU_SETSIZE];
static _Atomic bool runtime_cpus_known;

void thread_set_cpus(const struct topology *topology)
{
	CPU_ZERO_S(sizeof(runtime_cpus), runtime_cpus);
	for (unsigned int i = 0; i < topology->count; i++)
		CPU_SET_S(topology->cpus[i].cpu, sizeof(runtime_cpus), runtime_cpus);
	/* Pairs with the acquire in thread_start(). */
	store_release(&runtime_cpus_known, true);
}

int thread_pin(int tid, int cpu)
{
	cpu_set_t one[ARRAY_SIZE(runtime_cpus)];
	const cpu_set_t *cpus = runtime_cpus;

	if (cpu >= 0) {
		CPU_ZERO_S(sizeof(one), one);
		CPU_SET_S(cpu, sizeof(one), one);
		cpus = one;
	}
	return sched_setaffinity(tid, sizeof(one), cpus) ? -errno : 0;
}

void thread_set_slice(int tid, uint64_t ns)
{
	/* The kernel's first struct sched_attr, whose header clashes with the C library's. */
	struct {
		uint32_t size, policy;
		uint64_t flags;
		int32_t nice;
		uint32_t priority;
		uint64_t runtime, deadline, period;
	} attr = {};

	if (syscall(SYS_sched_getattr, tid, &attr, sizeof(attr), 0) || attr.policy != SCHED_OTHER)
		return;
	attr.runtime = ns;
	syscall(SYS_sched_setattr, tid, &attr, 0);
}

int thread_start(pthread_t *thread, const char *name, void *(*body)(void *), void *argument)
{
	static const int faults[] = { SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP, SIGSYS };
	sigset_t blocked, before;
	pthread_attr_t attr;
	int err;

	sigfillset(&blocked);
	for (size_t i = 0; i < ARRAY_SIZE(faults); i++)
		sigdelset(&blocked, faults[i]);
	pthread_attr_init(&attr);
	if (load_acquire(&runtime_cpus_known))
		pthread_attr_setaffinity_np(&attr, sizeof(runtime_cpus), runtime_cpus);
	pthread_sigmask(SIG_SETMASK, &blocked, &before);
	err = pthread_create(thread, &attr, body, argument);
	/* The cpuset may have changed under us; then any CPU will do. */
	if (err == EINVAL)
		err = pthread_create(thread, NULL, body, argument);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	pthread_attr_destroy(&attr);
	if (err)
		return -err;
	pthread_setname_np(*thread, name);
	return 0;
}

uint64_t thread_cpu_ns(pthread_t thread)
{
	struct timespec spent;
	clockid_t clock;

	if (pthread_getcpuclockid(thread, &clock) || clock_gettime(clock, &spent))
		return 0;
	return spent.tv_sec * NSEC_PER_SEC + spent.tv_nsec;
}

/* It takes no lock and no memory, either of which the thread in question might hold. */
bool thread_is_runnable(int tid)
{
	char text[64] = "";
	const char *name_end;
	int fd;

	snprintf(text, sizeof(text), "/proc/self/task/%d/stat", tid);
	fd = open(text, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return false;
	name_end = read(fd, text, sizeof(text) - 1) > 0 ? strrchr(text, ')') : NULL;
	close(fd);
	return name_end && !strncmp(name_end, ") R", 3);
}
