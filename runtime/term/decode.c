/*
 * The decoder. A container is allocated from its stated length and filled in afterwards. The terms
 * promised but not yet read never outnumber the bytes left, so memory is linear in the input.
 */
#include <string.h>

#include "term/digits.h"
#include "term/external.h"
#include "term/identity.h"
#include "term/map.h"
#include "term/stack.h"
#include "term/utf8.h"

#define OLD_FLOAT_BYTES 31

struct decoder {
	struct perch_heap *heap;
	const unsigned char *at, *end;
	size_t promised;
	size_t depth_left, bytes_left;
	size_t *atom_budget;
	int error; /* the first; after it, reads give zeros and constructors do nothing */
	struct term_stack stack;
};

/* The open container in *@home, whose words from @next to @end are still to be read. */
struct frame {
	perch_term *home, *next, *end;
};

static perch_term fail(struct decoder *in, int error)
{
	in->error = in->error ?: error;
	in->at = in->end;
	return PERCH_NONE;
}

static inline perch_term built(struct decoder *in, perch_term term)
{
	return term ?: fail(in, -ENOMEM);
}

static inline const unsigned char *take(struct decoder *in, size_t size)
{
	if (unlikely(size > (size_t)(in->end - in->at) || in->error)) {
		fail(in, -EBADMSG);
		return NULL;
	}
	in->at += size;
	return in->at - size;
}

static inline uint64_t take_number(struct decoder *in, size_t size)
{
	const unsigned char *bytes = take(in, size);
	uint64_t value = 0;

	for (size_t i = 0; bytes && i < size; i++)
		value = value << 8 | bytes[i];
	return value;
}

static inline bool charge(struct decoder *in, size_t bytes)
{
	if (unlikely(bytes > in->bytes_left))
		fail(in, -E2BIG);
	else
		in->bytes_left -= bytes;
	return !in->error;
}

static inline perch_term *allocate(struct decoder *in, size_t words)
{
	perch_term *start;

	if (!charge(in, words * sizeof(*start)))
		return NULL;
	start = perch_heap_alloc(in->heap, words);
	if (unlikely(!start))
		fail(in, -ENOMEM);
	return start;
}

static perch_term intern(struct decoder *in, const char *name, size_t size)
{
	perch_term atom = perch_atom_existing(name, size);

	if (likely(atom))
		return atom;
	if (in->atom_budget && !*in->atom_budget)
		return fail(in, -ENOSPC);
	atom = perch_atom_from(name, size);
	if (!atom)
		return fail(in, errno == ENOSPC || errno == ENOMEM ? -errno : -EBADMSG);
	if (in->atom_budget)
		--*in->atom_budget;
	return atom;
}

static perch_term read_latin1_atom(struct decoder *in, size_t size)
{
	const unsigned char *bytes = take(in, size);
	char name[TERM_ATOM_MAX_BYTES];
	size_t length = 0;

	if (!bytes || size > TERM_ATOM_MAX_CHARS)
		return fail(in, -EBADMSG);
	for (size_t i = 0; i < size; i++)
		length += utf8_encode(bytes[i], name + length);
	return intern(in, name, length);
}

static perch_term read_atom(struct decoder *in, unsigned int tag)
{
	size_t size = tag == EXT_ATOM || tag == EXT_LATIN1_ATOM ? take_number(in, 2) :
								  take_number(in, 1);
	const unsigned char *name;

	if (tag == EXT_LATIN1_ATOM || tag == EXT_SMALL_LATIN1_ATOM)
		return read_latin1_atom(in, size);
	name = take(in, size);
	if (!name || (tag != EXT_ATOM && tag != EXT_SMALL_ATOM))
		return fail(in, -EBADMSG);
	return intern(in, (const char *)name, size);
}

static perch_term read_tagged_atom(struct decoder *in)
{
	return read_atom(in, take_number(in, 1));
}

static perch_term read_short_integer(struct decoder *in, unsigned int tag)
{
	if (tag == EXT_BYTE)
		return PERCH_SMALL(take_number(in, 1));
	return tag == EXT_INT32 ? PERCH_SMALL((int32_t)take_number(in, 4)) : fail(in, -EBADMSG);
}

