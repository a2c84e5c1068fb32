/* Match specifications, compiled to trees that refer to the terms they were made from. */
#ifndef TABLE_SPEC_H
#define TABLE_SPEC_H

#include "table/walk.h"

#define SPEC_DEPTH_MAX 100
#define SPEC_OPS_MAX (1u << 20)
#define SPEC_VARIABLES_MAX 1024

enum op_kind {
	/* In patterns and in expressions. */
	OP_CONSTANT,
	OP_VARIABLE,
	OP_TUPLE,
	OP_LIST, /* the elements, then the tail */
	OP_MAP, /* keys and values in turn */
	/* In patterns. */
	OP_ANY,
	OP_BIND,
	/* In expressions. */
	OP_ROW,
	OP_CALL,
	OP_ANDALSO,
	OP_ORELSE,
};

struct op {
	enum op_kind kind;
	unsigned int count;
	struct op *children;
	union {
		perch_term term;
		size_t variable;
		const struct spec_function *function;
	};
};

struct clause {
	struct op head;
	struct op guards, body; /* their children */
};

struct spec {
	struct clause *clauses;
	size_t count;
	perch_term *variables;
	struct activation *act;
	struct actor_resource resource;
	struct perch_heap heap; /* for all of the above */

	/* For one row. */
	perch_term row;
	int error; /* what fails the whole operation, where a bad argument fails only a guard */
	struct perch_heap scratch;
	perch_term scratch_buffer[64], heap_buffer[128];
};

/* One application of a function. */
struct spec_call {
	struct spec *spec;
	const perch_term *arguments;
	size_t count;
	int variant;
};

#define SPEC_ANY_ARITY (-1)

struct spec_function {
	const char *name;
	int arity;
	/* PERCH_NONE for a bad argument. It builds on spec->scratch. */
	perch_term (*apply)(const struct spec_call *call);
	int variant;
};

/* The function, or NULL. */
const struct spec_function *spec_function_named(perch_term name, size_t arity);

/* May yield. Returns 0, -EINVAL, -E2BIG or -ENOMEM; spec_free() must follow only a success. */
int spec_compile(struct spec *spec, struct activation *act, perch_term source);
void spec_free(struct spec *spec);

/* Zeroed memory that lasts as long as @spec, or NULL. */
void *spec_alloc(struct spec *spec, size_t count, size_t size);

/* They note a failure in spec->error. */
extern const struct heap_ops spec_scratch_ops;

/*
 * Gives the result for a row, or PERCH_NONE if no clause takes it. That may refer to the row, and
 * lasts until the next call. It does not yield. Returns 0, -E2BIG or -ENOMEM.
 */
int spec_run(struct spec *spec, perch_term row, perch_term *result);

/* Confines a walk that has just begun to the keys that can match. Returns 0 or -ENOMEM. */
int spec_confine(struct spec *spec, struct walk *walk);

/* Whether every result is bound to be a row with the key that was matched. */
bool spec_keeps_key(const struct spec *spec, size_t key_index);

#endif
