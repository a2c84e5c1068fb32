/* Compiled patterns. They are interned by their text and last as long as the process. */
#ifndef TERM_PATTERN_H
#define TERM_PATTERN_H

#include <perch/match.h>

#include "term/term.h"

#define PATTERN_MAX_NODES 128
#define PATTERN_MAX_ARGS 12

enum pattern_use {
	PATTERN_MATCH,
	PATTERN_FORMAT
};

/* A hole's op is its letter. */
enum pattern_op {
	OP_INVALID,
	OP_LITERAL,
	OP_TUPLE,
	OP_CONS,
	OP_MAP
};

/* Nodes are in breadth-first order, so the children of each are adjacent and come after it. */
struct pattern_node {
	perch_term literal; /* for a tuple, its header */
	uint8_t op;
	uint8_t first, count; /* the children; a map has each key, then its value */
	uint8_t arg;
	/* In a quick pattern: what an element must show, and how it becomes the argument. */
	uint8_t shift;
	perch_term mask;
};

struct term_pattern {
	/* A tuple of immediates, wildcards, ~t and ~i alone, whose elements are the other nodes. */
	bool quick;
	uint8_t count;
	uint8_t hole_count;
	uint8_t holes[PATTERN_MAX_ARGS]; /* the nodes that have arguments */
	enum pattern_use use;
	uint64_t types;
	const char *text;
	const struct term_pattern *older;
	struct perch_heap *heap; /* holds the literals; read-only from now on */
	struct pattern_node nodes[];
};

/* Compiles or finds a site's pattern and caches it there. NULL without memory. */
const struct term_pattern *term_pattern_bind(struct perch_site *site, enum pattern_use use,
					     uint64_t types);

#endif
