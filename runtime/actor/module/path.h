/* Finding a module's file. An error leaves its cause in the MODULE_WHY_MAX bytes at @why. */
#ifndef ACTOR_MODULE_PATH_H
#define ACTOR_MODULE_PATH_H

#include "actor/module/load.h"

/* As opposed to a bare name. */
bool module_is_path(const char *file);

/* The name of the module in @file. Returns 0 or -ENAMETOOLONG. */
int module_name_after(const char *file, char name[MODULE_NAME_MAX], char *why);

/* version_open(), for which a bare name is looked for in @folders, which may be NULL. */
int module_open_file(const char *folders, const char *file, const char *name,
		     const struct perch_module *unless, struct perch_module **version, char *why);

#endif
