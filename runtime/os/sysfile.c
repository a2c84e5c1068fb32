/* Reading the kernel's text files, whose size is known only at their end. */
#include "os/sysfile.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

char *sysfile_read(const char *folder, const char *name)
{
	char path[PATH_MAX], *text = NULL;
	size_t capacity = 0;
	FILE *file;

	if (snprintf(path, sizeof(path), "%s/%s", folder, name) >= (int)sizeof(path))
		return NULL;
	file = fopen(path, "re");
	if (!file)
		return NULL;
	if (getdelim(&text, &capacity, '\0', file) < 0) {
		free(text);
		text = NULL;
	}
	fclose(file);
	return text;
}
