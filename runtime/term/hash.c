/* The seeded hash of a term. It depends on the value alone, not on the shape of a map's tree. */
#include <string.h>

#include "term/map.h"
#include "term/stack.h"

/* An object whose children from @next to @end are still to be hashed. */
struct frame {
	perch_term term;
	size_t next, end;
};

/* The sum keeps a word that zeroes the product from wiping out what came before. */
static uint64_t absorb(uint64_t hash, uint64_t word)
{
	return term_hash_mix(word, hash) + hash;
}

uint64_t term_hash_bytes(const void *data, size_t size, uint64_t seed)
{
	const unsigned char *bytes = data;
	uint64_t hash = seed, word = 0;
	size_t at = 0;

	for (; size - at >= sizeof(word); at += sizeof(word)) {
		memcpy(&word, bytes + at, sizeof(word));
		hash = absorb(hash, word);
	}
	for (word = size & 0xff; at < size; at++)
		word = word << 8 | bytes[at];
	return absorb(hash + (size & 7), word);
}

static uint64_t hash_shallow(struct term_stack *stack, perch_term term, uint64_t hash)
{
	const perch_term *words = term_words(term);
	struct frame frame = { term, 0, 2 };

	if (perch_is_cons(term)) {
		hash = absorb(hash, PERCH_TAG_CONS);
	} else if (!perch_is_boxed(term)) {
		return absorb(hash, term);
	} else if (perch_is_bitstring(term)) {
		return term_hash_bytes(perch_binary_data(term), perch_binary_size(term),
				       hash + perch_bit_size(term));
	} else if (term_is_raw_header(words[0])) {
		return term_hash_bytes(words, term_object_words(term) * sizeof(*words), hash);
	} else if (perch_is_map(term)) {
		frame.end = 2 * perch_map_size(term);
		hash = absorb(hash, PERCH_HEADER(PERCH_KIND_MAP_LEAF, frame.end));
	} else {
		frame = (struct frame){ term, 1, term_object_words(term) };
		hash = absorb(hash, words[0]);
	}
	if (frame.next < frame.end)
		*(struct frame *)term_stack_push_or_wait(stack, sizeof(frame)) = frame;
	return hash;
}

uint64_t perch_hash(perch_term term, uint64_t seed)
{
	struct term_stack stack;
	uint64_t hash;

	if (perch_is_immediate(term))
		return term_hash_mix(term, seed);
	term_stack_init(&stack);
	hash = hash_shallow(&stack, term, seed);
	while (!term_stack_empty(&stack)) {
		struct frame *frame = term_stack_top(&stack, sizeof(*frame));
		size_t at = frame->next++;

		if (frame->next == frame->end)
			term_stack_pop(&stack, sizeof(*frame));
		term = perch_is_map(frame->term) ? term_map_entry(frame->term, at / 2)[at % 2] :
						   term_words(frame->term)[at];
		hash = hash_shallow(&stack, term, hash);
	}
	term_stack_free(&stack);
	return hash;
}
