/* The futex system call. */
#include "os/futex.h"

#include <errno.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "os/clock.h"

static int futex(_Atomic uint32_t *word, int op, uint32_t value, int64_t timeout_ns)
{
	struct timespec timeout = clock_timespec(timeout_ns);
	int saved = errno;
	long ret;

	ret = syscall(SYS_futex, word, op, value, timeout_ns < 0 ? NULL : &timeout, NULL, 0);
	if (ret < 0)
		ret = -errno;
	errno = saved;
	return (int)ret;
}

int futex_wait(_Atomic uint32_t *word, uint32_t expected, int64_t timeout_ns)
{
	return futex(word, FUTEX_WAIT_PRIVATE, expected, timeout_ns);
}

int futex_wake(_Atomic uint32_t *word, int count)
{
	return futex(word, FUTEX_WAKE_PRIVATE, count, -1);
}

int futex_wait_shared(_Atomic uint32_t *word, uint32_t expected, int64_t timeout_ns)
{
	return futex(word, FUTEX_WAIT, expected, timeout_ns);
}

int futex_wake_shared(_Atomic uint32_t *word, int count)
{
	return futex(word, FUTEX_WAKE, count, -1);
}
