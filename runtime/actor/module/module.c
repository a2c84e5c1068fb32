/* The table of modules, and the succession of each one's versions. */
#include "actor/module/module.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "actor/module/lineage.h"
#include "actor/module/path.h"

#define VERSIONS_MAX 64

struct handle {
	struct perch_behaviour behaviour;
	const struct perch_behaviour *_Atomic newest; /* thread progress keeps it mapped */
	struct handle *next;
	char name[];
};

/*
 * Finding a behaviour takes no lock. The acquires in that pair with the releases that add a module
 * or a handle, or commit a version, each of which is whole by then.
 */
struct module {
	perch_term name;
	struct perch_module placeholder; /* the version of its handles, superseded for ever */
	struct handle *_Atomic handles, *_Atomic main;
	struct perch_module *newest, *superseded;
};

static struct {
	struct mutex loading; /* held throughout a load; guards @folders */
	struct mutex sweeping; /* so that a sweep returns only when what was unused is unmapped */
	struct mutex lock; /* held briefly; guards each module's versions */
	char *folders;
	struct module *all[MODULE_MAX]; /* read without a lock, up to @count */
	_Atomic unsigned int count;
} modules;

int module_set_path(const char *folders)
{
	char *copy = strdup(folders);

	if (!copy)
		return -ENOMEM;
	mutex_lock(&modules.loading, LOCK_MODULE);
	free(modules.folders);
	modules.folders = copy;
	mutex_unlock(&modules.loading, LOCK_MODULE);
	return 0;
}

static struct module *find_module(const char *name)
{
	perch_term atom = perch_atom_existing(name, strlen(name));

	for (unsigned int i = 0; i < load_acquire(&modules.count); i++)
		if (modules.all[i]->name == atom)
			return modules.all[i];
	return NULL;
}

static struct handle *find_handle(struct module *module, const char *name)
{
	struct handle *handle = load_acquire(&module->handles);

	while (handle && strcmp(handle->name, name))
		handle = handle->next;
	return handle;
}

const struct perch_behaviour *perch_find_behaviour(const char *module_name, const char *name)
{
	struct module *module = find_module(module_name);
	struct handle *handle;

	if (!module)
		return NULL;
	handle = name ? find_handle(module, name) : load_acquire(&module->main);
	return handle && load_relaxed(&handle->newest) ? &handle->behaviour : NULL;
}

const struct perch_behaviour *lineage_handle(const struct perch_behaviour *behaviour)
{
	if (!behaviour->module)
		return behaviour;
	return &find_handle(behaviour->module->module, behaviour->name)->behaviour;
}

static const struct perch_behaviour *successor(const struct perch_behaviour *behaviour)
{
	struct handle *handle = find_handle(behaviour->module->module, behaviour->name);

	/* Old code may go on spawning what its successor has dropped. */
	return load_acquire(&handle->newest) ?: behaviour == &handle->behaviour ? NULL : behaviour;
}

static int add_module(struct perch_module *version, char *why)
{
	unsigned int count = load_relaxed(&modules.count);
	perch_term name = perch_atom(version->name);
	struct module *module;

	if (!name)
		return module_explain(-EINVAL, why, "%s: its name cannot be an atom: %s",
				      version->path, strerror(errno));
	if (count == MODULE_MAX)
		return module_explain(-EMLINK, why, "%d modules are loaded already", MODULE_MAX);
	module = calloc(1, sizeof(*module));
	if (!module)
		return module_explain(-ENOMEM, why, "cannot load %s: out of memory", version->path);
	module->name = name;
	module->placeholder.module = module;
	module->placeholder.superseded = true;
	module->placeholder.successor = successor;
	modules.all[count] = module;
	store_release(&modules.count, count + 1);
	version->module = module;
	return 0;
}

static int add_handle(struct module *module, const char *name)
{
	struct handle *handle = calloc(1, sizeof(*handle) + strlen(name) + 1);

	if (!handle)
		return -ENOMEM;
	handle->behaviour = (struct perch_behaviour){ .size = sizeof(handle->behaviour),
						      .name = strcpy(handle->name, name),
						      .module = &module->placeholder };
	handle->next = load_relaxed(&module->handles);
	store_release(&module->handles, handle);
	return 0;
}

static void describe(struct module *module, struct module_status *status)
{
	*status = (struct module_status){ .name = module->name };
	mutex_lock(&modules.lock, LOCK_MODULE);
	if (module->newest) {
		status->generation = module->newest->generation;
		status->versions = 1;
		status->actors = version_count_users(module->newest);
		strcpy(status->path, module->newest->path);
	}
	for (struct perch_module *old = module->superseded; old; old = old->older) {
		status->versions++;
		status->actors += version_count_users(old);
	}
	mutex_unlock(&modules.lock, LOCK_MODULE);
}

bool module_status(unsigned int index, struct module_status *status)
{
	if (index >= load_acquire(&modules.count))
		return false;
	describe(modules.all[index], status);
	return true;
}

