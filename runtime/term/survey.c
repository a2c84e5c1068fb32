/* Surveys: a breadth-first list of objects, then their copies in the same order. */
#include "term/survey.h"

#include <string.h>

#include "term/binary.h"

void survey_init(struct survey *survey, const struct term_space *settled)
{
	if (settled)
		memcpy(survey->settled, settled, sizeof(survey->settled));
	else
		memset(survey->settled, 0, sizeof(survey->settled));
	term_set_init(&survey->objects);
	survey->roots = 0;
	survey->words = 0;
	survey->binaries = 0;
}

void survey_free(struct survey *survey)
{
	term_set_free(&survey->objects);
}

static bool must_move(const struct survey *survey, perch_term term)
{
	return !perch_is_immediate(term) && !term_space_holds(&survey->settled[0], term) &&
	       !term_space_holds(&survey->settled[1], term);
}

static int list_object(struct survey *survey, perch_term term)
{
	if (!term_words(term))
		return -EINVAL;
	if (term_set_find(&survey->objects, term))
		return 0;
	if (!term_set_reserve(&survey->objects, 1))
		return -ENOMEM;
	term_set_add(&survey->objects, term, survey->words);
	survey->words += term_object_words(term);
	survey->binaries += term_words(term)[0] == TERM_SHARED_HEADER;
	return 0;
}

int survey_run(struct survey *survey, perch_term *const *roots, size_t count)
{
	int error = 0;

	for (size_t i = 0; i < count && !error; i++)
		if (*roots[i] && must_move(survey, *roots[i]))
			error = list_object(survey, *roots[i]);
	survey->roots = survey->objects.count;
	for (size_t i = 0; i < survey->objects.count && !error; i++) {
		perch_term term = survey->objects.entries[i].key;
		const perch_term *words = term_words(term);
		size_t end = term_is_raw_header(words[0]) ? 0 : term_object_words(term);

		for (size_t at = 0; at < end && !error; at++)
			if (must_move(survey, words[at]))
				error = list_object(survey, words[at]);
	}
	return error;
}

static perch_term copy_of(const struct term_set_entry *entry, const perch_term *block)
{
	return (uintptr_t)(block + entry->value) + perch_tag_of(entry->key);
}

void survey_place(const struct survey *survey, perch_term *block, perch_term *const *roots,
		  size_t count)
{
	const struct term_set *objects = &survey->objects;
	size_t unseen = survey->roots;

	for (size_t i = 0; i < objects->count; i++) {
		perch_term *word = block + objects->entries[i].value;
		perch_term *end = term_copy_object(word, objects->entries[i].key);

		if (term_is_raw_header(*word))
			continue;
		for (; word < end; word++) {
			if (!must_move(survey, *word))
				continue;
			/* The first pointer to each object comes in the order of the list. */
			if (unseen < objects->count && objects->entries[unseen].key == *word)
				*word = copy_of(&objects->entries[unseen++], block);
			else
				*word = copy_of(term_set_find(objects, *word), block);
		}
	}
	for (size_t i = 0; i < count; i++) {
		const struct term_set_entry *entry = term_set_find(objects, *roots[i]);

		if (entry)
			*roots[i] = copy_of(entry, block);
	}
}
