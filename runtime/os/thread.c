/* Starting and placing the runtime's own threads. */
#include "os/thread.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>

#include "os/compiler.h"

#define THREAD_MAX_CPUS 8192

static cpu_set_t process_cpus[THREAD_MAX_CPUS / CPU_SETSIZE];
static _Atomic bool process_cpus_known;

void thread_note_affinity(void)
{
	store_release(&process_cpus_known,
		      !sched_getaffinity(0, sizeof(process_cpus), process_cpus));
}

int thread_pin(int tid, int cpu)
{
	cpu_set_t one[ARRAY_SIZE(process_cpus)];
	const cpu_set_t *cpus = process_cpus;

	if (cpu >= 0) {
		CPU_ZERO_S(sizeof(one), one);
		CPU_SET_S(cpu, sizeof(one), one);
		cpus = one;
	}
	return sched_setaffinity(tid, sizeof(one), cpus) ? -errno : 0;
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
	if (load_acquire(&process_cpus_known))
		pthread_attr_setaffinity_np(&attr, sizeof(process_cpus), process_cpus);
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
