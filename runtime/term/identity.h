/* Pids, references, ports and funs, in the fields that other nodes know them by. */
#ifndef TERM_IDENTITY_H
#define TERM_IDENTITY_H

#include "term/term.h"

#define TERM_IDENTITY_MAX_WORDS 5

/*
 * A pid has two words (id, serial), a port two (low, high) and a reference up to five, the least
 * significant first. Boxed, these fields are immediates in this order.
 */
struct term_identity {
	enum perch_kind kind; /* REMOTE_PID, REMOTE_REF or PORT, even for a local one */
	perch_term node;
	uint32_t creation;
	size_t count;
	uint32_t words[TERM_IDENTITY_MAX_WORDS];
};

void term_identity_of(perch_term term, struct term_identity *identity);

/* An immediate if this node could have made it, and otherwise boxed. */
perch_term term_from_identity(struct perch_heap *heap, const struct term_identity *identity);

/* The words of PERCH_KIND_EXPORT after its header. */
enum {
	EXPORT_MODULE = 1,
	EXPORT_FUNCTION,
	EXPORT_ARITY,
	EXPORT_END
};

/* The words of PERCH_KIND_CLOSURE after its header. */
enum {
	CLOSURE_MODULE = 1,
	CLOSURE_INDEX,
	CLOSURE_OLD_UNIQ,
	CLOSURE_OLD_INDEX,
	CLOSURE_ARITY,
	CLOSURE_UNIQ, /* four words of 32 bits */
	CLOSURE_PID = CLOSURE_UNIQ + 4,
	CLOSURE_FREE, /* the captured variables, to the end */
};

/* PERCH_NONE unless given two atoms and an arity up to 255. */
perch_term term_export_fun(struct perch_heap *heap, perch_term module, perch_term function,
			   perch_term arity);

#endif