static perch_term read_bigint(struct decoder *in, size_t size)
{
	bool negative = take_number(in, 1);
	const unsigned char *bytes = take(in, size);
	size_t count = DIV_ROUND_UP(size, 8);
	perch_term *words;

	if (!bytes)
		return PERCH_NONE;
	if (count > TERM_BIG_MAX_LIMBS)
		return fail(in, -E2BIG);
	words = allocate(in, 1 + count);
	if (!words)
		return PERCH_NONE;
	words[count] = 0;
	memcpy(words + 1, bytes, size);
	return term_big_finish(words + 1, count, negative);
}

static perch_term read_float(struct decoder *in, unsigned int tag)
{
	double value = 0;

	if (tag == EXT_FLOAT) {
		uint64_t bits = take_number(in, 8);

		memcpy(&value, &bits, sizeof(value));
	} else {
		const char *text = (const char *)take(in, OLD_FLOAT_BYTES);

		if (!text || term_float_from_text(text, strnlen(text, OLD_FLOAT_BYTES), &value))
			return fail(in, -EBADMSG);
	}
	if (!__builtin_isfinite(value) || !charge(in, 2 * sizeof(perch_term)))
		return fail(in, -EBADMSG);
	return built(in, perch_float(in->heap, value));
}

static perch_term read_bits(struct decoder *in, unsigned int tag)
{
	size_t size = take_number(in, 4), last = tag == EXT_BITS ? take_number(in, 1) : 8;
	const unsigned char *bytes = take(in, size);

	if (!bytes || last > 8 || (tag == EXT_BITS && !size != !last))
		return fail(in, -EBADMSG);
	if (!charge(in, size + 3 * sizeof(perch_term)))
		return PERCH_NONE;
	return built(in, perch_bitstring(in->heap, bytes, size ? 8 * (size - 1) + last : 0));
}

static perch_term read_identity(struct decoder *in, unsigned int tag)
{
	bool counted = tag == EXT_REF || tag == EXT_OLD_REF;
	bool old = tag == EXT_OLD_PID || tag == EXT_OLD_PORT || tag == EXT_OLD_REF ||
		   tag == EXT_OLDEST_REF;
	struct term_identity id = { .kind = PERCH_KIND_REMOTE_REF, .count = 1 };

	if (counted)
		id.count = take_number(in, 2);
	if (!id.count || id.count > TERM_IDENTITY_MAX_WORDS)
		return fail(in, -EBADMSG);
	id.node = read_tagged_atom(in);
	if (tag == EXT_WIDE_PORT)
		id.words[1] = take_number(in, 4);
	if (!counted)
		id.words[0] = take_number(in, 4);
	if (tag == EXT_PID || tag == EXT_OLD_PID) {
		id.kind = PERCH_KIND_REMOTE_PID;
		id.words[id.count++] = take_number(in, 4);
	} else if (!counted && tag != EXT_OLDEST_REF) {
		id.kind = PERCH_KIND_PORT;
		id.count = 2;
	}
	id.creation = old ? take_number(in, 1) : take_number(in, 4);
	for (size_t i = 0; counted && i < id.count; i++)
		id.words[i] = take_number(in, 4);
	if (!charge(in, (3 + id.count) * sizeof(perch_term)))
		return PERCH_NONE;
	return built(in, term_from_identity(in->heap, &id));
}

static perch_term read_export(struct decoder *in)
{
	perch_term module = read_tagged_atom(in), function = read_tagged_atom(in);
	perch_term arity = read_short_integer(in, take_number(in, 1));

	if (term_payload(arity) > UINT8_MAX || !charge(in, EXPORT_END * sizeof(perch_term)))
		return fail(in, -EBADMSG);
	return built(in, term_export_fun(in->heap, module, function, arity));
}

static perch_term *allocate_cells(struct decoder *in, size_t length)
{
	perch_term *cells = allocate(in, 2 * length);

	for (size_t i = 1; cells && i < length; i++)
		cells[2 * i - 1] = (uintptr_t)(cells + 2 * i) + PERCH_TAG_CONS;
	return cells;
}

static perch_term read_string(struct decoder *in)
{
	size_t length = take_number(in, 2);
	const unsigned char *bytes = take(in, length);
	perch_term *cells = bytes && length ? allocate_cells(in, length) : NULL;

	if (!cells)
		return PERCH_NIL;
	for (size_t i = 0; i < length; i++)
		cells[2 * i] = PERCH_SMALL(bytes[i]);
	cells[2 * length - 1] = PERCH_NIL;
	return (uintptr_t)cells + PERCH_TAG_CONS;
}

