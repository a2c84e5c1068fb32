/*
 * The private heap: a young space that new state is copied into, and an old one that survivors
 * move to. Terms are immutable and a minor collection promotes all that lives, so nothing old
 * points to anything young, and there is no remembered set. Each collection gets all the memory
 * that it may need before it moves anything.
 */
#include "term/gc.h"

#include "mem/alloc.h"
#include "os/clock.h"
#include "os/probe.h"
#include "term/flat.h"
#include "term/survey.h"

PROBE_DECLARE(collect);

#define YOUNG_MIN_WORDS ((size_t)16)
#define YOUNG_MAX_WORDS ((size_t)32 * 1024)

/* Dead binaries may take this much, or as much as what lives, before they force a collection. */
#define BLOB_SLACK_BYTES ((size_t)64 * 1024)

enum {
	YOUNG,
	OLD
};

struct gc_blobs {
	struct term_set set; /* the old ones first; a value marks one reached in a collection */
	size_t old_count;
	size_t bytes, old_bytes;
	size_t live_bytes; /* after the last major collection */
};

struct gc_heap {
	struct term_space spaces[2];
	struct gc_blobs *blobs; /* NULL until there is one */
};

static size_t space_used(const struct term_space *space)
{
	return space->top - space->start;
}

static size_t space_room(const struct term_space *space)
{
	return space->end - space->top;
}

static size_t space_size(const struct term_space *space)
{
	return space->end - space->start;
}

static bool space_new(struct term_space *space, size_t words)
{
	perch_term *start = mem_alloc(words * sizeof(*start));

	if (!start)
		return false;
	*space = (struct term_space){ start, start, start + words };
	return true;
}

static void space_free(struct term_space *space)
{
	mem_free(space->start);
	*space = (struct term_space){ 0 };
}

static bool reserve_blobs(struct gc_heap *heap, size_t more)
{
	if (!more)
		return true;
	if (!heap->blobs) {
		heap->blobs = mem_zalloc(sizeof(*heap->blobs));
		if (!heap->blobs)
			return false;
		term_set_init(&heap->blobs->set);
	}
	return term_set_reserve(&heap->blobs->set, more);
}

static void hold_blobs(struct gc_blobs *blobs, const struct survey *survey)
{
	for (size_t i = 0; i < survey->objects.count; i++) {
		struct term_blob *blob = term_blob_of(survey->objects.entries[i].key);

		if (blob && !term_set_find(&blobs->set, (uintptr_t)blob)) {
			term_set_add(&blobs->set, (uintptr_t)blob, 0);
			term_blob_get(blob);
			blobs->bytes += blob->size;
		}
	}
}

static void mark_blob(struct gc_blobs *blobs, const struct term_shared *shared)
{
	struct term_set_entry *entry = term_set_find(&blobs->set, (uintptr_t)shared->blob);

	entry->value = (size_t)(entry - blobs->set.entries) >= blobs->old_count;
}

/* Drops the young blobs that were not marked; the rest become old. */
static void sweep_blobs(struct gc_blobs *blobs)
{
	size_t count = blobs->set.count;

	while (blobs->set.count > blobs->old_count)
		term_set_pop(&blobs->set);
	for (size_t i = blobs->old_count; i < count; i++) {
		struct term_set_entry entry = blobs->set.entries[i];
		struct term_blob *blob = (struct term_blob *)entry.key;

		if (entry.value) {
			term_set_add(&blobs->set, entry.key, 0);
		} else {
			blobs->bytes -= blob->size;
			term_blob_put(blob);
		}
	}
	if (!blobs->old_count)
		blobs->live_bytes = blobs->bytes;
	blobs->old_count = blobs->set.count;
	blobs->old_bytes = blobs->bytes;
}

/* Moves an object to @to unless it is there already, leaving its new address behind. */
static inline perch_term forward(perch_term term, struct term_space *to)
{
	perch_term *words = term_words(term), *copy = to->top;

	if (perch_is_immediate(term) || term_space_holds(to, term))
		return term;
	if ((words[0] & 7) != TERM_TAG_SPARE) {
		to->top = term_copy_object(copy, term);
		words[0] = (uintptr_t)copy + TERM_TAG_SPARE;
	}
	return words[0] - TERM_TAG_SPARE + perch_tag_of(term);
}

