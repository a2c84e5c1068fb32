/*
 * The file of a module that a request names. A hardened daemon cannot read its users' folders, so
 * it then answers ``unreadable``, and the request comes again with the file's contents.
 */
#ifndef CONTROL_UPLOAD_H
#define CONTROL_UPLOAD_H

#include <limits.h>

#include "control/request.h"

struct upload {
	char given[PATH_MAX]; /* the argument "module" */
	char file[PATH_MAX]; /* what to load: the same, or a copy of the argument "contents" */
};

/* Returns PERCH_OK, after which upload_end() is due; or else the request's answer. */
perch_term upload_begin(struct control_request *request, struct upload *upload);

/* Removes the copy. With a cause in @why, it does control_fail() in the user's own terms. */
void upload_end(struct control_request *request, struct upload *upload, const char *why);

#endif
