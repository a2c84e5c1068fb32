/*
 * Patterns: the first line is one, and the other lines are terms. Compiled, it must build and match
 * just as a plain walk over its parse does.
 */
#include "term/pattern.h"

#include "fuzz/script.h"
#include "term/parse.h"

/* The walks below recurse, so longer patterns are only compiled. */
#define WALK_MAX_BYTES 4096
#define SAMPLE_TEXT "sample"

struct hole {
	char letter;
	size_t arg; /* its first */
	perch_term sample, matched;
};

struct trial {
	struct perch_heap *heap;
	perch_term pattern; /* as parsed, with its holes */
	struct hole holes[PATTERN_MAX_ARGS];
	size_t hole_count, arg_count;
	uint64_t args[2 * PATTERN_MAX_ARGS];
	uint64_t format_types, match_types;
};

static char letter_of(perch_term hole)
{
	return (char)term_payload(hole);
}

static size_t position_of(perch_term hole)
{
	return term_payload(hole) >> 8;
}

typedef perch_term hole_fn(struct trial *trial, perch_term hole);

/* A copy of @term, with each hole replaced by what @fill gives. */
static perch_term substitute(struct trial *trial, perch_term term, hole_fn *fill)
{
	struct perch_map_iter iter = { .map = term };
	perch_term key, value, parts = PERCH_NIL, *words;

	if (term_is_hole(term))
		return fill(trial, term);
	if (perch_is_cons(term))
		return perch_cons(trial->heap, substitute(trial, perch_head(term), fill),
				  substitute(trial, perch_tail(term), fill));
	if (perch_is_map(term)) {
		parts = perch_map_from(trial->heap, &parts, 0);
		while (perch_map_next(&iter, &key, &value))
			parts = perch_map_put(trial->heap, parts, substitute(trial, key, fill),
					      substitute(trial, value, fill));
		return parts;
	}
	if (!perch_is_tuple(term))
		return term;
	words = perch_heap_alloc(trial->heap, 1 + perch_tuple_size(term));
	for (size_t i = 0; i < perch_tuple_size(term); i++)
		words[i] = substitute(trial, perch_tuple_at(term, i), fill);
	return perch_tuple_from(trial->heap, words, perch_tuple_size(term));
}

static perch_term note_hole(struct trial *trial, perch_term hole)
{
	if (letter_of(hole) != '_' && position_of(hole) < PATTERN_MAX_ARGS)
		trial->holes[position_of(hole)].letter = letter_of(hole);
	return PERCH_NIL;
}

static perch_term sample_for(struct trial *trial, perch_term hole)
{
	return letter_of(hole) == '_' ? PERCH_NIL : trial->holes[position_of(hole)].sample;
}

static void add_arg(struct trial *trial, uint64_t value, int format_type, int match_type)
{
	trial->args[trial->arg_count++] = value;
	trial->format_types = trial->format_types << 4 | format_type;
	trial->match_types = trial->match_types << 4 | match_type;
}

static perch_term sample_term(struct perch_heap *heap, char letter, uint64_t number)
{
	switch (letter) {
	case 'a':
		return PERCH_OK;
	case 'p':
		return term_pid(number & 0xff);
	case 'r':
		return term_ref(number & 0xff);
	case 'm':
		return perch_map(heap, PERCH_OK, PERCH_NIL);
	default:
		return perch_list(heap, perch_uint(heap, number));
	}
}

/* Adds the arguments for a hole, and returns the term that they stand for. */
static perch_term add_sample(struct trial *trial, char letter, uint64_t number)
{
	perch_term term;

	switch (letter) {
	case 'i':
		add_arg(trial, number, PERCH_ARG_WORD, PERCH_ARG_SIGNED);
		return perch_int(trial->heap, (int64_t)number);
	case 'u':
		add_arg(trial, number, PERCH_ARG_WORD, PERCH_ARG_WORD);
		return perch_uint(trial->heap, number);
	case 'f':
		add_arg(trial, perch_arg_double(0.5), PERCH_ARG_DOUBLE, PERCH_ARG_DOUBLE);
		return perch_float(trial->heap, 0.5);
	case 'b':
	case 's':
		add_arg(trial, (uintptr_t)SAMPLE_TEXT, PERCH_ARG_POINTER, PERCH_ARG_POINTER);
		if (letter == 'b')
			add_arg(trial, strlen(SAMPLE_TEXT), PERCH_ARG_WORD, PERCH_ARG_WORD);
		return perch_string(trial->heap, SAMPLE_TEXT);
	default:
		term = sample_term(trial->heap, letter, number);
		add_arg(trial, term, PERCH_ARG_WORD, PERCH_ARG_WORD);
		return term;
	}
}