static inline bool promise(struct decoder *in, size_t terms)
{
	in->promised += terms;
	if (unlikely(in->promised > (size_t)(in->end - in->at)))
		fail(in, -EBADMSG);
	return !in->error;
}

static inline void open_frame(struct decoder *in, perch_term *home, perch_term *next, size_t words)
{
	struct frame *frame = term_stack_push(&in->stack, sizeof(*frame));

	if (frame)
		*frame = (struct frame){ home, next, next + words };
	if (!frame || !in->depth_left--)
		fail(in, frame ? -ELOOP : -ENOMEM);
}

/* A boxed term of @fixed words, its header among them, and @children that are read later. */
static inline perch_term *open_boxed(struct decoder *in, perch_term *home, enum perch_kind kind,
				     size_t fixed, size_t children)
{
	perch_term *words = promise(in, children) ? allocate(in, fixed + children) : NULL;

	if (words) {
		words[0] = PERCH_HEADER(kind, fixed - 1 + children);
		*home = (uintptr_t)words;
		open_frame(in, home, words + fixed, children);
	}
	return words;
}

static void open_list(struct decoder *in, perch_term *home)
{
	size_t length = take_number(in, 4);
	perch_term *cells;

	if (!promise(in, length + 1))
		return;
	if (!length) { /* nothing but a tail, which goes straight home */
		*home = PERCH_NIL;
		open_frame(in, NULL, home, 1);
		return;
	}
	cells = allocate_cells(in, length);
	if (cells) {
		*home = (uintptr_t)cells + PERCH_TAG_CONS;
		open_frame(in, home, cells, 2 * length);
	}
}

static void open_closure(struct decoder *in, perch_term *home)
{
	perch_term fields[CLOSURE_FREE], *words;
	size_t captured;

	take(in, 4); /* its size, which Erlang ignores too */
	fields[CLOSURE_ARITY] = PERCH_SMALL(take_number(in, 1));
	for (size_t i = CLOSURE_UNIQ; i < CLOSURE_PID; i++)
		fields[i] = PERCH_SMALL(take_number(in, 4));
	fields[CLOSURE_INDEX] = PERCH_SMALL(take_number(in, 4));
	captured = take_number(in, 4);
	fields[CLOSURE_MODULE] = read_tagged_atom(in);
	fields[CLOSURE_OLD_INDEX] = read_short_integer(in, take_number(in, 1));
	fields[CLOSURE_OLD_UNIQ] = read_short_integer(in, take_number(in, 1));
	words = open_boxed(in, home, PERCH_KIND_CLOSURE, CLOSURE_PID, 1 + captured);
	if (words)
		memcpy(words + 1, fields + 1, (CLOSURE_PID - 1) * sizeof(*words));
}

static perch_term read_leaf(struct decoder *in, unsigned int tag)
{
	switch (tag) {
	case EXT_BYTE:
	case EXT_INT32:
		return read_short_integer(in, tag);
	case EXT_SMALL_ATOM:
	case EXT_ATOM:
	case EXT_SMALL_LATIN1_ATOM:
	case EXT_LATIN1_ATOM:
		return read_atom(in, tag);
	case EXT_NIL:
		return PERCH_NIL;
	case EXT_STRING:
		return read_string(in);
	case EXT_BINARY:
	case EXT_BITS:
		return read_bits(in, tag);
	case EXT_SMALL_BIG:
		return read_bigint(in, take_number(in, 1));
	case EXT_LARGE_BIG:
		return read_bigint(in, take_number(in, 4));
	case EXT_FLOAT:
	case EXT_OLD_FLOAT:
		return read_float(in, tag);
	case EXT_PID:
	case EXT_OLD_PID:
	case EXT_REF:
	case EXT_OLD_REF:
	case EXT_OLDEST_REF:
	case EXT_PORT:
	case EXT_WIDE_PORT:
	case EXT_OLD_PORT:
		return read_identity(in, tag);
	case EXT_EXPORT:
		return read_export(in);
	default:
		return fail(in, tag == EXT_COMPRESSED ? -ENOTSUP : -EBADMSG);
	}
}

