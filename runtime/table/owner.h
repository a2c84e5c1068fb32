/* The ties between tables and actors: ownership, inheritance and fixation. */
#ifndef TABLE_OWNER_H
#define TABLE_OWNER_H

#include "table/catalog.h"

/* Returns 0 or -EINVAL. */
int table_check_options(const struct perch_table_options *options);

/*
 * Makes a table of @store for the actor @owner, which may be on another scheduler, or gone. It
 * takes over the store, even if it fails. Returns 0, -EEXIST, -EAGAIN, -E2BIG or -ENOMEM.
 */
int table_create(struct sched *sched, const struct perch_table_options *options,
		 struct store *store, perch_term owner, perch_term *id);

struct actor_resource;

/* The memory of the table that @resource is the deed of, or 0. For the holder's scheduler. */
size_t table_deed_bytes(struct actor_resource *resource);

/*
 * Keeps a table past the end of its owner, who may write to it until then, so that a host can save
 * all of it. table_end_detention() then drops it, unless it is permanent or has a new owner.
 */
void table_detain(struct perch_actor *self, perch_term handle);
void table_end_detention(struct perch_actor *self, perch_term handle);

#endif
