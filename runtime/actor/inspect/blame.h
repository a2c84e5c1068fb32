/* Whose code a thread is in, and whether its frames can be dropped. Safe in a signal handler. */
#ifndef ACTOR_INSPECT_BLAME_H
#define ACTOR_INSPECT_BLAME_H

#include "os/backtrace.h"

enum zone {
	ZONE_USER, /* a module, the host program, or any library of theirs */
	ZONE_RUNTIME,
	ZONE_SYSTEM, /* the C library, the loader and the allocator, which take locks */
	ZONE_SANITIZER, /* with the rest of the program, if it is linked into that */
};

void blame_prepare(void);
enum zone blame_zone(uintptr_t pc);

/* The innermost frame of ZONE_USER, or trace->count. */
unsigned int blame_user_frame(const struct backtrace *trace);

/* Drops the outer frames, which only show the scheduler. */
void blame_trim(struct backtrace *trace);

/* For a trace that ends in a fault: whether the C library holds no lock and is not damaged. */
bool blame_fault_is_harmless(const struct backtrace *trace);

/* Whether it is a module's failed assert(). */
bool blame_is_assertion(const struct backtrace *trace);

/* Whether a module's call of the C library waits there in a way that no signal would end. */
bool blame_is_endless_wait(const struct backtrace *trace);

#endif
