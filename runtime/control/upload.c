/* Modules that come over the control socket. */
#include "control/upload.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void remove_copy(struct upload *upload)
{
	unlink(upload->file);
	*strrchr(upload->file, '/') = '\0';
	rmdir(upload->file);
}

/* A module is named after its file, so the copy has the same name, in a folder of its own. */
static int write_copy(struct upload *upload, perch_term contents)
{
	size_t size = perch_binary_size(contents), used;
	bool written;
	FILE *out;
	int err;

	used = snprintf(upload->file, PATH_MAX, "%.3000s/perch-XXXXXX",
			secure_getenv("TMPDIR") ?: "/tmp");
	if (!mkdtemp(upload->file))
		return -errno;
	snprintf(upload->file + used, PATH_MAX - used, "/%.255s", basename(upload->given));
	out = fopen(upload->file, "wxe");
	written = out && fwrite(perch_binary_data(contents), 1, size, out) == size;
	if (out && !fclose(out) && written)
		return 0;
	err = -errno;
	remove_copy(upload);
	return err;
}

perch_term upload_begin(struct control_request *request, struct upload *upload)
{
	perch_term contents = control_argument(request, "contents");
	int err;

	if (!control_text(control_argument(request, "module"), upload->given, PATH_MAX))
		return control_fail(request, "the module's path is too long");
	memcpy(upload->file, upload->given, PATH_MAX);
	if (!contents)
		return upload->given[0] == '/' && access(upload->given, R_OK) ?
			       PERCH_ATOM("unreadable") :
			       PERCH_OK;
	err = write_copy(upload, contents);
	return err ? control_fail(request, "cannot keep a copy of %s: %s", upload->given,
				  strerror(-err)) :
		     PERCH_OK;
}

void upload_end(struct control_request *request, struct upload *upload, const char *why)
{
	const char *mention = why ? strstr(why, upload->file) : NULL;

	if (mention)
		control_fail(request, "%.*s%s%s", (int)(mention - why), why, upload->given,
			     mention + strlen(upload->file));
	else if (why)
		control_fail(request, "%s", why);
	if (strcmp(upload->file, upload->given))
		remove_copy(upload);
}
