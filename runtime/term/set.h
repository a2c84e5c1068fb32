/* A set of addresses in insertion order, each with a value. Large ones spill to malloc(). */
#ifndef TERM_SET_H
#define TERM_SET_H

#include "os/compiler.h"

#define TERM_SET_LOCAL 16

struct term_set_entry {
	uintptr_t key;
	size_t value;
};

/* It points into itself, so it cannot be moved. */
struct term_set {
	struct term_set_entry *entries;
	uint32_t *slots; /* open addressing, entry number + 1; NULL while the entries are @local */
	size_t count, capacity;
	struct term_set_entry local[TERM_SET_LOCAL];
};

static inline void term_set_init(struct term_set *set)
{
	set->entries = set->local;
	set->slots = NULL;
	set->count = 0;
	set->capacity = TERM_SET_LOCAL;
}

void term_set_free(struct term_set *set);
struct term_set_entry *term_set_find(const struct term_set *set, uintptr_t key);

/* Makes room for @more entries, which may move the others. False without memory. */
bool term_set_reserve(struct term_set *set, size_t more);

/* Adds a key that is not there, into reserved room. */
void term_set_add(struct term_set *set, uintptr_t key, size_t value);

/* Removes the newest entry, which stays readable until the next is added. */
const struct term_set_entry *term_set_pop(struct term_set *set);

#endif
