/* Finding a request's handler, and what handlers share. */
#include "control/request.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "control/frame.h"
#include "term/term.h"

#define CONTROL_ENTRY(name) { #name, control_##name },

static const struct {
	const char *name;
	control_handler *handler;
} handlers[] = { CONTROL_REQUESTS(CONTROL_ENTRY) };

/* A request with an atom that does not exist cannot be read once the atom table is full. */
void control_intern_requests(void)
{
	static const char arguments[] =
		"actor argument cast contents key limit module name online path recent restart sort "
		"table term timeout type version mailbox memory named reductions permanent "
		"transient temporary set ordered_set bag duplicate_bag ";

	for (size_t i = 0; i < ARRAY_SIZE(handlers); i++)
		perch_atom_literal(handlers[i].name);
	term_atoms_of(arguments);
}

perch_term control_fail(struct control_request *request, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(request->error, sizeof(request->error), format, args);
	va_end(args);
	return PERCH_NONE;
}

perch_term control_malformed(struct control_request *request)
{
	return control_fail(request, "the request is malformed");
}

bool control_text(perch_term binary, char *text, size_t size)
{
	size_t length = perch_binary_size(binary);

	if (!perch_is_binary(binary) || length >= size)
		return false;
	memcpy(text, perch_binary_data(binary), length);
	text[length] = '\0';
	return strlen(text) == length;
}

perch_term control_actor(struct control_request *request)
{
	char text[CONTROL_NAME_MAX];
	perch_term pid;

	if (!control_text(control_argument(request, "actor"), text, sizeof(text)))
		return control_fail(request, "a name has at most 255 characters");
	pid = perch_whereis(perch_atom_existing(text, strlen(text)));
	if (pid)
		return pid;
	if (text[0] != '<' || perch_parse(request->self, text, strlen(text), &pid, NULL) ||
	    !perch_is_local_pid(pid))
		return control_fail(request, "no actor is named %s", text);
	return perch_alive(pid) ? pid : control_fail(request, "no actor has the pid %s", text);
}

int control_more(struct control_request *request, perch_term part)
{
	int err = frame_write(request->fd, perch_format(request->self, "{more, ~t}", part));

	if (err) {
		control_fail(request, "cannot send the answer: %s", frame_strerror(err));
		request->last = err != -EMSGSIZE && err != -ENOMEM;
	}
	return err;
}

static perch_term run_handler(struct control_request *request, perch_term message)
{
	perch_term command;

	if (!perch_match(message, "{~a, ~m}", &command, &request->arguments))
		return control_malformed(request);
	for (size_t i = 0; i < ARRAY_SIZE(handlers); i++) {
		if (!strcmp(handlers[i].name, perch_atom_name(command, NULL)))
			return handlers[i].handler(request);
	}
	return control_fail(request, "perchd " PERCH_VERSION " does not know the request %s",
			    PERCH_SHOW(command));
}

perch_term control_dispatch(struct control_request *request, perch_term message)
{
	perch_term answer;

	request->error[0] = '\0';
	answer = run_handler(request, message);
	if (answer)
		return perch_tuple(request->self, PERCH_OK, answer);
	return perch_format(request->self, "{error, ~s}",
			    request->error[0] ? request->error : "the daemon is out of memory");
}
