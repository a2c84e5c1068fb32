/* What the fuzz targets share. A finding ends the process, under libFuzzer and in a test alike. */
#ifndef TESTS_FUZZ_FUZZ_H
#define TESTS_FUZZ_FUZZ_H

#include <stdlib.h>
#include <string.h>

#include <perch/perch.h>

#include "os/compiler.h"

#define FUZZ_PATIENCE_MS 30000

struct fuzz_bytes {
	const char *data;
	size_t size;
};

enum fuzz_syntax {
	FUZZ_BYTES,
	FUZZ_SCRIPT, /* see script.h */
};

struct fuzz_target {
	const char *name;
	enum fuzz_syntax syntax;
	/* Whatever it leaves in the arena, but for terms on @heap, is a leak. */
	void (*run)(struct perch_heap *heap, struct fuzz_bytes input);
};

/* Each program defines it. */
extern const struct fuzz_target fuzz_target;

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

void fuzz_fail(const char *file, int line, const char *condition) __noreturn;

#define CHECK(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))

/* Defines what the linker puts in place of a function that the Kbuild lists. */
#define MOCK(type, name, ...)                      \
	typeof(name) __wrap_##name, __real_##name; \
	type __wrap_##name(__VA_ARGS__)

/* Takes the next line off @input, and returns it without its ending. */
struct fuzz_bytes fuzz_take_line(struct fuzz_bytes *input);

/* A copy from malloc() with nothing to spare, so that ASan sees a read past its end. */
char *fuzz_copy(struct fuzz_bytes bytes);

/* The external format of a term, in a binary on @heap. */
struct fuzz_bytes fuzz_encode(struct perch_heap *heap, perch_term term);

/* Checks that a term comes back the same from the external format, and from text. */
void fuzz_check_round_trips(struct perch_heap *heap, perch_term term);

/* Leaks show only once the runtime has stopped, but starting it costs more than most inputs do. */
extern unsigned int fuzz_inputs_per_runtime;
void fuzz_stop_runtime(void);

/* Joins a runtime that has no other actor and no table, and leaves it so again. */
struct perch_actor *fuzz_attach(void);
void fuzz_detach(struct perch_actor *self);

/* Spawns an actor of that name, which answers a call with its request. */
perch_term fuzz_spawn_echo(struct perch_actor *self, const char *name);

#endif
