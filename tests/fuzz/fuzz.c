/* Running one input, and the checks that several targets make. */
#include "fuzz/fuzz.h"

#include <stdio.h>

#include <perch/table.h>

#include "actor/fault/crash.h"
#include "actor/system.h"
#include "mem/alloc.h"
#include "os/log.h"

unsigned int fuzz_inputs_per_runtime = 1;

static unsigned int inputs_served; /* by the runtime; 0 while it is stopped */

void fuzz_fail(const char *file, int line, const char *condition)
{
	fprintf(stderr, "%s:%d: check failed: %s\n", file, line, condition);
	abort();
}

static void check_log_line(const struct log_entry *entry)
{
	for (const char *at = entry->text; *at; at++)
		CHECK((unsigned char)*at >= ' ' && *at != 0x7f);
}

void fuzz_stop_runtime(void)
{
	CHECK(!inputs_served || !perch_runtime_stop());
	inputs_served = 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static size_t live_bytes;
	struct perch_heap *heap;

	if (!inputs_served)
		live_bytes = mem_live_bytes();
	heap = perch_heap_new();
	CHECK(heap);
	log_set_sink(check_log_line);
	fuzz_target.run(heap, (struct fuzz_bytes){ (const char *)data, size });
	perch_heap_free(heap);
	if (inputs_served == fuzz_inputs_per_runtime)
		fuzz_stop_runtime();
	CHECK(inputs_served || mem_live_bytes() == live_bytes);
	return 0;
}

struct fuzz_bytes fuzz_take_line(struct fuzz_bytes *input)
{
	const char *ending = memchr(input->data, '\n', input->size);
	struct fuzz_bytes line = { input->data,
				   ending ? (size_t)(ending - input->data) : input->size };

	input->data += line.size + !!ending;
	input->size -= line.size + !!ending;
	return line;
}

char *fuzz_copy(struct fuzz_bytes bytes)
{
	char *copy = malloc(bytes.size);

	CHECK(copy);
	return memcpy(copy, bytes.data, bytes.size);
}

struct fuzz_bytes fuzz_encode(struct perch_heap *heap, perch_term term)
{
	ssize_t size = perch_encoded_size(term);
	void *data;

	CHECK(size > 0 && perch_binary_new(heap, size, &data));
	CHECK(perch_encode(term, data, size) == size);
	return (struct fuzz_bytes){ data, size };
}

static void check_same(perch_term term, perch_term copy)
{
	CHECK(perch_equal(term, copy));
	CHECK(!perch_compare(term, copy));
	CHECK(perch_hash(term, 1) == perch_hash(copy, 1));
}

void fuzz_check_round_trips(struct perch_heap *heap, perch_term term)
{
	struct fuzz_bytes bytes = fuzz_encode(heap, term);
	char *text = perch_print_alloc(term, 0), brief[32];
	perch_term copy;
	int err;

	CHECK(perch_decode(heap, bytes.data, bytes.size, &copy, NULL) == (ssize_t)bytes.size);
	check_same(term, copy);
	CHECK(text);
	err = perch_parse(heap, text, strlen(text), &copy, NULL);
	/* A closure has no text that parses. */
	CHECK(!err || strstr(text, "#Fun<"));
	if (!err)
		check_same(term, copy);
	perch_print(term, brief, sizeof(brief));
	CHECK(strlen(text) >= sizeof(brief) ? strstr(brief, "...") != NULL : !strcmp(brief, text));
	free(text);
}

/* The runtime would take a fault in its own actors for their crash, and carry on. */
MOCK(void, crash_trap_signals, void)
{
}

MOCK(void, crash_release_signals, void)
{
}

struct perch_actor *fuzz_attach(void)
{
	static const struct perch_options options = { .size = sizeof(options),
						      .schedulers = 1,
						      .pinning = PERCH_PIN_NEVER,
						      .wait = PERCH_WAIT_PARK,
						      .pages = "4k",
						      .io = "epoll",
						      .max_actors = 4096,
						      .max_stand_ins = -1 };
	struct perch_actor *self;

	if (!inputs_served++)
		CHECK(!perch_runtime_start(&options));
	CHECK(!perch_attach(&self));
	return self;
}

void fuzz_detach(struct perch_actor *self)
{
	perch_term tables, table;

	CHECK(!perch_table_all(self, &tables));
	perch_list_for_each(table, tables)
		perch_table_drop(self, table);
	perch_detach(self);
	CHECK(!actor_system_end_all(FUZZ_PATIENCE_MS));
	atomic_store(&actor_system_closing, false);
}

static perch_term echo_call(struct perch_actor *self, perch_term request)
{
	return request;
}

PERCH_BEHAVIOUR(echo, .call = echo_call);

perch_term fuzz_spawn_echo(struct perch_actor *self, const char *name)
{
	perch_term pid;

	CHECK(!perch_spawn_with(self, &echo, PERCH_NIL,
				PERCH_SPAWN_OPTIONS(.name = perch_atom(name)), &pid));
	return pid;
}
