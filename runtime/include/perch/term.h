/*
 * Building, inspecting and comparing terms.
 *
 * A constructor returns PERCH_NONE when it has no memory or is given PERCH_NONE, so one check of
 * the outermost result is enough. Tests and accessors take any term, PERCH_NONE included.
 * Constructors refer to their arguments and do not copy them.
 */
#ifndef PERCH_TERM_H
#define PERCH_TERM_H

#include <sys/types.h>

#include <perch/heap.h>

#define PERCH_NIL PERCH_IMMEDIATE(PERCH_TAG_ATOM, 0)
#define PERCH_FALSE PERCH_IMMEDIATE(PERCH_TAG_ATOM, 1)
#define PERCH_TRUE PERCH_IMMEDIATE(PERCH_TAG_ATOM, 2)
#define PERCH_OK PERCH_IMMEDIATE(PERCH_TAG_ATOM, 3)
#define PERCH_ERROR PERCH_IMMEDIATE(PERCH_TAG_ATOM, 4)
#define PERCH_UNDEFINED PERCH_IMMEDIATE(PERCH_TAG_ATOM, 5)

#define PERCH_SMALL_MAX ((INT64_C(1) << 60) - 1)
#define PERCH_SMALL_MIN (-PERCH_SMALL_MAX - 1)

/* An integer known to lie in PERCH_SMALL_MIN..PERCH_SMALL_MAX, which needs no heap. */
#define PERCH_SMALL(value) PERCH_IMMEDIATE(PERCH_TAG_SMALL, (int64_t)(value))

/* Type tests, with the meanings of Erlang's guards. */

static inline bool perch_is_small(perch_term term)
{
	return perch_tag_of(term) == PERCH_TAG_SMALL;
}

static inline bool perch_is_int(perch_term term)
{
	return perch_is_small(term) || (perch_kind_of(term) | 1) == PERCH_KIND_BIG_NEGATIVE;
}

static inline bool perch_is_float(perch_term term)
{
	return perch_kind_of(term) == PERCH_KIND_FLOAT;
}

static inline bool perch_is_number(perch_term term)
{
	return perch_is_int(term) || perch_is_float(term);
}

static inline bool perch_is_atom(perch_term term)
{
	return perch_tag_of(term) == PERCH_TAG_ATOM && term != PERCH_NIL;
}

static inline bool perch_is_cons(perch_term term)
{
	return perch_tag_of(term) == PERCH_TAG_CONS;
}

static inline bool perch_is_list(perch_term term)
{
	return perch_is_cons(term) || term == PERCH_NIL;
}

static inline bool perch_is_tuple(perch_term term)
{
	return perch_kind_of(term) == PERCH_KIND_TUPLE;
}

static inline bool perch_is_map(perch_term term)
{
	return (perch_kind_of(term) | 1) == PERCH_KIND_MAP_BRANCH;
}

static inline bool perch_is_bitstring(perch_term term)
{
	return (perch_kind_of(term) | 1) == PERCH_KIND_SHARED_BITS;
}

static inline bool perch_is_binary(perch_term term)
{
	return perch_is_bitstring(term) && perch_boxed_words(term)[1] % 8 == 0;
}

static inline bool perch_is_local_pid(perch_term term)
{
	return perch_tag_of(term) == PERCH_TAG_PID;
}

static inline bool perch_is_pid(perch_term term)
{
	return perch_is_local_pid(term) || perch_kind_of(term) == PERCH_KIND_REMOTE_PID;
}

static inline bool perch_is_ref(perch_term term)
{
	return perch_tag_of(term) == PERCH_TAG_REF || perch_kind_of(term) == PERCH_KIND_REMOTE_REF;
}

static inline bool perch_is_port(perch_term term)
{
	return perch_kind_of(term) == PERCH_KIND_PORT;
}

static inline bool perch_is_fun(perch_term term)
{
	return (perch_kind_of(term) | 1) == PERCH_KIND_EXPORT;
}

