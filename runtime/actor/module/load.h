/* Making a version of a module from its file, which is copied and then mapped. */
#ifndef ACTOR_MODULE_LOAD_H
#define ACTOR_MODULE_LOAD_H

#include "actor/module/module.h"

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

#endif
