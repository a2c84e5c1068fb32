/*
 * Whose code a thread is in. The runtime may share an object with its host, so the build gives its
 * code sections of their own.
 */
#include "actor/inspect/blame.h"

#include <dlfcn.h>
#include <gnu/lib-names.h>
#include <sys/auxv.h>

#include <perch/info.h>

#include "os/compiler.h"

#define LINKER_SYMBOL extern const char __attribute__((weak, visibility("hidden")))

LINKER_SYMBOL __start_perch_text[], __stop_perch_text[];
LINKER_SYMBOL __start_perch_text_cold[], __stop_perch_text_cold[];

enum conduct {
	UNKNOWN,
	ALLOCATES, /* it may hold the heap's lock, or have found the heap damaged */
	LOCK_FREE, /* itself; it may call one that allocates */
	ABORTS, /* having dropped every lock, so that a signal handler may jump out of it */
	ASSERTS,
	WAITS,
};

/* The functions of the C library that matter, as a module calls them. */
static struct {
	const char *name;
	enum conduct conduct;
	uintptr_t address;
} functions[] = {
#define ALL(conduct, a, b, c, d)                                 \
	{ a, conduct, 0 }, { b, conduct, 0 }, { c, conduct, 0 }, \
	{                                                        \
		d, conduct, 0                                    \
	}
	ALL(ALLOCATES, "malloc", "calloc", "realloc", "free"),
	ALL(ALLOCATES, "posix_memalign", "aligned_alloc", "malloc_usable_size", "malloc_trim"),
	ALL(LOCK_FREE, "snprintf", "sprintf", "__snprintf_chk", "__sprintf_chk"),
	ALL(LOCK_FREE, "asprintf", "__asprintf_chk", "sscanf", "__isoc99_sscanf"),
	ALL(LOCK_FREE, "atoi", "atol", "atoll", "strtod"),
	ALL(LOCK_FREE, "strdup", "strndup", "strtok_r", "strsep"),
	ALL(LOCK_FREE, "memmem", "strcasestr", "qsort", "qsort_r"),
	ALL(ABORTS, "abort", "raise", "__stack_chk_fail", "__chk_fail"),
#undef ALL
	{ "__assert_fail", ASSERTS, 0 },
	{ "pthread_mutex_lock", WAITS, 0 },
	{ "pthread_spin_lock", WAITS, 0 },
};

static struct range {
	uintptr_t start, end;
} system_objects[4], sanitizer;

static struct range object_at(void *address)
{
	struct dl_find_object found;

	if (!address || _dl_find_object(address, &found))
		return (struct range){};
	return (struct range){ (uintptr_t)found.dlfo_map_start, (uintptr_t)found.dlfo_map_end };
}

void blame_prepare(void)
{
	void *libc = dlopen(LIBC_SO, RTLD_NOW | RTLD_NOLOAD);

	for (size_t i = 0; i < ARRAY_SIZE(functions); i++)
		functions[i].address = (uintptr_t)dlsym(libc, functions[i].name);
	system_objects[0] = object_at(dlsym(libc, "abort"));
	system_objects[1] = object_at(dlsym(RTLD_DEFAULT, "malloc"));
	system_objects[2] = object_at((void *)getauxval(AT_BASE));
	system_objects[3] = object_at((void *)getauxval(AT_SYSINFO_EHDR));
	sanitizer = object_at(dlsym(RTLD_DEFAULT, "__sanitizer_print_stack_trace"));
	if (libc)
		dlclose(libc);
}

static bool within(uintptr_t pc, uintptr_t start, uintptr_t end)
{
	return pc - start < end - start;
}

enum zone blame_zone(uintptr_t pc)
{
	if (within(pc, (uintptr_t)__start_perch_text, (uintptr_t)__stop_perch_text) ||
	    within(pc, (uintptr_t)__start_perch_text_cold, (uintptr_t)__stop_perch_text_cold))
		return ZONE_RUNTIME;
	if (within(pc, sanitizer.start, sanitizer.end))
		return ZONE_SANITIZER;
	for (size_t i = 0; i < ARRAY_SIZE(system_objects); i++)
		if (within(pc, system_objects[i].start, system_objects[i].end))
			return ZONE_SYSTEM;
	return ZONE_USER;
}

static enum zone zone_of(const struct backtrace *trace, unsigned int frame)
{
	return blame_zone(trace->frames[frame].pc);
}

static enum conduct conduct_of(const struct backtrace *trace, unsigned int frame)
{
	for (size_t i = 0; i < ARRAY_SIZE(functions); i++)
		if (functions[i].address && functions[i].address == trace->frames[frame].function)
			return functions[i].conduct;
	return UNKNOWN;
}

unsigned int blame_user_frame(const struct backtrace *trace)
{
	unsigned int frame = 0;

	while (frame < trace->count && zone_of(trace, frame) != ZONE_USER)
		frame++;
	return frame;
}

void blame_trim(struct backtrace *trace)
{
	unsigned int count = trace->count;

	while (count && zone_of(trace, count - 1) == ZONE_RUNTIME)
		count--;
	trace->count = count ?: trace->count;
}

static unsigned int system_depth(const struct backtrace *trace)
{
	unsigned int depth = 0;

	while (depth < trace->count && zone_of(trace, depth) == ZONE_SYSTEM)
		depth++;
	return depth;
}

/* Of the function through which a module has entered the C library, if that is where it is. */
static enum conduct entry_conduct(const struct backtrace *trace)
{
	unsigned int depth = system_depth(trace);

	if (!depth || depth == trace->count || zone_of(trace, depth) == ZONE_RUNTIME)
		return UNKNOWN;
	return conduct_of(trace, depth - 1);
}

bool blame_fault_is_harmless(const struct backtrace *trace)
{
	unsigned int depth = system_depth(trace);

	for (unsigned int frame = 0; frame < depth; frame++)
		if (conduct_of(trace, frame) == ALLOCATES)
			return false;
	/* One frame deep are memcpy() and its kin, whose variants have no names to go by. */
	if (depth <= 1 || depth == trace->count)
		return depth < trace->count;
	/* vsnprintf() leaves no frame to know it by. */
	if (trace->frames[depth].function == (uintptr_t)perch_log)
		return true;
	return conduct_of(trace, depth - 1) == LOCK_FREE || entry_conduct(trace) == ABORTS ||
	       entry_conduct(trace) == ASSERTS;
}

bool blame_is_assertion(const struct backtrace *trace)
{
	return entry_conduct(trace) == ASSERTS;
}

bool blame_is_endless_wait(const struct backtrace *trace)
{
	return entry_conduct(trace) == WAITS;
}