/**
 * perch_atom_from() - Find or make an atom. Atoms last as long as the process.
 * @name: UTF-8, at most 255 characters
 * @size: its length in bytes
 *
 * Return: the atom, or PERCH_NONE with errno EILSEQ, ENAMETOOLONG, ENOMEM or ENOSPC (table full).
 */
PERCH_API perch_term perch_atom_from(const char *name, size_t size);

/**
 * perch_atom() - perch_atom_from() for a C string.
 * @name: the atom's name
 */
PERCH_API perch_term perch_atom(const char *name);

/**
 * perch_atom_literal() - perch_atom() for a name that is written in the program.
 * @name: the atom's name
 *
 * Room is kept for these when other names have filled the table, and without memory it waits.
 * PERCH_ATOM() and the atoms in patterns use it too.
 */
PERCH_API perch_term perch_atom_literal(const char *name);

/**
 * perch_atom_existing() - Find an atom without making it, as suits a name from outside.
 * @name: the atom's name
 * @size: its length in bytes
 */
PERCH_API perch_term perch_atom_existing(const char *name, size_t size);

/**
 * perch_atom_name() - The name of an atom, NUL-terminated, or NULL for any other term.
 * @atom: the atom
 * @size: receives the length in bytes, unless NULL
 */
PERCH_API const char *perch_atom_name(perch_term atom, size_t *size);

static inline perch_term perch_atom_cached(perch_term *cache, const char *name)
{
	/* Pairs with the release below, so that whoever sees the atom can read its name. */
	perch_term atom = __atomic_load_n(cache, __ATOMIC_ACQUIRE);

	if (__builtin_expect(!atom, 0)) {
		atom = perch_atom_literal(name);
		__atomic_store_n(cache, atom, __ATOMIC_RELEASE);
	}
	return atom;
}

/**
 * PERCH_ATOM() - An atom that is looked up once per call site.
 * @name: a string literal
 */
#define PERCH_ATOM(name)                                        \
	({                                                      \
		static perch_term perch_atom_cache_;            \
		perch_atom_cached(&perch_atom_cache_, "" name); \
	})

static inline perch_term perch_bool(bool value)
{
	return value ? PERCH_TRUE : PERCH_FALSE;
}

/**
 * perch_bigint() - An integer of any size.
 * @ctx: where to build
 * @negative: its sign
 * @limbs: its magnitude, least significant first
 * @count: how many limbs
 */
PERCH_API perch_term perch_bigint(perch_ctx ctx, bool negative, const uint64_t *limbs,
				  size_t count);

static inline perch_term perch_int(perch_ctx ctx, int64_t value)
{
	if (__builtin_expect(value >= PERCH_SMALL_MIN && value <= PERCH_SMALL_MAX, 1))
		return PERCH_SMALL(value);

	uint64_t magnitude = value < 0 ? -(uint64_t)value : (uint64_t)value;

	return perch_bigint(ctx, value < 0, &magnitude, 1);
}

static inline perch_term perch_uint(perch_ctx ctx, uint64_t value)
{
	return value <= PERCH_SMALL_MAX ? PERCH_SMALL(value) : perch_bigint(ctx, false, &value, 1);
}

/**
 * perch_float() - A float, or PERCH_NONE for an infinity or NaN, which Erlang lacks.
 * @ctx: where to build
 * @value: the number
 */
PERCH_API perch_term perch_float(perch_ctx ctx, double value);

/**
 * perch_add() - The sum of two numbers of any size, or PERCH_NONE.
 * @ctx: where to build
 * @a: an integer or a float
 * @b: likewise
 */
PERCH_API perch_term perch_add(perch_ctx ctx, perch_term a, perch_term b);

/* The value of a term for which perch_is_small() holds. */
static inline int64_t perch_small_value(perch_term term)
{
	return (int64_t)term >> 3;
}

/* Each perch_get_*() stores the value and returns true only if the term has that type and fits. */

