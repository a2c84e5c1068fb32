/*
 * The loaded modules. A module is known by name until the runtime stops; its code is a series of
 * versions (actor/version.h). Upgrades are perch_load(), in <perch/module.h>.
 *
 * The functions here may block on the file system: call them from a thread of one's own.
 */
#ifndef ACTOR_MODULE_H
#define ACTOR_MODULE_H

#include <perch/module.h>

#include "actor/version.h"

/* Room for a cause, which is one line that names the file. */
#define MODULE_WHY_MAX 512
#define MODULE_MAX 1024

/* Formats a cause into the MODULE_WHY_MAX bytes at @why, and returns @err. */
int module_explain(int err, char *why, const char *format, ...) __printf(3, 4);

/* Where bare names are looked for, as NAME.so: folders separated by colons. 0 or -ENOMEM. */
int module_set_path(const char *folders);

/*
 * Makes sure that @file is loaded, and gives the handle of its main behaviour. @file is a path if
 * it has a slash or ends in ".so". A bare name that is loaded already is not looked for; a path
 * with new contents replaces a module that has no actors, and is -EEXIST for one that has.
 *
 * @name receives the module's, an atom. Errors as for perch_load(), with the cause in @why.
 */
int module_require(const char *file, perch_term *name, const struct perch_behaviour **main,
		   char why[MODULE_WHY_MAX]);

struct module_status {
	perch_term name;
	uint64_t generation;
	unsigned int versions; /* mapped now */
	uint64_t actors; /* of all of them */
	char path[256]; /* that the newest came from */
};

/* Describes the module at @index, in the order of loading. False past the last. */
bool module_status(unsigned int index, struct module_status *status);

/* Unloads the old versions in which nothing runs. Returns whether to try again in a moment. */
bool module_sweep(void);

/* Once no actor is left. */
void module_unload_all(void);

#endif
