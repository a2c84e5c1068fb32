/* The printer: what Erlang's ~0tp writes, and the parser reads back. */
#include <perch/text.h>

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "term/digits.h"
#include "term/identity.h"
#include "term/map.h"
#include "term/parse.h"
#include "term/stack.h"
#include "term/utf8.h"

#define PRINT_MAX_BYTES ((size_t)1 << 30)
#define PRINT_FIRST_BYTES ((size_t)128)
#define ELLIPSIS "..."

struct printer {
	char *text;
	size_t length;
	size_t size, max_size; /* both count the NUL; @text grows while they differ */
	bool cut, failed;
	struct term_stack stack;
};

/* A tuple or map with the child at @next to come, or the cons cell whose head was printed last. */
struct frame {
	perch_term term;
	size_t next;
};

static void fail(struct printer *out)
{
	out->failed = true;
	out->cut = true;
}

static void put_bytes(struct printer *out, const char *bytes, size_t size)
{
	if (out->cut)
		return;
	if (size >= out->size - out->length && out->size < out->max_size) {
		size_t grown = min(out->max_size, 2 * (out->length + size));
		char *text = realloc(out->text, grown);

		if (!text) {
			fail(out);
			return;
		}
		out->text = text;
		out->size = grown;
	}
	if (size >= out->size - out->length) {
		size = out->size - out->length - 1;
		out->cut = true;
	}
	memcpy(out->text + out->length, bytes, size);
	out->length += size;
}

static void put(struct printer *out, const char *text)
{
	put_bytes(out, text, strlen(text));
}

static __printf(2, 3) void put_format(struct printer *out, const char *format, ...)
{
	char text[64];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	put(out, text);
}

/* Controls, and the characters that break a line or reorder it on a screen. */
static bool is_control(uint32_t code)
{
	return code < ' ' || (code >= 0x7f && code < 0xa0) || code == 0x61c || code == 0x200e ||
	       code == 0x200f || (code >= 0x2028 && code <= 0x202e) ||
	       (code >= 0x2066 && code <= 0x2069) || code == 0xfffe || code == 0xffff;
}

static bool is_printable(uint32_t code)
{
	return !is_control(code) || (code >= '\b' && code <= '\r') || code == '\e';
}

static void put_character(struct printer *out, uint32_t code, char quote)
{
	const char *escape = code && code < 0x80 ? strchr(TERM_ESCAPED, (int)code) : NULL;
	char bytes[4];

	if (code == (uint32_t)quote || code == '\\')
		put_format(out, "\\%c", (int)code);
	else if (escape && code != ' ')
		put_format(out, "\\%c", TERM_ESCAPES[escape - TERM_ESCAPED]);
	else if (is_control(code))
		put_format(out, code <= 0xff ? "\\%03o" : "\\x{%X}", code);
	else
		put_bytes(out, bytes, utf8_encode(code, bytes));
}

static void put_quoted(struct printer *out, const char *text, size_t size, char quote)
{
	put_bytes(out, &quote, 1);
	for (const char *at = text; at < text + size && !out->cut;)
		put_character(out, utf8_decode(&at, text + size), quote);
	put_bytes(out, &quote, 1);
}

static bool needs_quotes(const char *name, size_t size)
{
	static const char *const reserved[] = {
		"after",   "and",  "andalso", "band",  "begin", "bnot", "bor",	"bsl",
		"bsr",	   "bxor", "case",    "catch", "cond",	"div",	"else", "end",
		"fun",	   "if",   "let",     "maybe", "not",	"of",	"or",	"orelse",
		"receive", "rem",  "try",     "when",  "xor",
	};

	if (!size || term_bare_atom_size(name, name + size) != size)
		return true;
	for (size_t i = 0; i < ARRAY_SIZE(reserved); i++)
		if (name[0] == reserved[i][0] && !strcmp(name, reserved[i]))
			return true;
	return false;
}

static void put_atom(struct printer *out, perch_term atom)
{
	size_t size;
	const char *name = perch_atom_name(atom, &size);

	if (!name)
		put(out, "#Invalid");
	else if (needs_quotes(name, size))
		put_quoted(out, name, size, '\'');
	else
		put_bytes(out, name, size);
}

