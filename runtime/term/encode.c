/* The encoder. One walk both measures and writes: without a buffer it only counts. */
#include <string.h>

#include "term/external.h"
#include "term/flat.h"
#include "term/identity.h"
#include "term/map.h"
#include "term/number.h"
#include "term/stack.h"

#define STRING_MAX UINT16_MAX
#define SHORT_PORT_BITS 28

struct encoder {
	unsigned char *buffer;
	size_t length, size;
	int error;
	struct term_stack stack;
};

/* Children from @next to @end are to come; of a list, the cell @term and all after it. */
struct frame {
	perch_term term;
	size_t next, end;
	size_t size_at; /* where a closure's size goes, once it is known */
};

/* Where to write @size bytes, or NULL if they are only counted or do not fit. */
static inline unsigned char *claim(struct encoder *out, size_t size)
{
	if (unlikely(size > out->size - out->length)) {
		out->error = out->buffer ? -ENOSPC : -E2BIG;
		return NULL;
	}
	out->length += size;
	return out->buffer ? out->buffer + out->length - size : NULL;
}

static inline void put_bytes(struct encoder *out, const void *bytes, size_t size)
{
	unsigned char *at = claim(out, size);

	if (at && bytes)
		memcpy(at, bytes, size);
}

static inline void store_number(unsigned char *at, uint64_t value, size_t size)
{
	uint64_t big_endian = __builtin_bswap64(value << (64 - 8 * size));

	if (at)
		memcpy(at, &big_endian, size);
}

static inline void put_number(struct encoder *out, uint64_t value, size_t size)
{
	store_number(claim(out, size), value, size);
}

/* A tag, and a number of up to four bytes. */
static inline void put_tagged(struct encoder *out, enum external_tag tag, uint32_t value,
			      size_t size)
{
	put_number(out, (uint64_t)tag << 8 * size | value, size + 1);
}

static inline void put_length(struct encoder *out, enum external_tag short_tag,
			      enum external_tag long_tag, size_t long_size, size_t length)
{
	if (length <= UINT8_MAX)
		put_tagged(out, short_tag, length, 1);
	else
		put_tagged(out, long_tag, length, long_size);
}

static void put_atom(struct encoder *out, perch_term atom)
{
	size_t size;
	const char *name = perch_atom_name(atom, &size);

	put_length(out, EXT_SMALL_ATOM, EXT_ATOM, 2, size);
	put_bytes(out, name, size);
}

static void put_integer(struct encoder *out, perch_term term)
{
	int64_t value = perch_small_value(term);
	struct term_integer integer;
	size_t size;

	if (perch_is_small(term) && value >= 0 && value <= UINT8_MAX) {
		put_tagged(out, EXT_BYTE, value, 1);
	} else if (perch_is_small(term) && value >= INT32_MIN && value <= INT32_MAX) {
		put_tagged(out, EXT_INT32, value, 4);
	} else {
		term_integer_of(term, &integer);
		size = 8 * integer.count - __builtin_clzll(integer.limbs[integer.count - 1]) / 8;
		put_length(out, EXT_SMALL_BIG, EXT_LARGE_BIG, 4, size);
		put_number(out, integer.negative, 1);
		put_bytes(out, integer.limbs, size);
	}
}

static void put_identity(struct encoder *out, perch_term term)
{
	struct term_identity id;
	bool wide;

	term_identity_of(term, &id);
	if (id.kind == PERCH_KIND_REMOTE_REF) {
		put_tagged(out, EXT_REF, id.count, 2);
		put_atom(out, id.node);
		put_number(out, id.creation, 4);
		for (size_t i = 0; i < id.count; i++)
			put_number(out, id.words[i], 4);
		return;
	}
	wide = id.words[1] || id.words[0] >> SHORT_PORT_BITS;
	put_number(out, id.kind != PERCH_KIND_PORT ? EXT_PID : wide ? EXT_WIDE_PORT : EXT_PORT, 1);
	put_atom(out, id.node);
	if (id.kind == PERCH_KIND_PORT && wide)
		put_number(out, id.words[1], 4);
	put_number(out, id.words[0], 4);
	if (id.kind != PERCH_KIND_PORT)
		put_number(out, id.words[1], 4);
	put_number(out, id.creation, 4);
}

static void put_bits(struct encoder *out, perch_term term)
{
	size_t spare = perch_bit_size(term) % 8;

	put_tagged(out, spare ? EXT_BITS : EXT_BINARY, perch_binary_size(term), 4);
	if (spare)
		put_number(out, spare, 1);
	put_bytes(out, perch_binary_data(term), perch_binary_size(term));
}

static inline void push(struct encoder *out, struct frame frame)
{
	struct frame *top = term_stack_push(&out->stack, sizeof(frame));

	if (top)
		*top = frame;
	else
		out->error = -ENOMEM;
}

