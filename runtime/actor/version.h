/*
 * One version of a module's code. Spawns and exits keep count of who runs in it; module/ makes,
 * supersedes and unloads it.
 */
#ifndef ACTOR_VERSION_H
#define ACTOR_VERSION_H

#include <perch/module.h>

#include "actor/warden.h"
#include "sched/sched.h"

#define MODULE_NAME_MAX 64

/* Written by one scheduler. Both only grow, so a sum that reads @went first is never too low. */
struct version_users {
	_Atomic uint64_t came, went;
} __cacheline_aligned;

/* What struct perch_behaviour knows as its module. */
struct perch_module {
	_Atomic bool superseded;
	const struct perch_behaviour *(*successor)(const struct perch_behaviour *behaviour);
	struct version_users *users; /* for each scheduler */
	struct module *module;
	uint64_t generation;

	int fd;
	size_t file_bytes;
	void *library;
	const struct perch_export *exports;
	size_t export_count;
	const struct perch_behaviour *main;
	char name[MODULE_NAME_MAX];
	char path[256];

	struct perch_module *older; /* in its module's list of superseded ones */
	uint64_t grace; /* the thread progress after which no spawn takes it for the newest */
	_Atomic unsigned int pins; /* backtraces that are yet to be symbolised */
};

/* What a spawn of @behaviour runs: NULL for a handle whose behaviour the module no longer has. */
static inline const struct perch_behaviour *version_newest(const struct perch_behaviour *behaviour)
{
	/* Pairs with the release in lineage_commit(). */
	if (behaviour->module && unlikely(load_acquire(&behaviour->module->superseded)))
		return behaviour->module->successor(behaviour);
	return behaviour;
}

/* Count an actor of @behaviour in and out, on whichever schedulers. */
static inline void version_enter(struct sched *sched, const struct perch_behaviour *behaviour)
{
	if (behaviour->module)
		counter_add(&behaviour->module->users[sched->id].came, 1);
}

static inline void version_leave(struct sched *sched, const struct perch_behaviour *behaviour)
{
	struct perch_module *version = behaviour->module;
	_Atomic uint64_t *went;
	bool superseded;

	if (!version)
		return;
	went = &version->users[sched->id].went;
	superseded = load_relaxed(&version->superseded);
	/* Pairs with version_count_users(). From here on the version may be gone. */
	store_release(went, load_relaxed(went) + 1);
	if (unlikely(superseded))
		warden_rouse();
}

static inline uint64_t version_count_users(const struct perch_module *version)
{
	uint64_t went = 0, came = 0;

	for (unsigned int id = 0; id < load_acquire(&sched_pool.created); id++)
		went += load_acquire(&version->users[id].went);
	for (unsigned int id = 0; id < load_acquire(&sched_pool.created); id++)
		came += load_relaxed(&version->users[id].came);
	return came - went;
}

#endif