static inline bool perch_get_uint(perch_term term, uint64_t *value)
{
	if (perch_is_small(term) && perch_small_value(term) >= 0)
		*value = term >> 3;
	else if (perch_is_boxed(term) &&
		 perch_boxed_words(term)[0] == PERCH_HEADER(PERCH_KIND_BIG_POSITIVE, 1))
		*value = perch_boxed_words(term)[1];
	else
		return false;
	return true;
}

static inline bool perch_get_int(perch_term term, int64_t *value)
{
	if (__builtin_expect(perch_is_small(term), 1)) {
		*value = perch_small_value(term);
		return true;
	}
	if (!perch_is_int(term) || perch_boxed_words(term)[0] >> 8 != 1)
		return false;

	bool negative = perch_kind_of(term) == PERCH_KIND_BIG_NEGATIVE;
	uint64_t magnitude = perch_boxed_words(term)[1];

	if (magnitude - negative > INT64_MAX)
		return false;
	*value = (int64_t)(negative ? -magnitude : magnitude);
	return true;
}

static inline bool perch_get_float(perch_term term, double *value)
{
	if (!perch_is_float(term))
		return false;
	__builtin_memcpy(value, perch_boxed_words(term) + 1, sizeof(*value));
	return true;
}

/**
 * perch_tuple_from() - A tuple of the terms in an array.
 * @ctx: where to build
 * @elements: the terms
 * @count: how many
 */
static inline perch_term perch_tuple_from(perch_ctx ctx, const perch_term *elements, size_t count)
{
	perch_term *words = perch_heap_alloc(ctx.heap, count + 1);

	if (__builtin_expect(!words, 0))
		return PERCH_NONE;
	words[0] = PERCH_HEADER(PERCH_KIND_TUPLE, count);
	for (size_t i = 0; i < count; i++) {
		if (__builtin_expect(!elements[i], 0))
			return PERCH_NONE;
		words[i + 1] = elements[i];
	}
	return (uintptr_t)words;
}

/* Expands to an array of its arguments and their number; each is evaluated once. */
#define PERCH_TERMS(...)                            \
	(const perch_term[]){ 0, __VA_ARGS__ } + 1, \
		sizeof((const perch_term[]){ 0, __VA_ARGS__ }) / sizeof(perch_term) - 1

/* A tuple of the arguments: perch_tuple(self, PERCH_OK, value). */
#define perch_tuple(ctx, ...) perch_tuple_from(ctx, PERCH_TERMS(__VA_ARGS__))

/* The arity of a tuple, and 0 for any other term. */
static inline size_t perch_tuple_size(perch_term tuple)
{
	return perch_is_tuple(tuple) ? perch_boxed_words(tuple)[0] >> 8 : 0;
}

/* An element, counted from 0, or PERCH_NONE. */
static inline perch_term perch_tuple_at(perch_term tuple, size_t index)
{
	return index < perch_tuple_size(tuple) ? perch_boxed_words(tuple)[index + 1] : PERCH_NONE;
}

/**
 * perch_tuple_set() - A copy of a tuple with one element replaced.
 * @ctx: where to build
 * @tuple: the original
 * @index: counted from 0
 * @value: the new element
 */
PERCH_API perch_term perch_tuple_set(perch_ctx ctx, perch_term tuple, size_t index,
				     perch_term value);

static inline perch_term perch_cons(perch_ctx ctx, perch_term head, perch_term tail)
{
	perch_term *words = perch_heap_alloc(ctx.heap, 2);

	if (__builtin_expect(!words || !head || !tail, 0))
		return PERCH_NONE;
	words[0] = head;
	words[1] = tail;
	return (uintptr_t)words + PERCH_TAG_CONS;
}

static inline perch_term perch_head(perch_term list)
{
	return perch_is_cons(list) ? perch_cons_words(list)[0] : PERCH_NONE;
}

