/*
 * Control requests, one on each line, to a runtime with the actor "echo", whose pid is ?E, and the
 * table t, or ?T; the connection itself is ?S. Each gets an answer that can be sent, and no error
 * is put down to a lack of memory.
 */
#include <stdio.h>

#include <perch/table.h>

#include "actor/supervise/workload.h"
#include "control/frame.h"
#include "control/request.h"
#include "fuzz/script.h"

/* Listings grow with what earlier requests have made, so the number of requests is bounded. */
#define REQUESTS_MAX 64
#define KILL_WAIT_MS 20

MOCK(int, frame_write, int fd, perch_term term)
{
	CHECK(perch_match(term, "{more, _}") && perch_encoded_size(term) > 0);
	return 0;
}

MOCK(perch_term, control_reload, struct control_request *request)
{
	return PERCH_OK;
}

MOCK(perch_term, control_shutdown, struct control_request *request)
{
	return PERCH_OK;
}

MOCK(int, workload_start, struct perch_actor *self, const struct workload_spec *spec,
     struct workload_status *started, char why[MODULE_WHY_MAX])
{
	snprintf(why, MODULE_WHY_MAX, "%.100s is no module", spec->module);
	return -ENOEXEC;
}

MOCK(int, perch_load, struct perch_actor *self, const char *file, struct perch_load_result *result)
{
	snprintf(result->why, sizeof(result->why), "%.100s is no module", file);
	return -ENOEXEC;
}

MOCK(int, perch_table_save, struct perch_actor *self, perch_term table, const char *path,
     uint64_t *rows)
{
	*rows = 0;
	return path[0] == '/' ? 0 : -ENOENT;
}

MOCK(int, perch_table_load, struct perch_actor *self, const char *path,
     const struct perch_table_options *options, perch_term *table, const char **why)
{
	*why = "not a saved table";
	return -EBADMSG;
}

/* A kill waits for its victim, and an attached thread never ends. */
MOCK(perch_term, perch_receive_if, struct perch_actor *self, int64_t timeout_ms,
     bool (*accept)(perch_term message, void *context), void *context)
{
	return __real_perch_receive_if(self, min(timeout_ms, (int64_t)KILL_WAIT_MS), accept,
				       context);
}

static void check_answer(perch_term answer)
{
	const char *text;
	size_t size;

	CHECK(perch_encoded_size(answer) > 0);
	if (perch_match(answer, "{ok, _}"))
		return;
	CHECK(perch_match(answer, "{error, ~b}", &text, &size));
	CHECK(size && !perch_match(answer, "{error, <<\"the daemon is out of memory\">>}"));
}

static void run(struct perch_heap *heap, struct fuzz_bytes input)
{
	struct control_request request = { .self = fuzz_attach(), .fd = -1 };
	struct perch_actor *self = request.self;
	perch_term message, table;

	script_bind('E', fuzz_spawn_echo(self, "echo"));
	CHECK(!perch_table_new(
		self, PERCH_TABLE_OPTIONS(.name = PERCH_ATOM("t"), .flags = PERCH_TABLE_NAMED),
		&table));
	CHECK(!perch_table_insert(self, table, perch_format(self, "[{a, 1}, {b, 2}]")));
	script_bind('S', perch_self(self));
	script_bind('T', table);
	for (int i = 0; i < REQUESTS_MAX && (message = script_next(heap, &input)); i++)
		check_answer(control_dispatch(&request, message));
	fuzz_detach(self);
}

const struct fuzz_target fuzz_target = { "control_request", FUZZ_SCRIPT, run };
