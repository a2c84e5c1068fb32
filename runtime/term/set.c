/* Sets of addresses: searched linearly while small, then through an index at most half full. */
#include "term/set.h"

#include <stdlib.h>
#include <string.h>

#define SET_MAX ((size_t)1 << 31)

/* The slot that holds @key, or the empty one where it belongs. */
static uint32_t *find_slot(const struct term_set *set, uintptr_t key)
{
	size_t mask = 2 * set->capacity - 1;
	size_t at = (key * 0x9e3779b97f4a7c15ULL) >> __builtin_clzl(mask);

	while (set->slots[at] && set->entries[set->slots[at] - 1].key != key)
		at = (at + 1) & mask;
	return &set->slots[at];
}

void term_set_free(struct term_set *set)
{
	if (set->slots)
		free(set->entries);
}

struct term_set_entry *term_set_find(const struct term_set *set, uintptr_t key)
{
	if (set->slots) {
		uint32_t number = *find_slot(set, key);

		return number ? &set->entries[number - 1] : NULL;
	}
	for (size_t i = 0; i < set->count; i++)
		if (set->entries[i].key == key)
			return &set->entries[i];
	return NULL;
}

bool term_set_reserve(struct term_set *set, size_t more)
{
	size_t capacity = set->capacity;
	struct term_set_entry *entries;

	if (likely(more <= capacity - set->count))
		return true;
	if (more > SET_MAX - set->count)
		return false;
	while (capacity < set->count + more)
		capacity *= 2;
	entries = calloc(capacity, sizeof(*entries) + 2 * sizeof(*set->slots));
	if (!entries)
		return false;
	memcpy(entries, set->entries, set->count * sizeof(*entries));
	term_set_free(set);
	set->entries = entries;
	set->slots = (uint32_t *)(entries + capacity);
	set->capacity = capacity;
	for (size_t i = 0; i < set->count; i++)
		*find_slot(set, entries[i].key) = i + 1;
	return true;
}

void term_set_add(struct term_set *set, uintptr_t key, size_t value)
{
	set->entries[set->count++] = (struct term_set_entry){ key, value };
	if (set->slots)
		*find_slot(set, key) = set->count;
}

const struct term_set_entry *term_set_pop(struct term_set *set)
{
	const struct term_set_entry *entry = &set->entries[--set->count];

	/* No older key's probe sequence passes through the newest one's slot. */
	if (set->slots)
		*find_slot(set, entry->key) = 0;
	return entry;
}
