/*
 * Requests on the control socket. To add one, write a handler, and give it a line in
 * CONTROL_REQUESTS.
 *
 * A handler runs on its connection's own thread, which is attached as @self: it may block, and use
 * the public API. Its terms are freed once it has answered.
 */
#ifndef CONTROL_REQUEST_H
#define CONTROL_REQUEST_H

#include <perch/perch.h>

#include "os/compiler.h"

#define CONTROL_ERROR_MAX 1024
#define CONTROL_NAME_MAX 1024
#define PS_ROWS_MAX 100000

struct control_request {
	struct perch_actor *self;
	perch_term arguments; /* a map; the handler must check whatever it takes from there */
	int fd;
	bool last; /* the connection ends with this request */
	char error[CONTROL_ERROR_MAX];
};

/* Returns the answer, or PERCH_NONE: from control_fail(), or else for lack of memory. */
typedef perch_term control_handler(struct control_request *request);

/* X(name) has {name, Arguments} answered by control_name(). */
/* clang-format off */
#define CONTROL_REQUESTS(X) \
	X(call)             \
	X(info)             \
	X(kill)             \
	X(load)             \
	X(metrics)          \
	X(modules)          \
	X(ps)               \
	X(reload)           \
	X(schedulers)       \
	X(send)             \
	X(share)            \
	X(shutdown)         \
	X(start)            \
	X(status)           \
	X(stop)             \
	X(table_drop)       \
	X(table_dump)       \
	X(table_load)       \
	X(table_ls)         \
	X(table_new)        \
	X(table_save)       \
	X(workloads)        \
	/* end */
/* clang-format on */

#define CONTROL_DECLARE(name) control_handler control_##name;
CONTROL_REQUESTS(CONTROL_DECLARE)

/* The argument under the atom @key, a string literal, or PERCH_NONE. */
#define control_argument(request, key) perch_map_get((request)->arguments, PERCH_ATOM(key))

/* Sets the one-line cause that the user sees, and returns PERCH_NONE. */
perch_term control_fail(struct control_request *request, const char *format, ...) __printf(2, 3);

/* control_fail() for arguments that "perch" would never send. */
perch_term control_malformed(struct control_request *request);

/* Copies a binary as a C string. False for any other term, a NUL inside, or too little room. */
bool control_text(perch_term binary, char *text, size_t size);

/* The pid for the argument "actor", the text of a name or a pid; else control_fail(). */
perch_term control_actor(struct control_request *request);

/* Sends part of a long answer ahead. Returns 0, or an error after control_fail(). */
int control_more(struct control_request *request, perch_term part);

/* Runs the handler for @message, which may be any term, and returns {ok, _} or {error, _}. */
perch_term control_dispatch(struct control_request *request, perch_term message);

/* Makes the atoms of every request: its name, and those in the arguments that handlers read. */
void control_intern_requests(void);

#endif
