/* The parser's grammar. The elements of open containers wait on a work stack. */
#include "term/parse.h"

#include <string.h>

#include "term/digits.h"
#include "term/identity.h"
#include "term/stack.h"
#include "term/utf8.h"

enum container {
	OUTERMOST,
	IN_TUPLE,
	IN_MAP,
	IN_LIST,
	IN_TAIL
};

/* Under the elements of each container lies a word that saves @container and @count. */
struct nesting {
	struct term_stack values;
	enum container container;
	size_t count;
};

static bool read_field(struct parser *parser, uint32_t *field)
{
	const char *start = parser->at;
	uint64_t value = 0;

	for (; parser->at < parser->end && term_digit_value(*parser->at) < 10; parser->at++) {
		value = value * 10 + term_digit_value(*parser->at);
		if (value > UINT32_MAX)
			return parser_fail(parser, start, "this number exceeds 32 bits");
	}
	*field = value;
	return parser->at > start || parser_fail(parser, start, "expected a digit");
}

/* After the "<": 0 or a node, the numbers, and for a node its creation. */
static perch_term read_identity(struct parser *parser, enum perch_kind kind, const char *start)
{
	struct term_identity id = { kind, term_node_name(), term_node_creation(), 0, { 0 } };
	uint32_t fields[TERM_IDENTITY_MAX_WORDS + 1] = { 0 };
	bool local = parser_accept(parser, "0");
	size_t count = 0;

	if (!local)
		id.node = parser_atom(parser);
	while (!parser->error && count < ARRAY_SIZE(fields) && parser_accept(parser, "."))
		read_field(parser, &fields[count++]);
	if (!parser_expect(parser, ">", "expected '.' or '>'") || parser->error)
		return PERCH_NONE;
	if (!local && count)
		id.creation = fields[--count];
	if (kind == PERCH_KIND_REMOTE_REF ? !count || count > TERM_IDENTITY_MAX_WORDS : count != 2)
		return parser_fail(parser, start, "this has the wrong number of fields");
	for (id.count = 0; id.count < count; id.count++)
		id.words[id.count] =
			fields[kind == PERCH_KIND_REMOTE_PID ? id.count : count - 1 - id.count];
	return parser_built(parser, term_from_identity(parser->heap, &id));
}

/* After the word "fun". */
static perch_term read_fun(struct parser *parser)
{
	perch_term module = parser_atom(parser), function, arity;
	const char *start;

	parser_expect(parser, ":", "expected ':'");
	function = parser_atom(parser);
	parser_expect(parser, "/", "expected '/'");
	start = parser->at;
	arity = parser_number(parser);
	if (!perch_is_small(arity) || term_payload(arity) > UINT8_MAX)
		return parser_fail(parser, start, "an arity is from 0 to 255");
	return parser_built(parser, term_export_fun(parser->heap, module, function, arity));
}

static perch_term read_hole(struct parser *parser)
{
	if (parser_accept(parser, "_"))
		return term_hole('_', 0);
	if (++parser->at == parser->end || !*parser->at || !strchr("iufbstaprlm", *parser->at))
		return parser_fail(parser, parser->at, "expected the letter of a hole");
	return term_hole(*parser->at++, parser->holes++);
}

static perch_term read_leaf(struct parser *parser)
{
	int c = parser_peek(parser);
	const char *start = parser->at;
	size_t bare = term_bare_atom_size(start, parser->end);

	if (bare == strlen("fun") && parser_accept(parser, "fun"))
		return read_fun(parser);
	if (bare || c == '\'')
		return parser_atom(parser);
	if (term_digit_value(c) < 10 || c == '-' || c == '+' || c == '$')
		return parser_number(parser);
	if (c == '"')
		return parser_string(parser);
	if (parser_accept(parser, "<<"))
		return parser_bits(parser);
	if (parser_accept(parser, "<"))
		return read_identity(parser, PERCH_KIND_REMOTE_PID, start);
	if (parser_accept(parser, "#Ref<"))
		return read_identity(parser, PERCH_KIND_REMOTE_REF, start);
	if (parser_accept(parser, "#Port<"))
		return read_identity(parser, PERCH_KIND_PORT, start);
	if (parser->allow_holes && (c == '~' || c == '_'))
		return read_hole(parser);
	if ((c >= 'A' && c <= 'Z') || c == '_')
		return parser_fail(parser, start,
				   "a variable is no term; quote it to make an atom");
	return parser_fail(parser, start, "expected a term");
}