/* Cheney's scan from @scan on. It empties the young space, and the old one unless that is @to. */
static void evacuate(struct gc_heap *heap, struct term_space *to, perch_term *scan,
		     perch_term *root)
{
	bool major = to != &heap->spaces[OLD];

	if (major && heap->blobs)
		heap->blobs->old_count = 0;
	*root = forward(*root, to);
	for (; scan < to->top; scan++) {
		if (!term_is_raw_header(*scan)) {
			*scan = forward(*scan, to);
			continue;
		}
		if (*scan == TERM_SHARED_HEADER && heap->blobs)
			mark_blob(heap->blobs, (struct term_shared *)scan);
		scan += term_header_words(*scan);
	}
	if (heap->blobs)
		sweep_blobs(heap->blobs);
	heap->spaces[YOUNG].top = heap->spaces[YOUNG].start;
	if (major) {
		space_free(&heap->spaces[OLD]);
		heap->spaces[OLD] = *to;
	}
}

/* Room for several updates, and in proportion to the state, so that small actors stay small. */
static size_t young_size_for(size_t live, size_t update)
{
	return min(YOUNG_MAX_WORDS, live / 4 + 4 * update + YOUNG_MIN_WORDS);
}

/* Resizes spaces that are far from what suits the live data. It is harmless if that fails. */
static void resize(struct gc_heap *heap, perch_term *root, size_t update, bool major)
{
	struct term_space *young = &heap->spaces[YOUNG], *old = &heap->spaces[OLD], space;
	size_t live = space_used(old), wanted = young_size_for(live, update);

	if (space_size(young) < wanted / 2 || space_size(young) > wanted * 4) {
		space_free(young);
		space_new(young, wanted);
	}
	wanted = 2 * live + space_size(young);
	if (major && (space_room(old) < live / 2 || space_size(old) > 2 * wanted) &&
	    space_new(&space, wanted))
		evacuate(heap, &space, space.start, root);
}

static bool blobs_want_minor(const struct gc_heap *heap)
{
	const struct gc_blobs *blobs = heap->blobs;

	return blobs && blobs->bytes - blobs->old_bytes > BLOB_SLACK_BYTES;
}

static bool blobs_want_major(const struct gc_heap *heap)
{
	const struct gc_blobs *blobs = heap->blobs;
	size_t heap_bytes = space_used(&heap->spaces[OLD]) * sizeof(perch_term);

	return blobs && blobs->bytes > 2 * blobs->live_bytes + heap_bytes + BLOB_SLACK_BYTES;
}

/* Puts the surveyed objects at the top of @space, and returns where they start. */
static perch_term *admit(struct gc_heap *heap, const struct survey *survey,
			 struct term_space *space, perch_term *root)
{
	perch_term *start = space->top;

	if (survey->words) {
		survey_place(survey, start, &root, 1);
		space->top += survey->words;
	}
	if (survey->binaries)
		hold_blobs(heap->blobs, survey);
	return start;
}

/* Collects, admitting the surveyed objects straight into the space that survivors move to. */
static int collect(struct gc_heap *heap, const struct survey *survey, perch_term *root, bool major)
{
	struct term_space *old = &heap->spaces[OLD], *to = old, fresh;
	size_t needed = space_used(&heap->spaces[YOUNG]) + survey->words;
	uint64_t began = probe_enabled(collect) ? clock_now_ns() : 0;

	major |= space_room(old) < needed || blobs_want_major(heap);
	if (major) {
		if (!space_new(&fresh, max(space_used(old) + needed, 2 * survey->words)))
			return -ENOMEM;
		to = &fresh;
	}
	evacuate(heap, to, admit(heap, survey, to, root), root);
	resize(heap, root, survey->words, major);
	if (began)
		probe(collect, (int)major, gc_bytes(heap), clock_now_ns() - began);
	return 0;
}