static void put_list(struct encoder *out, perch_term list)
{
	perch_term rest = list;
	bool bytes = true;
	size_t length = 0;

	for (; perch_is_cons(rest); rest = perch_tail(rest), length++)
		bytes &= (perch_head(rest) & ~(perch_term)(UINT8_MAX << 3)) == PERCH_TAG_SMALL;
	if (!bytes || rest != PERCH_NIL || length > STRING_MAX) {
		put_tagged(out, EXT_LIST, length, 4);
		push(out, (struct frame){ .term = list });
		return;
	}
	put_tagged(out, EXT_STRING, length, 2);
	for (; perch_is_cons(list); list = perch_tail(list))
		put_number(out, term_payload(perch_head(list)), 1);
}

static void put_closure(struct encoder *out, perch_term fun)
{
	const perch_term *words = term_words(fun);
	size_t end = term_object_words(fun);

	push(out, (struct frame){ fun, CLOSURE_PID, end, out->length + 1 });
	put_tagged(out, EXT_CLOSURE, 0, 4);
	put_number(out, term_payload(words[CLOSURE_ARITY]), 1);
	for (size_t i = CLOSURE_UNIQ; i < CLOSURE_PID; i++)
		put_number(out, term_payload(words[i]), 4);
	put_number(out, term_payload(words[CLOSURE_INDEX]), 4);
	put_number(out, end - CLOSURE_FREE, 4);
	put_atom(out, words[CLOSURE_MODULE]);
	put_integer(out, words[CLOSURE_OLD_INDEX]);
	put_integer(out, words[CLOSURE_OLD_UNIQ]);
}

static void put_term(struct encoder *out, perch_term term)
{
	if (perch_is_atom(term)) {
		put_atom(out, term);
	} else if (perch_is_int(term)) {
		put_integer(out, term);
	} else if (perch_is_tuple(term)) {
		put_length(out, EXT_SMALL_TUPLE, EXT_LARGE_TUPLE, 4, perch_tuple_size(term));
		push(out, (struct frame){ term, 1, term_object_words(term), 0 });
	} else if (term == PERCH_NIL) {
		put_number(out, EXT_NIL, 1);
	} else if (perch_is_cons(term)) {
		put_list(out, term);
	} else if (perch_is_pid(term) || perch_is_ref(term) || perch_is_port(term)) {
		put_identity(out, term);
	} else if (perch_is_bitstring(term)) {
		put_bits(out, term);
	} else if (perch_is_map(term)) {
		put_tagged(out, EXT_MAP, perch_map_size(term), 4);
		push(out, (struct frame){ term, 0, 2 * perch_map_size(term), 0 });
	} else if (perch_is_float(term)) {
		put_number(out, EXT_FLOAT, 1);
		put_number(out, term_words(term)[1], 8);
	} else if (perch_kind_of(term) == PERCH_KIND_EXPORT) {
		put_number(out, EXT_EXPORT, 1);
		push(out, (struct frame){ term, 1, EXPORT_END, 0 });
	} else if (perch_is_fun(term)) {
		put_closure(out, term);
	} else {
		out->error = -EINVAL;
	}
}

/* Finds the next term to write; false when there is none. */
static bool next_term(struct encoder *out, perch_term *next)
{
	while (!term_stack_empty(&out->stack)) {
		struct frame *frame = term_stack_top(&out->stack, sizeof(*frame));
		perch_term term = frame->term;
		size_t at = frame->next++;

		if (at < frame->end) {
			*next = perch_is_map(term) ? term_map_entry(term, at / 2)[at % 2] :
						     term_words(term)[at];
			return true;
		}
		if (perch_is_cons(term)) {
			*next = perch_head(term);
			frame->term = perch_tail(term);
			return true;
		}
		term_stack_pop(&out->stack, sizeof(*frame));
		/* Only a list's frame has no end and yet has had a turn: this is its tail. */
		if (!frame->end && at) {
			*next = term;
			return true;
		}
		if (frame->size_at && out->buffer)
			store_number(out->buffer + frame->size_at, out->length - frame->size_at, 4);
	}
	return false;
}

static ssize_t encode(perch_term term, void *buffer, size_t size)
{
	struct encoder out;

	out.buffer = buffer;
	out.length = 0;
	out.size = size;
	out.error = 0;
	term_stack_init(&out.stack);
	put_number(&out, EXT_VERSION, 1);
	do
		put_term(&out, term);
	while (!out.error && next_term(&out, &term));
	term_stack_free(&out.stack);
	return out.error ? out.error : (ssize_t)out.length;
}

ssize_t perch_encoded_size(perch_term term)
{
	/* It refuses quickly what sharing has made vast. */
	ssize_t words = term_flat_size(term);

	return words < 0 ? words : encode(term, NULL, UINT32_MAX);
}

ssize_t perch_encode(perch_term term, void *buffer, size_t size)
{
	return buffer ? encode(term, buffer, min(size, (size_t)UINT32_MAX)) : -ENOSPC;
}
