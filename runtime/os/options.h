/* Reading an option struct that starts with its size, from a caller of any release. */
#ifndef OS_OPTIONS_H
#define OS_OPTIONS_H

#include <errno.h>
#include <string.h>

#include "os/compiler.h"

#define OPTIONS_MAX_SIZE 4096

/*
 * Fills the @size bytes at @to from @from, which may be NULL; fields that it lacks are zero.
 * Returns -EINVAL if its size is not set, or if it sets a field that this release does not know.
 */
static inline int options_copy(void *to, size_t size, const void *from)
{
	size_t given = from ? *(const size_t *)from : 0;

	memset(to, 0, size);
	if (!from)
		return 0;
	if (given < sizeof(size_t) || given > OPTIONS_MAX_SIZE)
		return -EINVAL;
	for (size_t i = size; i < given; i++)
		if (((const char *)from)[i])
			return -EINVAL;
	memcpy(to, from, min(size, given));
	return 0;
}

#endif
