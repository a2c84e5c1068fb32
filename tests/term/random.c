/* The generator of random terms. */
#include "term/random.h"

#include <string.h>

#include "term/identity.h"

#define MAX_CHILDREN 80
#define PICK(random, array) (array)[random_below(random, ARRAY_SIZE(array))]

uint64_t random_word(struct term_random *random)
{
	random->state += 0x9e3779b97f4a7c15ULL;
	return term_hash_mix(random->state, 0);
}

uint64_t random_below(struct term_random *random, uint64_t bound)
{
	return random_word(random) % bound;
}

static perch_term random_atom(struct term_random *random)
{
	static const char *const names[] = {
		"a",	    "b",     "ab",     "ok",	"true",
		"",	    "end",   "fun",    "Upper", "a b",
		"it's",	    "a\\b",  "n@h",    "_x",	"é",
		"Éa",	    "größe", "日本語", "🐦",	"\n\t\033",
		"\001\177", "a.b",   "1",      "a×b",	"\xc2\x85\xc2\xa0"
	};

	return perch_atom(PICK(random, names));
}

/* Integers and floats at and around the powers of two where representations change. */
static perch_term random_edge(struct term_random *random, struct perch_heap *heap)
{
	static const unsigned int powers[] = { 0, 8, 31, 32, 53, 59, 60, 61, 63, 64, 128, 1000 };
	unsigned int power = PICK(random, powers);
	bool negative = random_below(random, 2);
	uint64_t limbs[16] = { 0 }, bits = (uint64_t)negative << 63 | (1023ULL + power) << 52;
	perch_term integer;
	double real;

	memcpy(&real, &bits, sizeof(real));
	if (!random_below(random, 3))
		return perch_float(heap, real);
	limbs[power / 64] = 1ULL << power % 64;
	integer = perch_bigint(heap, negative, limbs, ARRAY_SIZE(limbs));
	return perch_add(heap, integer, PERCH_SMALL(random_below(random, 3) - 1));
}

static perch_term random_float(struct term_random *random, struct perch_heap *heap)
{
	static const double scales[] = { 1e-7, 1e-5, 1e-3, 0.1, 1, 100, 1e4, 1e13, 1e22, 5e-324 };
	uint64_t bits = random_word(random) & ~(1ULL << 52);
	double real = (double)random_below(random, 1000);

	real *= PICK(random, scales);
	if (random_below(random, 2))
		memcpy(&real, &bits, sizeof(real));
	if (random->kinds & RANDOM_NEGATIVE_ZERO && !random_below(random, 8))
		real = -0.0;
	return perch_float(heap, real);
}

static perch_term random_bigint(struct term_random *random, struct perch_heap *heap)
{
	size_t count = 1 + random_below(random, random_below(random, 8) ? 3 : 40);
	uint64_t limbs[40];

	for (size_t i = 0; i < count; i++)
		limbs[i] = random_word(random);
	limbs[count - 1] >>= random_below(random, 64);
	return perch_bigint(heap, random_below(random, 2), limbs, count);
}

static perch_term random_bits(struct term_random *random, struct perch_heap *heap)
{
	size_t size = random_below(random, random_below(random, 3) ? 4 : 140);
	uint64_t style = random_below(random, 3);
	unsigned char bytes[141] = { 0 };

	for (size_t i = 0; i <= size; i++)
		bytes[i] = style == 0 ? random_below(random, 256) :
			   style == 1 ? ' ' + random_below(random, 95) :
					128 * random_below(random, 2);
	return perch_bitstring(heap, bytes,
			       8 * size + (random_below(random, 3) ? 0 : random_below(random, 8)));
}

static perch_term random_text(struct term_random *random, struct perch_heap *heap)
{
	static const char *const texts[] = { "a", "ab", "say \"hi\"\n", "\\", "größe", "日本語 🐦" };
	const char *text = PICK(random, texts);

	return random_below(random, 2) ? perch_string(heap, text) :
					 perch_charlist(heap, text, strlen(text));
}

static perch_term random_remote(struct term_random *random, struct perch_heap *heap)
{
	static const char *const nodes[] = { "a@host", "b@host", "far-off@example.org" };
	struct term_identity id = { .kind = PERCH_KIND_REMOTE_PID + random_below(random, 3) };

	id.node = perch_atom(PICK(random, nodes));
	id.creation = 1000 + random_below(random, 2);
	id.count = id.kind == PERCH_KIND_REMOTE_REF ? 3 + 2 * random_below(random, 2) : 2;
	for (size_t i = 0; i < id.count; i++)
		id.words[i] = 1 + random_below(random, random_below(random, 2) ? 2 : UINT32_MAX);
	if (id.kind == PERCH_KIND_REMOTE_REF)
		id.words[0] %= 1 << 18;
	return term_from_identity(heap, &id);
}

static perch_term random_leaf(struct term_random *random, struct perch_heap *heap)
{
	uint64_t choice = random_below(random, 14), word = random_word(random);

	if (choice == 0 && random->kinds & RANDOM_REMOTE)
		return random_remote(random, heap);
	if (choice == 1 && random->kinds & RANDOM_LOCAL)
		return word & 1 ? term_pid(word >> 3) : term_ref(word >> 3);
	if (choice == 2 && random->kinds & RANDOM_FUNS)
		return term_export_fun(heap, perch_atom(word & 4 ? "m" : "Elixir.M"),
				       perch_atom(word & 8 ? "f" : "g"), PERCH_SMALL(word % 3));
	switch (choice) {
	case 3:
	case 4:
		return random_atom(random);
	case 5:
		return random_edge(random, heap);
	case 6:
		return random_float(random, heap);
	case 7:
		return random_bigint(random, heap);
	case 8:
		return random_bits(random, heap);
	case 9:
		return random_text(random, heap);
	case 10:
		return perch_float(heap, (double)(word % 4));
	case 11:
		return word & 1 ? PERCH_NIL :
				  perch_int(heap, (int64_t)word >> random_below(random, 64));
	default:
		return PERCH_SMALL(word % 4);
	}
}

/* NOLINTNEXTLINE(misc-no-recursion): the budget bounds the depth */
perch_term random_term(struct term_random *random, struct perch_heap *heap, unsigned int budget)
{
	perch_term children[MAX_CHILDREN];
	size_t count;

	if (budget <= 1 || !random_below(random, 5))
		return random_leaf(random, heap);
	count = random_below(random,
			     1 + min(budget - 1, random_below(random, 4) ? 4u : MAX_CHILDREN));
	for (size_t i = 0; i < count; i++)
		children[i] = random_term(random, heap, (budget - 1) / count);
	switch (random_below(random, 6)) {
	case 0:
	case 1:
		return perch_tuple_from(heap, children, count);
	case 2:
	case 3:
		return perch_map_from(heap, children, count & ~1UL);
	case 4:
		return perch_list_from(heap, children, count, PERCH_NIL);
	default:
		return perch_list_from(heap, children, count, random_leaf(random, heap));
	}
}
