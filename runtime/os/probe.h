/* USDT probe points, under the provider name "perch". A detached probe is one nop. */
#ifndef OS_PROBE_H
#define OS_PROBE_H

#define _SDT_HAS_SEMAPHORES 1
#define SDT_USE_VARIADIC 1
/* Constants and registers only: tracers cannot read indexed or thread-local memory operands. */
#define STAP_SDT_ARG_CONSTRAINT nr
#include <sys/sdt.h>

/*
 * Every file that fires a probe declares it at file scope. This defines the probe's semaphore,
 * which the kernel raises while a tracer is attached; it is weak so that files can share it.
 */
#define PROBE_DECLARE(name)                              \
	volatile unsigned short perch_##name##_semaphore \
		__attribute__((weak, used, section(".probes"), visibility("hidden")))

/* Guards work that only a tracer needs, such as reading the clock. */
#define probe_enabled(name) __builtin_expect(perch_##name##_semaphore != 0, 0)

/* probe(name, arguments...): up to 12 integers or pointers. A hit costs microseconds. */
#ifdef __CHECKER__
#define probe(...) ((void)0) /* sparse lacks the builtins behind the real one */
#else
#define probe(...) STAP_PROBEV(perch, __VA_ARGS__)
#endif

#endif
