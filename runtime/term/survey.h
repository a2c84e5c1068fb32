/*
 * Copying terms with their sharing, without writing to them: they may be read-only, or read by
 * other threads. A survey lists the objects and gives each a place; placing then cannot fail.
 */
#ifndef TERM_SURVEY_H
#define TERM_SURVEY_H

#include "term/set.h"
#include "term/term.h"

struct term_space {
	perch_term *start, *top, *end;
};

static inline bool term_space_holds(const struct term_space *space, perch_term term)
{
	return term - (uintptr_t)space->start < (uintptr_t)space->top - (uintptr_t)space->start;
}

struct survey {
	struct term_space settled[2]; /* objects in these are neither listed nor entered */
	struct term_set objects; /* each term, and the offset of its copy in words */
	size_t roots; /* how many of them are roots; these come first */
	size_t words;
	size_t binaries; /* how many are shared binaries */
};

/* @settled is two spaces, or NULL. */
void survey_init(struct survey *survey, const struct term_space *settled);
void survey_free(struct survey *survey);

/* Lists all that the roots reach. 0, -ENOMEM, or -EINVAL for PERCH_NONE below a root. */
int survey_run(struct survey *survey, perch_term *const *roots, size_t count);

/* Copies the objects into @survey->words words, and points the roots at the copies. */
void survey_place(const struct survey *survey, perch_term *block, perch_term *const *roots,
		  size_t count);

#endif