/* Every other number is too large to be an immediate. */
static void choose_samples(struct trial *trial)
{
	substitute(trial, trial->pattern, note_hole);
	for (size_t i = 0; i < PATTERN_MAX_ARGS && trial->holes[i].letter; i++) {
		trial->holes[i].arg = trial->arg_count;
		trial->holes[i].sample = add_sample(trial, trial->holes[i].letter, i << 63 | i);
		trial->hole_count++;
	}
}

static bool fits_hole(char letter, perch_term term)
{
	return (letter == 'i' && perch_get_int(term, &(int64_t){ 0 })) ||
	       (letter == 'u' && perch_get_uint(term, &(uint64_t){ 0 })) ||
	       (letter == 'f' && perch_is_float(term)) ||
	       (letter == 'b' && perch_is_binary(term)) || (letter == 'a' && perch_is_atom(term)) ||
	       (letter == 'p' && perch_is_pid(term)) || (letter == 'r' && perch_is_ref(term)) ||
	       (letter == 'l' && perch_is_list(term)) || (letter == 'm' && perch_is_map(term)) ||
	       letter == 't' || letter == '_';
}

static bool fits(struct trial *trial, perch_term pattern, perch_term term)
{
	struct perch_map_iter iter = { .map = pattern };
	perch_term key, value;

	if (!term)
		return false;
	if (term_is_hole(pattern)) {
		if (letter_of(pattern) != '_')
			trial->holes[position_of(pattern)].matched = term;
		return fits_hole(letter_of(pattern), term);
	}
	if (perch_is_cons(pattern))
		return fits(trial, perch_head(pattern), perch_head(term)) &&
		       fits(trial, perch_tail(pattern), perch_tail(term));
	if (perch_is_map(pattern)) {
		while (perch_map_next(&iter, &key, &value))
			if (!fits(trial, value, perch_map_get(term, key)))
				return false;
		return perch_is_map(term);
	}
	if (!perch_is_tuple(pattern))
		return perch_equal(pattern, term);
	for (size_t i = 0; i < perch_tuple_size(pattern); i++)
		if (!fits(trial, perch_tuple_at(pattern, i), perch_tuple_at(term, i)))
			return false;
	return perch_is_tuple(term) && perch_tuple_size(term) == perch_tuple_size(pattern);
}

static perch_term term_from_args(struct perch_heap *heap, char letter, const uint64_t *args)
{
	double real;

	memcpy(&real, args, sizeof(real));
	if (letter == 'b')
		return perch_binary(heap, (const void *)(uintptr_t)args[0], args[1]);
	if (letter == 'f')
		return perch_float(heap, real);
	if (letter == 'i')
		return perch_int(heap, (int64_t)args[0]);
	return letter == 'u' ? perch_uint(heap, args[0]) : args[0];
}

static void check_match(struct trial *trial, struct perch_site *site, perch_term term)
{
	uint64_t stored[ARRAY_SIZE(trial->args)] = { 0 };
	void *places[ARRAY_SIZE(stored)] = { NULL };
	bool matches = fits(trial, trial->pattern, term);

	for (size_t i = 0; i < trial->arg_count; i++)
		places[i] = &stored[i];
	CHECK(perch_match_at(site, term, places, trial->match_types) == matches);
	for (struct hole *hole = trial->holes; hole < trial->holes + trial->hole_count; hole++)
		CHECK(matches ? perch_equal(hole->matched, term_from_args(trial->heap, hole->letter,
									  &stored[hole->arg])) :
				!stored[hole->arg]);
}

static bool compiles(struct trial *trial, struct perch_site *site, enum pattern_use use,
		     uint64_t types)
{
	const struct term_pattern *pattern = term_pattern_bind(site, use, types);

	CHECK(pattern);
	if (pattern->nodes[0].op == OP_INVALID || !trial->pattern)
		return false;
	/* Each hole has an argument. */
	CHECK(pattern->hole_count == trial->hole_count);
	return true;
}

static void run(struct perch_heap *heap, struct fuzz_bytes input)
{
	struct fuzz_bytes line = fuzz_take_line(&input);
	char *text = strndup(line.data, line.size);
	struct perch_site format = { .text = text }, match = { .text = text };
	struct trial trial = { .heap = heap };
	perch_term term;

	CHECK(text);
	if (line.size <= WALK_MAX_BYTES &&
	    !term_parse(heap, text, strlen(text), true, &trial.pattern, NULL))
		choose_samples(&trial);
	if (compiles(&trial, &format, PATTERN_FORMAT, trial.format_types))
		CHECK(perch_equal(perch_format_at(&format, heap, trial.args, trial.format_types),
				  substitute(&trial, trial.pattern, sample_for)));
	if (compiles(&trial, &match, PATTERN_MATCH, trial.match_types)) {
		term = substitute(&trial, trial.pattern, sample_for);
		CHECK(fits(&trial, trial.pattern, term));
		for (; term; term = script_next(heap, &input))
			check_match(&trial, &match, term);
	}
	free(text);
}

const struct fuzz_target fuzz_target = { "pattern", FUZZ_BYTES, run };
