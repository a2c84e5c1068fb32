/* Makes one allocation of this process fail, and keeps a list of what the C library has lent. */
#ifndef TESTS_STARVE_INJECT_H
#define TESTS_STARVE_INJECT_H

#include <stdatomic.h>

#include "os/backtrace.h"

#define CHAINS_MAX (1 << 16)

/* Shared by the processes that hold trials. */
struct injection {
	/* Either fail the @nth allocation, or the first whose innermost @depth callers are new. */
	unsigned long nth;
	unsigned int depth;
	unsigned int streak; /* so many more fail right after it */
	_Atomic uint64_t chains[CHAINS_MAX]; /* hashes of those that are not */

	/* Of the current trial. */
	_Atomic unsigned long count;
	_Atomic bool dealt;
	struct backtrace failed;
	_Atomic unsigned int followers;
};

void inject_start(struct injection *injection);
void inject_stop(void);

/* While @spared, the calling thread's allocations succeed, and are not counted. */
void inject_spare(bool spared);

/* Takes all that is held now off the list. */
void inject_forget(void);

/* Stores the places that made the blocks and mappings still held, each once. Returns how many. */
size_t inject_holders(uintptr_t *places, size_t room);

#endif
