/* Modules: shared objects of behaviours, which can be replaced while their actors run. */
#ifndef PERCH_MODULE_H
#define PERCH_MODULE_H

#include <perch/actor.h>

/**
 * perch_find_behaviour() - A behaviour of a loaded module, to spawn.
 * @module: the module's name
 * @name: the behaviour's, or NULL for the module's main one
 *
 * Return: a handle that lasts until the runtime stops and always spawns the newest version, or
 * NULL. Its callbacks are not filled in.
 */
PERCH_API const struct perch_behaviour *perch_find_behaviour(const char *module, const char *name);

/**
 * struct perch_load_result - What perch_load() did.
 * @size: sizeof(struct perch_load_result), set by the caller
 * @module: the module's name, an atom
 * @generation: 1 for a first load, and one more for each upgrade
 * @moved: actors that now run the new version
 * @remaining: actors that are still inside a handler of an older one
 * @why: after a failure, the cause in one line
 */
struct perch_load_result {
	size_t size;
	perch_term module;
	uint64_t generation;
	uint64_t moved;
	uint64_t remaining;
	char why[512];
};

/**
 * perch_load() - Load a module or, if it is loaded, move its actors to this version of it.
 * @self: an attached thread
 * @file: a path, or a name to look for in the search path
 * @result: filled in, unless NULL
 *
 * After a failure the old version goes on serving, with every actor's state as it was.
 *
 * Return: 0; -ENOEXEC for a file that is no module of this ABI; -ECANCELED if an actor could not be
 * moved; -EPERM for any other @self; -EMLINK with 64 versions in use; or why the file is unreadable.
 */
PERCH_API int perch_load(struct perch_actor *self, const char *file,
			 struct perch_load_result *result);

#endif
