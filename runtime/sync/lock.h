/*
 * The runtime's mutex, and what it counts. There is no reader-writer lock: a reader would write
 * a shared line, so read-mostly data is protected by thread progress instead.
 */
#ifndef SYNC_LOCK_H
#define SYNC_LOCK_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Numbers and names are seen by probes and metrics: add at the end, and never renumber. */
#define LOCK_CLASS_LIST(X)                 \
	X(LOCK_ARENA, "arena")             \
	X(LOCK_ALLOCATOR, "allocator")     \
	X(LOCK_PROGRESS, "progress")       \
	X(LOCK_ATOM, "atom")               \
	X(LOCK_SCHED, "sched")             \
	X(LOCK_ACTOR_TABLE, "actor_table") \
	X(LOCK_REGISTRY, "registry")       \
	X(LOCK_MODULE, "module")           \
	X(LOCK_TABLE_META, "table_meta")   \
	X(LOCK_TABLE_HASH, "table_hash")   \
	X(LOCK_TABLE_TREE, "table_tree")   \
	X(LOCK_ORWL, "orwl")               \
	X(LOCK_PORT, "port")               \
	X(LOCK_DIST, "dist")               \
	X(LOCK_CONTROL, "control")         \
	X(LOCK_ORWL_SETUP, "orwl_setup")

#define LOCK_CLASS_ID(id, name) id,
enum lock_class {
	LOCK_CLASS_LIST(LOCK_CLASS_ID) LOCK_CLASS_COUNT
};

#define LOCK_MAX_SCHEDULERS 1024
#define LOCK_NO_SCHEDULER (-1)

/* All zeroes is an unlocked mutex. It is not recursive, and needs no destructor. */
struct mutex {
	_Atomic uint32_t state;
};

struct lock_stats {
	uint64_t tries;
	uint64_t collisions; /* tries that had to wait */
	uint64_t wait_ns;
};

/* The class is given at each call, so that a mutex stays at four bytes. */
void mutex_lock(struct mutex *mutex, enum lock_class class);
bool mutex_trylock(struct mutex *mutex, enum lock_class class);
void mutex_unlock(struct mutex *mutex, enum lock_class class);

/* Whether the calling thread holds a mutex, or is taking one. Safe in a signal handler. */
bool mutex_any_held(void);

/* For other kinds of lock: counts a try; counts a collision and fires the lock_wait probe. */
void lock_count_try(enum lock_class class);
void lock_count_wait(enum lock_class class, uint64_t waited_ns);

/* Charges the calling thread's locking to @scheduler, or to LOCK_NO_SCHEDULER (the default). */
void lock_stats_bind(int scheduler);

/* Totals since the process began. LOCK_NO_SCHEDULER stands for all other threads together. */
struct lock_stats lock_stats_read(enum lock_class class, int scheduler);

const char *lock_class_name(enum lock_class class);

#endif