static inline perch_term perch_tail(perch_term list)
{
	return perch_is_cons(list) ? perch_cons_words(list)[1] : PERCH_NONE;
}

/**
 * perch_list_from() - A list of the terms in an array.
 * @ctx: where to build
 * @elements: the terms
 * @count: how many
 * @tail: what follows them; PERCH_NIL for a proper list
 */
PERCH_API perch_term perch_list_from(perch_ctx ctx, const perch_term *elements, size_t count,
				     perch_term tail);

/* A proper list of the arguments. */
#define perch_list(ctx, ...) perch_list_from(ctx, PERCH_TERMS(__VA_ARGS__), PERCH_NIL)

/* Runs its body with the perch_term variable @element set to each element of @list. */
#define perch_list_for_each(element, list)                                                   \
	for (perch_term element##_rest_ = (list); ((element) = perch_head(element##_rest_)); \
	     element##_rest_ = perch_tail(element##_rest_))

/**
 * perch_list_length() - The length of a proper list, or -EINVAL.
 * @list: any term
 */
PERCH_API ssize_t perch_list_length(perch_term list);

/**
 * perch_list_reverse() - A proper list backwards.
 * @ctx: where to build
 * @list: the original
 */
PERCH_API perch_term perch_list_reverse(perch_ctx ctx, perch_term list);

/**
 * perch_charlist() - An Erlang string: the list of the code points of a text.
 * @ctx: where to build
 * @text: UTF-8
 * @size: its length in bytes
 */
PERCH_API perch_term perch_charlist(perch_ctx ctx, const char *text, size_t size);

/**
 * perch_binary() - A binary that holds a copy of some bytes.
 * @ctx: where to build
 * @data: the bytes
 * @size: how many
 */
PERCH_API perch_term perch_binary(perch_ctx ctx, const void *data, size_t size);

/**
 * perch_string() - A binary that holds a C string without its NUL.
 * @ctx: where to build
 * @text: the string
 */
PERCH_API perch_term perch_string(perch_ctx ctx, const char *text);

/**
 * perch_binary_new() - A binary that the caller fills before any other use of it.
 * @ctx: where to build
 * @size: its length in bytes
 * @data: receives the address of the bytes
 */
PERCH_API perch_term perch_binary_new(perch_ctx ctx, size_t size, void **data);

/**
 * perch_binary_part() - Part of a binary. A part of over 64 bytes shares the original's memory.
 * @ctx: where to build
 * @binary: the original
 * @offset: where the part starts
 * @size: its length in bytes
 */
PERCH_API perch_term perch_binary_part(perch_ctx ctx, perch_term binary, size_t offset,
				       size_t size);

/**
 * perch_bitstring() - A bitstring that holds a copy of some bits.
 * @ctx: where to build
 * @data: the bits, most significant first
 * @bits: how many
 */
PERCH_API perch_term perch_bitstring(perch_ctx ctx, const void *data, size_t bits);

/* The length of a binary or bitstring in bits, and 0 for any other term. */
static inline size_t perch_bit_size(perch_term term)
{
	return perch_is_bitstring(term) ? perch_boxed_words(term)[1] : 0;
}

/* The same in bytes, rounded up. */
static inline size_t perch_binary_size(perch_term term)
{
	return (perch_bit_size(term) + 7) / 8;
}

/* The bytes of a binary or bitstring, valid as long as the term, and NULL for any other term. */
static inline const void *perch_binary_data(perch_term term)
{
	if (perch_kind_of(term) == PERCH_KIND_SHARED_BITS)
		return (const void *)(uintptr_t)perch_boxed_words(term)[2];
	return perch_is_bitstring(term) ? perch_boxed_words(term) + 2 : NULL;
}

/**
 * perch_iodata_size() - The bytes in a binary, or in a nested list of binaries and bytes.
 * @iodata: any term
 *
 * Return: the count, -EINVAL if it is no iodata, -E2BIG or -ENOMEM.
 */
PERCH_API ssize_t perch_iodata_size(perch_term iodata);

/**
 * perch_iodata_flatten() - Iodata as one binary.
 * @ctx: where to build
 * @iodata: a binary, or a nested list of binaries and bytes
 */
PERCH_API perch_term perch_iodata_flatten(perch_ctx ctx, perch_term iodata);

/**
 * perch_map_from() - A map of the pairs in an array. Of equal keys, the last wins.
 * @ctx: where to build
 * @terms: a key, its value, the next key, and so on
 * @count: how many terms: twice the number of pairs
 */
PERCH_API perch_term perch_map_from(perch_ctx ctx, const perch_term *terms, size_t count);

/* A map of the arguments, keys and values in turn; perch_map(self) is the empty map. */
#define perch_map(ctx, ...) perch_map_from(ctx, PERCH_TERMS(__VA_ARGS__))

/* The number of keys in a map, and 0 for any other term. */
static inline size_t perch_map_size(perch_term map)
{
	if (perch_kind_of(map) == PERCH_KIND_MAP_BRANCH)
		return perch_boxed_words(map)[1] >> 3;
	return perch_is_map(map) ? perch_boxed_words(map)[0] >> 9 : 0;
}

/**
 * perch_map_get() - The value under a key, or PERCH_NONE.
 * @map: the map
 * @key: compared as by perch_equal()
 */
PERCH_API perch_term perch_map_get(perch_term map, perch_term key);

/**
 * perch_map_put() - A map with one key set, in O(log n). The original stays as it is.
 * @ctx: where to build
 * @map: the original
 * @key: the key
 * @value: its value
 */
PERCH_API perch_term perch_map_put(perch_ctx ctx, perch_term map, perch_term key, perch_term value);

/**
 * perch_map_remove() - A map without one key, in O(log n). The original stays as it is.
 * @ctx: where to build
 * @map: the original
 * @key: the key, which need not be there
 */
PERCH_API perch_term perch_map_remove(perch_ctx ctx, perch_term map, perch_term key);

/* A position in a map. Start with { .map = map }. */
struct perch_map_iter {
	perch_term map;
	/* private: */
	size_t index;
	const perch_term *next, *end;
};

/**
 * perch_map_next() - Step through a map in the order of its keys.
 * @iter: the position
 * @key: receives the key
 * @value: receives the value
 *
 * Return: false at the end.
 */
PERCH_API bool perch_map_next(struct perch_map_iter *iter, perch_term *key, perch_term *value);

/**
 * perch_compare() - Erlang's term order, in which 1 and 1.0 are level (==).
 * @a: a term
 * @b: another
 *
 * Return: negative, zero or positive, as @a sorts before, with or after @b.
 */
PERCH_API int perch_compare(perch_term a, perch_term b);

/**
 * perch_compare_exact() - The order of map keys: integers before floats, and zero only for =:=.
 * @a: a term
 * @b: another
 */
PERCH_API int perch_compare_exact(perch_term a, perch_term b);

/* Erlang's =:=. An atom, a small integer or a local pid can also be compared with ==. */
static inline bool perch_equal(perch_term a, perch_term b)
{
	return a == b || (!perch_is_immediate(a | b) && perch_compare_exact(a, b) == 0);
}

/**
 * perch_hash() - A hash that agrees with perch_equal(), within one process.
 * @term: the term
 * @seed: keep it secret where keys come from outside
 */
PERCH_API uint64_t perch_hash(perch_term term, uint64_t seed);

/**
 * perch_copy() - Copy a term, so that it outlives the heap or message that it came from.
 * @ctx: where to build
 * @term: the original
 */
PERCH_API perch_term perch_copy(perch_ctx ctx, perch_term term);

/**
 * perch_node_of() - The name of the node that a pid, reference or port belongs to, or PERCH_NONE.
 * @term: any term
 */
PERCH_API perch_term perch_node_of(perch_term term);

#endif