static perch_term close_container(struct parser *parser, struct nesting *nesting)
{
	size_t count = nesting->count;
	const perch_term *values = term_stack_pop(&nesting->values, count * sizeof(*values));
	uint64_t saved = term_stack_pop_word(&nesting->values);
	enum container container = nesting->container;

	nesting->container = saved & 7;
	nesting->count = saved >> 3;
	if (container == IN_TUPLE)
		return perch_tuple_from(parser->heap, values, count);
	if (container == IN_MAP)
		return perch_map_from(parser->heap, values, count);
	if (container == IN_LIST)
		return perch_list_from(parser->heap, values, count, PERCH_NIL);
	return perch_list_from(parser->heap, values, count - 1, values[count - 1]);
}

/* Returns a whole term, or PERCH_NONE once it has failed or has opened a container. */
static perch_term start_term(struct parser *parser, struct nesting *nesting)
{
	enum container container;

	if (parser_accept(parser, "{"))
		container = IN_TUPLE;
	else if (parser_accept(parser, "["))
		container = IN_LIST;
	else if (parser_accept(parser, "#{"))
		container = IN_MAP;
	else
		return read_leaf(parser);
	if (!term_stack_push_word(&nesting->values, nesting->count << 3 | nesting->container))
		return parser_built(parser, PERCH_NONE);
	nesting->container = container;
	nesting->count = 0;
	if (!parser_accept(parser, container == IN_LIST ? "]" : "}"))
		return PERCH_NONE;
	return parser_built(parser, close_container(parser, nesting));
}

/* Reads what follows an element, and says whether it closed the container. */
static bool read_separator(struct parser *parser, struct nesting *nesting)
{
	if (nesting->container == IN_TAIL)
		return parser_expect(parser, "]", "expected ']'");
	if (nesting->container == IN_MAP && nesting->count % 2) {
		if (!parser->allow_holes || !parser_accept(parser, ":="))
			parser_expect(parser, "=>", "expected '=>'");
		return false;
	}
	if (parser_accept(parser, ","))
		return false;
	if (nesting->container != IN_LIST)
		return parser_expect(parser, "}", "expected ',' or '}'");
	if (!parser_accept(parser, "|"))
		return parser_expect(parser, "]", "expected ',', '|' or ']'");
	nesting->container = IN_TAIL;
	return false;
}

static perch_term read_term(struct parser *parser, struct nesting *nesting)
{
	perch_term term = PERCH_NONE;

	while (!parser->error) {
		if (!term) {
			term = start_term(parser, nesting);
		} else if (nesting->container == OUTERMOST) {
			break;
		} else if (!term_stack_push_word(&nesting->values, term)) {
			parser_built(parser, PERCH_NONE);
		} else {
			nesting->count++;
			term = PERCH_NONE;
			if (read_separator(parser, nesting))
				term = parser_built(parser, close_container(parser, nesting));
		}
	}
	return term;
}

static void locate(const struct parser *parser, const char *text, struct perch_parse_error *error)
{
	*error = (struct perch_parse_error){ parser->error_at - text, 1, 1, parser->cause };
	for (; text < parser->error_at; text++) {
		error->line += *text == '\n';
		error->column = *text == '\n' ? 1 : error->column + !utf8_is_continuation(*text);
	}
}

int term_parse(struct perch_heap *heap, const char *text, size_t size, bool allow_holes,
	       perch_term *term, struct perch_parse_error *error)
{
	struct parser parser = {
		.heap = heap, .at = text, .end = text + size, .allow_holes = allow_holes
	};
	struct nesting nesting = { .container = OUTERMOST };
	perch_term result;

	term_stack_init(&nesting.values);
	result = read_term(&parser, &nesting);
	term_stack_free(&nesting.values);
	parser_accept(&parser, ".");
	if (parser_peek(&parser) >= 0)
		parser_fail(&parser, parser.at, "unexpected text after the term");
	*term = parser.error ? PERCH_NONE : result;
	if (parser.error && error)
		locate(&parser, text, error);
	return parser.error;
}

int perch_parse(perch_ctx ctx, const char *text, size_t size, perch_term *term,
		struct perch_parse_error *error)
{
	return term_parse(ctx.heap, text, size, false, term, error);
}