static void put_bigint(struct printer *out, perch_term term)
{
	struct term_integer integer;
	char *digits;

	term_integer_of(term, &integer);
	put(out, integer.negative ? "-" : "");
	if (integer.count > TERM_DECIMAL_MAX_LIMBS) {
		put_format(out, "16#%" PRIX64, integer.limbs[--integer.count]);
		while (integer.count && !out->cut)
			put_format(out, "%016" PRIX64, integer.limbs[--integer.count]);
		return;
	}
	digits = term_integer_to_decimal(&integer);
	if (digits)
		put(out, digits);
	else
		fail(out);
	free(digits);
}

/* Like the test for a binary below, it looks no further than what can be shown. */
static bool is_string(const struct printer *out, perch_term list)
{
	for (size_t room = out->max_size - out->length; perch_is_cons(list) && room; room--) {
		perch_term code = perch_head(list);

		if (!perch_is_small(code) || term_payload(code) > 0xff ||
		    !is_printable(term_payload(code)))
			return false;
		list = perch_tail(list);
	}
	return perch_is_list(list);
}

static void put_string(struct printer *out, perch_term list)
{
	put(out, "\"");
	for (; perch_is_cons(list) && !out->cut; list = perch_tail(list))
		put_character(out, term_payload(perch_head(list)), '"');
	put(out, "\"");
}

static bool is_text(const struct printer *out, const char *text, size_t size, bool *ascii)
{
	const char *stop = text + min(size, out->max_size - out->length);

	*ascii = true;
	for (const char *at = text; at < stop;) {
		int32_t code = utf8_decode(&at, text + size);

		if (code < 0 || !is_printable(code))
			return false;
		*ascii &= code < 0x80;
	}
	return size > 0;
}

static void put_bits(struct printer *out, perch_term term)
{
	size_t size = perch_bit_size(term) / 8, spare = perch_bit_size(term) % 8;
	const unsigned char *bytes = perch_binary_data(term);
	bool ascii;

	put(out, "<<");
	if (!spare && is_text(out, (const char *)bytes, size, &ascii)) {
		put_quoted(out, (const char *)bytes, size, '"');
		put(out, ascii ? "" : "/utf8");
	} else {
		for (size_t i = 0; i < size && !out->cut; i++)
			put_format(out, "%s%u", i ? "," : "", bytes[i]);
		if (spare)
			put_format(out, "%s%u:%zu", size ? "," : "", bytes[size] >> (8 - spare),
				   spare);
	}
	put(out, ">>");
}

/* Where Erlang shows a number for another node, which means nothing elsewhere, this names it. */
static void put_identity(struct printer *out, perch_term term)
{
	struct term_identity id;

	term_identity_of(term, &id);
	put(out, perch_is_pid(term) ? "<" : perch_is_ref(term) ? "#Ref<" : "#Port<");
	if (perch_is_immediate(term))
		put(out, "0");
	else
		put_atom(out, id.node);
	if (perch_is_pid(term))
		put_format(out, ".%u.%u", id.words[0], id.words[1]);
	else
		while (id.count)
			put_format(out, ".%u", id.words[--id.count]);
	if (!perch_is_immediate(term))
		put_format(out, ".%u", id.creation);
	put(out, ">");
}

static void put_fun(struct printer *out, perch_term fun)
{
	const perch_term *words = term_words(fun);

	if (perch_kind_of(fun) == PERCH_KIND_EXPORT) {
		put(out, "fun ");
		put_atom(out, words[EXPORT_MODULE]);
		put(out, ":");
		put_atom(out, words[EXPORT_FUNCTION]);
		put_format(out, "/%" PRIu64, term_payload(words[EXPORT_ARITY]));
	} else {
		put(out, "#Fun<");
		put_atom(out, words[CLOSURE_MODULE]);
		put_format(out, ".%" PRId64 ".%" PRId64 ">",
			   perch_small_value(words[CLOSURE_OLD_INDEX]),
			   perch_small_value(words[CLOSURE_OLD_UNIQ]));
	}
}

