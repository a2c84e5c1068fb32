/* Measuring, making and moving flat copies. */
#include "term/flat.h"

#include <string.h>

#include "term/heap.h"
#include "term/set.h"
#include "term/stack.h"

/* A term larger than this is measured again, remembering subterms of over MEMO_MIN_WORDS. */
#define PLAIN_WALK_WORDS ((size_t)1 << 20)
#define MEMO_MIN_WORDS 256

static ssize_t measure_plainly(perch_term term, struct term_stack *pending)
{
	size_t total = 0;

	for (;;) {
		const perch_term *words = term_words(term);
		size_t count, at = !perch_is_cons(term);

		if (!words)
			return -EINVAL;
		count = term_object_words(term);
		total += count;
		if (total > PLAIN_WALK_WORDS)
			return -E2BIG;
		if (at && term_is_raw_header(words[0]))
			count = 0;
		/* Backwards, so that a list's head is done before its tail. */
		while (count-- > at)
			if (!perch_is_immediate(words[count]) &&
			    !term_stack_push_word(pending, words[count]))
				return -ENOMEM;
		if (term_stack_empty(pending))
			return (ssize_t)total;
		term = term_stack_pop_word(pending);
	}
}

/* A subterm being measured. Last children take over the frame, so a list needs only one. */
struct frame {
	perch_term first;
	size_t total_before;
	const perch_term *next, *end;
};

/* Counts one object and points @frame at its children. */
static size_t enter(struct frame *frame, perch_term term, const struct term_set *sizes)
{
	const struct term_set_entry *known = term_set_find(sizes, term);
	const perch_term *words = term_words(term);
	size_t count = term_object_words(term);

	frame->end = words + count;
	frame->next = words + !perch_is_cons(term);
	if (known || term_is_raw_header(words[0]))
		frame->next = frame->end;
	return known ? known->value : count;
}

/* Sharing can make a small term stand for a vast one; remembered sizes find that out early. */
static ssize_t measure_remembering(perch_term term, struct term_stack *stack,
				   struct term_set *sizes)
{
	struct frame frame = { .first = term };
	size_t total = enter(&frame, term, sizes);

	while (total <= TERM_FLAT_MAX_WORDS) {
		if (frame.next == frame.end) {
			size_t size = total - frame.total_before;

			if (term_stack_empty(stack))
				return (ssize_t)total;
			if (size > MEMO_MIN_WORDS && !term_set_find(sizes, frame.first) &&
			    term_set_reserve(sizes, 1))
				term_set_add(sizes, frame.first, size);
			frame = *(struct frame *)term_stack_pop(stack, sizeof(frame));
			continue;
		}
		term = *frame.next++;
		if (perch_is_immediate(term))
			continue;
		if (!term_words(term))
			return -EINVAL;
		if (frame.next != frame.end) {
			struct frame *saved = term_stack_push(stack, sizeof(frame));

			if (!saved)
				return -ENOMEM;
			*saved = frame;
			frame.first = term;
			frame.total_before = total;
		}
		total += enter(&frame, term, sizes);
	}
	return -E2BIG;
}

static __noinline ssize_t measure_large(perch_term term, struct term_stack *stack)
{
	struct term_set sizes;
	ssize_t words;

	term_set_init(&sizes);
	term_stack_pop(stack, term_stack_bytes(stack));
	words = measure_remembering(term, stack, &sizes);
	term_set_free(&sizes);
	return words;
}

ssize_t term_flat_size_slow(perch_term term)
{
	struct term_stack stack;
	ssize_t words;

	term_stack_init(&stack);
	words = measure_plainly(term, &stack);
	if (unlikely(words == -E2BIG))
		words = measure_large(term, &stack);
	term_stack_free(&stack);
	return words;
}

static void enlist(perch_term *words, struct term_shared **binaries)
{
	struct term_shared *shared = (struct term_shared *)words;

	term_blob_get(shared->blob);
	shared->next = *binaries;
	*binaries = shared;
}

/* The copy is its own work queue: what lies between the scan and the top still points outside. */
perch_term term_flat_copy_slow(perch_term term, perch_term *block, struct term_shared **binaries)
{
	perch_term *top = term_copy_object(block, term);

	for (perch_term *scan = block; scan < top; scan++) {
		perch_term word = *scan;

		if (!perch_is_immediate(word)) {
			*scan = (uintptr_t)top + perch_tag_of(word);
			top = term_copy_object(top, word);
		} else if (term_is_raw_header(word)) {
			if (word == TERM_SHARED_HEADER)
				enlist(scan, binaries);
			scan += term_header_words(word);
		}
	}
	return (uintptr_t)block + perch_tag_of(term);
}

void term_flat_release_slow(struct term_shared *binaries)
{
	for (; binaries; binaries = binaries->next)
		term_blob_put(binaries->blob);
}

size_t term_flat_binary_bytes(const struct term_shared *binaries)
{
	struct term_set seen;
	size_t bytes = 0;

	term_set_init(&seen);
	for (; binaries; binaries = binaries->next) {
		if (term_set_find(&seen, (uintptr_t)binaries->blob))
			continue;
		if (term_set_reserve(&seen, 1))
			term_set_add(&seen, (uintptr_t)binaries->blob, 0);
		bytes += binaries->blob->size;
	}
	term_set_free(&seen);
	return bytes;
}

/* Copies a block, and lists the copy's shared binaries without taking references. */
static inline struct term_shared *relocate(const perch_term *from, size_t words, perch_term *to)
{
	uintptr_t distance = (uintptr_t)to - (uintptr_t)from;
	struct term_shared *binaries = NULL;

	for (size_t i = 0; i < words; i++) {
		perch_term word = from[i];

		to[i] = perch_is_immediate(word) ? word : word + distance;
		if (unlikely(term_is_raw_header(word))) {
			memcpy(to + i + 1, from + i + 1, term_header_words(word) * sizeof(*to));
			if (word == TERM_SHARED_HEADER) {
				((struct term_shared *)(to + i))->next = binaries;
				binaries = (struct term_shared *)(to + i);
			}
			i += term_header_words(word);
		}
	}
	return binaries;
}

static int hold_all(struct perch_heap *heap, const struct term_shared *binaries)
{
	for (; binaries; binaries = binaries->next)
		if (heap_hold(heap, binaries->blob))
			return -ENOMEM;
	return 0;
}

perch_term term_flat_to_heap(struct perch_heap *heap, perch_term flat, size_t words)
{
	perch_term *block;

	if (perch_is_immediate(flat))
		return flat;
	block = perch_heap_alloc(heap, words);
	if (!block || hold_all(heap, relocate(term_words(flat), words, block)))
		return PERCH_NONE;
	return (uintptr_t)block + perch_tag_of(flat);
}

perch_term perch_copy(perch_ctx ctx, perch_term term)
{
	ssize_t words = term_flat_size(term);
	struct term_shared *binaries = NULL;
	perch_term *block;

	if (words <= 0)
		return words ? PERCH_NONE : term;
	block = perch_heap_alloc(ctx.heap, words);
	if (!block)
		return PERCH_NONE;
	term = term_flat_copy(term, block, &binaries);
	if (hold_all(ctx.heap, binaries))
		term = PERCH_NONE;
	/* The original's owner holds each blob too, so none of these is the last reference. */
	term_flat_release(binaries);
	return term;
}
