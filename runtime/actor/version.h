/* One version of a module: a private copy of its file, mapped, and a count of who runs in it. */
#ifndef ACTOR_VERSION_H
#define ACTOR_VERSION_H

#include "actor/module.h"
#include "actor/warden.h"
#include "sched/sched.h"

/* Written by one scheduler. Both only grow, so a sum that reads @went first is never too low. */
struct version_users {
	_Atomic uint64_t came, went;
} __cacheline_aligned;

/* What struct perch_behaviour knows as its module. */
struct perch_module {
	_Atomic bool superseded;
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
	uint64_t
		grace; /* once thread progress has reached this, no spawn takes it for the newest */
	_Atomic unsigned int pins; /* backtraces that are yet to be symbolised */
};

/*
 * Copies and maps the file at @path, unless it has the contents of @unless, which may be NULL: that
 * gives -EALREADY. Other errors as for perch_load(), with the cause in @why.
 */
int version_open(const char *path, const char *name, const struct perch_module *unless,
		 struct perch_module **version, char why[MODULE_WHY_MAX]);
void version_close(struct perch_module *version);

/* NULL if it has none of that name. */
const struct perch_behaviour *version_behaviour(const struct perch_module *version,
						const char *name);

uint64_t version_count_users(const struct perch_module *version);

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

/* Formats a cause into the MODULE_WHY_MAX bytes at @why, and returns @err. */
int module_explain(int err, char *why, const char *format, ...) __printf(3, 4);

#endif