static void open_frame(struct printer *out, perch_term term, const char *bracket)
{
	struct frame *frame = term_stack_push(&out->stack, sizeof(*frame));

	put(out, bracket);
	if (frame)
		*frame = (struct frame){ term, 0 };
	else
		fail(out);
}

static void put_term(struct printer *out, perch_term term)
{
	char text[TERM_FLOAT_TEXT_SIZE];
	double real;

	if (perch_is_small(term)) {
		put_format(out, "%" PRId64, perch_small_value(term));
	} else if (perch_is_atom(term)) {
		put_atom(out, term);
	} else if (perch_is_tuple(term)) {
		open_frame(out, term, "{");
	} else if (perch_is_map(term)) {
		open_frame(out, term, "#{");
	} else if (term == PERCH_NIL) {
		put(out, "[]");
	} else if (perch_is_cons(term)) {
		if (is_string(out, term))
			put_string(out, term);
		else
			open_frame(out, term, "[");
	} else if (perch_is_bitstring(term)) {
		put_bits(out, term);
	} else if (perch_is_int(term)) {
		put_bigint(out, term);
	} else if (perch_get_float(term, &real)) {
		term_float_to_text(real, text);
		put(out, text);
	} else if (perch_is_fun(term)) {
		put_fun(out, term);
	} else if (perch_node_of(term)) {
		put_identity(out, term);
	} else {
		put(out, term ? "#Invalid" : "#None");
	}
}

static void close_frame(struct printer *out, const char *bracket)
{
	term_stack_pop(&out->stack, sizeof(struct frame));
	put(out, bracket);
}

static void continue_list(struct printer *out, struct frame *frame, size_t at)
{
	perch_term tail = perch_tail(frame->term);

	if (!at) {
		put_term(out, perch_head(frame->term));
	} else if (frame->term == PERCH_NIL || tail == PERCH_NIL) {
		close_frame(out, "]");
	} else if (perch_is_cons(tail)) {
		frame->term = tail;
		put(out, ",");
		put_term(out, perch_head(tail));
	} else {
		frame->term = PERCH_NIL;
		put(out, "|");
		put_term(out, tail);
	}
}

static void continue_frame(struct printer *out)
{
	struct frame *frame = term_stack_top(&out->stack, sizeof(*frame));
	perch_term term = frame->term;
	size_t at = frame->next++;

	if (perch_is_list(term)) {
		continue_list(out, frame, at);
	} else if (at == perch_tuple_size(term) + 2 * perch_map_size(term)) {
		close_frame(out, "}");
	} else if (perch_is_tuple(term)) {
		put(out, at ? "," : "");
		put_term(out, perch_tuple_at(term, at));
	} else {
		put(out, at % 2 ? " => " : at ? "," : "");
		put_term(out, term_map_entry(term, at / 2)[at % 2]);
	}
}

static void print(struct printer *out, perch_term term)
{
	term_stack_init(&out->stack);
	put_term(out, term);
	while (!out->cut && !term_stack_empty(&out->stack))
		continue_frame(out);
	term_stack_free(&out->stack);
	if (out->cut) {
		size_t dots = min(strlen(ELLIPSIS), out->length);

		out->length -= dots;
		while (out->length && utf8_is_continuation(out->text[out->length]))
			out->length--;
		memcpy(out->text + out->length, ELLIPSIS, dots);
		out->length += dots;
	}
	out->text[out->length] = '\0';
}

char *perch_print(perch_term term, char *buffer, size_t size)
{
	struct printer out = { .text = buffer, .size = size, .max_size = size };

	if (size)
		print(&out, term);
	return buffer;
}

char *perch_print_alloc(perch_term term, size_t max_size)
{
	struct printer out = { .max_size = max_size ? min(max_size, PRINT_MAX_BYTES) :
						      PRINT_MAX_BYTES };

	out.size = min(out.max_size, PRINT_FIRST_BYTES);
	out.text = malloc(out.size);
	if (!out.text)
		return NULL;
	print(&out, term);
	if (!out.failed)
		return out.text;
	free(out.text);
	return NULL;
}
