/* From what a user calls a module, a path or a bare name, to its file. */
#include "actor/module/path.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

bool module_is_path(const char *file)
{
	size_t length = strlen(file);

	return strchr(file, '/') || (length > 3 && !strcmp(file + length - 3, ".so"));
}

int module_name_after(const char *file, char name[MODULE_NAME_MAX], char *why)
{
	const char *base = basename(file);
	size_t length = strlen(base) - (module_is_path(base) ? 3 : 0);

	if (length >= MODULE_NAME_MAX)
		return module_explain(-ENAMETOOLONG, why,
				      "a module's name has at most %d bytes: %s",
				      MODULE_NAME_MAX - 1, base);
	snprintf(name, MODULE_NAME_MAX, "%.*s", (int)length, base);
	return 0;
}

static int search(const char *folders, const char *name, char path[PATH_MAX], char *why)
{
	for (const char *folder = folders ?: ""; *folder; folder += *folder == ':') {
		int length = (int)strcspn(folder, ":");

		if (length &&
		    snprintf(path, PATH_MAX, "%.*s/%s.so", length, folder, name) < PATH_MAX &&
		    !access(path, F_OK))
			return 0;
		folder += length;
	}
	return module_explain(-ENOENT, why, "no module named %s in %s", name,
			      folders ?: "an empty search path");
}

int module_open_file(const char *folders, const char *file, const char *name,
		     const struct perch_module *unless, struct perch_module **version, char *why)
{
	char path[PATH_MAX];

	if (module_is_path(file))
		return version_open(file, name, unless, version, why);
	return search(folders, name, path, why) ?: version_open(path, name, unless, version, why);
}