static int keep_surveyed(struct gc_heap *heap, const struct survey *survey, perch_term *root,
			 bool major)
{
	static const struct survey nothing;
	struct term_space *young = &heap->spaces[YOUNG];

	if (!reserve_blobs(heap, survey->binaries))
		return -ENOMEM;
	/* State that is set once never needs an old space. */
	if (!young->start && !heap->spaces[OLD].start && survey->words <= YOUNG_MAX_WORDS &&
	    !space_new(young, survey->words))
		return -ENOMEM;
	if (major || space_room(young) < survey->words)
		return collect(heap, survey, root, major);
	admit(heap, survey, young, root);
	if (blobs_want_minor(heap) &&
	    space_used(young) + space_used(&heap->spaces[OLD]) > survey->words)
		collect(heap, &nothing, root, false); /* the state is safe even if this fails */
	return 0;
}

static int keep(struct gc_heap **slot, perch_term *root, bool major)
{
	struct gc_heap *heap = *slot;
	struct survey survey;
	int error;

	if (perch_is_immediate(*root) || !*root) {
		gc_free(heap);
		*slot = NULL;
		return 0;
	}
	if (!heap)
		heap = mem_zalloc(sizeof(*heap));
	if (!heap)
		return -ENOMEM;
	survey_init(&survey, heap->spaces);
	error = survey_run(&survey, &root, 1) ?: keep_surveyed(heap, &survey, root, major);
	survey_free(&survey);
	if (error && !*slot)
		gc_free(heap);
	else
		*slot = heap;
	return error;
}

int gc_keep(struct gc_heap **heap, perch_term *root)
{
	if (*heap) {
		struct term_space *young = &(*heap)->spaces[YOUNG];
		perch_term *top = young->top;
		size_t words;

		if (term_space_holds(young, *root) ||
		    term_space_holds(&(*heap)->spaces[OLD], *root))
			return 0;
		words = term_flat_tuple_words(*root);
		if (words && words <= space_room(young)) {
			young->top = term_copy_object(top, *root);
			*root = (uintptr_t)top;
			return 0;
		}
	}
	return keep(heap, root, false);
}

int gc_compact(struct gc_heap **heap, perch_term *root)
{
	return keep(heap, root, true);
}

size_t gc_bytes(const struct gc_heap *heap)
{
	size_t words;

	if (!heap)
		return 0;
	words = space_size(&heap->spaces[YOUNG]) + space_size(&heap->spaces[OLD]);
	return sizeof(*heap) + words * sizeof(perch_term) +
	       (heap->blobs ? sizeof(*heap->blobs) + heap->blobs->bytes : 0);
}

void gc_free(struct gc_heap *heap)
{
	if (!heap)
		return;
	if (heap->blobs) {
		heap->blobs->old_count = 0;
		sweep_blobs(heap->blobs);
		term_set_free(&heap->blobs->set);
		mem_free(heap->blobs);
	}
	space_free(&heap->spaces[YOUNG]);
	space_free(&heap->spaces[OLD]);
	mem_free(heap);
}

/* Gives an empty @scratch a chunk for the surveyed objects, and a hold on their blobs. */
static perch_term *prepare_scratch(struct perch_heap *scratch, const struct survey *survey)
{
	for (size_t i = 0; survey->binaries && i < survey->objects.count; i++) {
		struct term_blob *blob = term_blob_of(survey->objects.entries[i].key);

		if (blob && heap_hold(scratch, blob))
			return NULL;
	}
	return heap_add_chunk(scratch, survey->words);
}

/* The ops know a heap by its address, so the old and the new contents take turns at *@scratch. */
static int replace_scratch(struct perch_heap *scratch, const struct survey *survey,
			   perch_term *const *roots, size_t count)
{
	struct perch_heap before = *scratch, after;
	perch_term *block;

	heap_init(scratch, before.ops, before.base, before.base_limit - before.base);
	block = prepare_scratch(scratch, survey);
	if (!block) {
		heap_release(scratch);
		*scratch = before;
		return -ENOMEM;
	}
	survey_place(survey, block, roots, count);
	after = *scratch;
	*scratch = before;
	heap_release(scratch);
	*scratch = after;
	return 0;
}

int gc_collect_scratch(struct perch_heap *scratch, const struct gc_heap *private,
		       perch_term *const *roots, size_t count)
{
	struct survey survey;
	int error;

	survey_init(&survey, private ? private->spaces : NULL);
	error = survey_run(&survey, roots, count);
	if (!error && survey.words)
		error = replace_scratch(scratch, &survey, roots, count);
	else if (!error)
		heap_reset(scratch);
	survey_free(&survey);
	return error;
}