/* Does all that can fail in making @version the next of @module, or of a new one for NULL. */
static int enrol(struct perch_module *version, struct module *module, char *why)
{
	struct module_status status;
	int err;

	version->module = module;
	version->successor = successor;
	err = module ? 0 : add_module(version, why);
	if (err)
		return err;
	describe(version->module, &status);
	if (status.versions >= VERSIONS_MAX)
		return module_explain(-EMLINK, why, "%d versions of %s are still in use",
				      VERSIONS_MAX, perch_atom_name(status.name, NULL));
	version->generation = status.generation + 1;
	snprintf(version->name, sizeof(version->name), "%s", perch_atom_name(status.name, NULL));
	for (size_t i = 0; i < version->export_count; i++) {
		const char *name = version->exports[i].behaviour->name;

		if (!find_handle(version->module, name) && add_handle(version->module, name))
			return module_explain(-ENOMEM, why, "cannot load %s: out of memory",
					      version->path);
	}
	return 0;
}

static void supersede(struct perch_module *version)
{
	store_release(&version->superseded, true);
	version->grace = progress_start();
	version->older = version->module->superseded;
	version->module->superseded = version;
	warden_rouse();
}

void lineage_commit(struct perch_module *version)
{
	struct module *module = version->module;

	for (struct handle *handle = load_relaxed(&module->handles); handle; handle = handle->next)
		store_release(&handle->newest, version_behaviour(version, handle->name));
	store_release(&module->main, find_handle(module, version->main->name));
	mutex_lock(&modules.lock, LOCK_MODULE);
	if (module->newest)
		supersede(module->newest);
	module->newest = version;
	mutex_unlock(&modules.lock, LOCK_MODULE);
}

void lineage_reject(struct perch_module *version)
{
	mutex_lock(&modules.lock, LOCK_MODULE);
	supersede(version);
	mutex_unlock(&modules.lock, LOCK_MODULE);
}

static int begin(const char *file, struct perch_module **version, char *why)
{
	char name[MODULE_NAME_MAX];
	int err = module_name_after(file, name, why) ?:
			  module_open_file(modules.folders, file, name, NULL, version, why);

	if (err)
		return err;
	/* So that counter-2.so replaces counter. */
	err = enrol(*version, find_module(name) ?: find_module((*version)->main->name), why);
	if (err)
		version_close(*version);
	return err;
}

int lineage_begin(const char *file, struct perch_module **version, char why[MODULE_WHY_MAX])
{
	int err;

	mutex_lock(&modules.loading, LOCK_MODULE);
	err = begin(file, version, why);
	if (err)
		lineage_end();
	return err;
}

void lineage_end(void)
{
	mutex_unlock(&modules.loading, LOCK_MODULE);
}

uint64_t lineage_laggards(const struct perch_module *version)
{
	uint64_t count = 0;

	mutex_lock(&modules.lock, LOCK_MODULE);
	for (struct perch_module *old = version->module->superseded; old; old = old->older)
		count += version_count_users(old);
	mutex_unlock(&modules.lock, LOCK_MODULE);
	return count;
}

static int require(const char *file, const char *name, char *why)
{
	struct module *module = find_module(name);
	struct perch_module *version, *loaded = module ? module->newest : NULL;
	int err;

	if (loaded && !module_is_path(file))
		return 0;
	err = module_open_file(modules.folders, file, name, loaded, &version, why);
	if (err)
		return err == -EALREADY ? 0 : err;
	if (loaded && version_count_users(loaded))
		err = module_explain(-EEXIST, why,
				     "module %s is running other code than %s: load that first",
				     name, file);
	else
		err = enrol(version, module, why);
	if (err)
		version_close(version);
	else
		lineage_commit(version);
	return err;
}

int module_require(const char *file, perch_term *name, const struct perch_behaviour **main,
		   char why[MODULE_WHY_MAX])
{
	char text[MODULE_NAME_MAX];
	int err = module_name_after(file, text, why);

	if (err)
		return err;
	mutex_lock(&modules.loading, LOCK_MODULE);
	err = require(file, text, why);
	if (!err) {
		*name = perch_atom(text);
		*main = perch_find_behaviour(text, NULL);
	}
	mutex_unlock(&modules.loading, LOCK_MODULE);
	return err;
}

/* Moves the versions of @module that can be unloaded to *@unused. Returns whether to look again. */
static bool take_unused(struct module *module, struct perch_module **unused)
{
	struct perch_module **link = &module->superseded, *version;
	bool again = false;

	while ((version = *link)) {
		bool settled = progress_reached(version->grace);

		again |= !settled;
		/* In this order: only a user pins a version. */
		if (!settled || version_count_users(version) || atomic_load(&version->pins)) {
			link = &version->older;
			continue;
		}
		*link = version->older;
		version->older = *unused;
		*unused = version;
	}
	return again;
}

static void close_list(struct perch_module *version)
{
	for (struct perch_module *older; version; version = older) {
		older = version->older;
		version_close(version);
	}
}

bool module_sweep(void)
{
	struct perch_module *unused = NULL;
	bool again = false;

	mutex_lock(&modules.sweeping, LOCK_MODULE);
	mutex_lock(&modules.lock, LOCK_MODULE);
	for (unsigned int i = 0; i < load_acquire(&modules.count); i++)
		again |= take_unused(modules.all[i], &unused);
	mutex_unlock(&modules.lock, LOCK_MODULE);
	close_list(unused);
	mutex_unlock(&modules.sweeping, LOCK_MODULE);
	return again;
}

void module_unload_all(void)
{
	for (unsigned int i = atomic_exchange(&modules.count, 0); i--;) {
		struct module *module = modules.all[i];
		struct handle *handle = load_relaxed(&module->handles), *following;

		close_list(module->newest);
		close_list(module->superseded);
		for (; handle; handle = following) {
			following = handle->next;
			free(handle);
		}
		free(module);
	}
}
