/* The cap on the memory of the whole runtime. */
#ifndef ACTOR_FAULT_CAP_H
#define ACTOR_FAULT_CAP_H

#include "actor/exit.h"

/* The bytes that a resource of another folder's holds, or 0. Set before the schedulers start. */
extern size_t (*cap_weigh_resource)(struct actor_resource *resource);

/*
 * For the warden. Past the cap, ends the actors that hold most, with reason ``memory_cap``. Returns
 * the nanoseconds after which to call again, or -1 for when the cap is next passed.
 */
int64_t cap_enforce(void);

#endif