static void read_term(struct decoder *in, perch_term *home)
{
	unsigned int tag = take_number(in, 1);

	in->promised--;
	if (tag == EXT_SMALL_TUPLE)
		open_boxed(in, home, PERCH_KIND_TUPLE, 1, take_number(in, 1));
	else if (tag == EXT_LARGE_TUPLE)
		open_boxed(in, home, PERCH_KIND_TUPLE, 1, take_number(in, 4));
	else if (tag == EXT_MAP)
		open_boxed(in, home, PERCH_KIND_MAP_LEAF, 1, 2 * take_number(in, 4));
	else if (tag == EXT_LIST)
		open_list(in, home);
	else if (tag == EXT_CLOSURE)
		open_closure(in, home);
	else
		*home = read_leaf(in, tag);
}

/* A map arrives as one leaf of any size in any order. */
static perch_term finish_map(struct decoder *in, perch_term leaf)
{
	const perch_term *pairs = term_words(leaf) + 1;
	size_t count = perch_map_size(leaf);
	perch_term map;

	if (count <= TERM_MAP_FANOUT && term_map_is_sorted(pairs, count))
		return leaf;
	if (!charge(in, 3 * count * sizeof(*pairs)))
		return PERCH_NONE;
	map = built(in, perch_map_from(in->heap, pairs, 2 * count));
	return perch_map_size(map) == count ? map : fail(in, -EBADMSG);
}

static void close_frame(struct decoder *in, perch_term *home)
{
	enum perch_kind kind = home ? perch_kind_of(*home) : PERCH_KIND_UNBOXED;

	term_stack_pop(&in->stack, sizeof(struct frame));
	in->depth_left++;
	if (kind == PERCH_KIND_MAP_LEAF)
		*home = finish_map(in, *home);
	else if (kind == PERCH_KIND_CLOSURE && !perch_is_pid(term_words(*home)[CLOSURE_PID]))
		fail(in, -EBADMSG);
}

/* Where the next term goes, or NULL when all is read or something has failed. */
static perch_term *next_home(struct decoder *in)
{
	while (!in->error && !term_stack_empty(&in->stack)) {
		struct frame *frame = term_stack_top(&in->stack, sizeof(*frame));
		perch_term *next = frame->next;

		if (next == frame->end) {
			close_frame(in, frame->home);
			continue;
		}
		/* Of a list, only the heads and the last tail are read. */
		frame->next += frame->end - next > 2 && perch_is_cons(*frame->home) ? 2 : 1;
		return next;
	}
	return NULL;
}

static int set_limits(struct decoder *in, const struct perch_decode_opts *opts)
{
	if (opts && opts->size < sizeof(*opts))
		return -EINVAL;
	in->depth_left = opts && opts->max_depth ? opts->max_depth : SIZE_MAX;
	in->bytes_left = opts && opts->max_bytes ? opts->max_bytes : SIZE_MAX;
	in->atom_budget = opts ? opts->atom_budget : NULL;
	return 0;
}

ssize_t perch_decode(perch_ctx ctx, const void *data, size_t size, perch_term *term,
		     const struct perch_decode_opts *opts)
{
	struct decoder in;

	*term = PERCH_NONE;
	if (!size)
		return -EBADMSG;
	in.heap = ctx.heap;
	in.at = data;
	in.end = in.at + size;
	in.promised = 1;
	in.error = set_limits(&in, opts);
	if (in.error)
		return in.error;
	if (take_number(&in, 1) != EXT_VERSION)
		return -EBADMSG;
	term_stack_init(&in.stack);
	for (perch_term *home = term; home; home = next_home(&in))
		read_term(&in, home);
	term_stack_free(&in.stack);
	if (!in.error)
		return in.at - (const unsigned char *)data;
	*term = PERCH_NONE;
	return in.error;
}

const char *perch_decode_strerror(int error)
{
	switch (error) {
	case -EBADMSG:
		return "the term is malformed or cut short";
	case -ENOTSUP:
		return "compressed terms are not supported";
	case -ELOOP:
		return "the term is nested too deeply";
	case -E2BIG:
		return "the term is too large";
	case -ENOSPC:
		return "the term has too many new atoms";
	default:
		return strerrordesc_np(-error) ?: "unknown error";
	}
}
