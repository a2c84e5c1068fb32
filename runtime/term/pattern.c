/* The pattern compiler, and the table that lets a reloaded module find its patterns again. */
#include "term/pattern.h"

#include <string.h>

#include "mem/alloc.h"
#include "os/log.h"
#include "term/map.h"
#include "term/heap.h"
#include "term/parse.h"
#include "term/stack.h"

#define LITERAL_WORDS 64
#define BUCKETS 1024

struct compiler {
	enum pattern_use use;
	struct pattern_node nodes[PATTERN_MAX_NODES];
	size_t count;
	char letters[PATTERN_MAX_ARGS]; /* of the holes, in the order of the text */
	size_t holes; /* up to the last that has been met */
};

static const struct term_pattern *_Atomic buckets[BUCKETS];

static size_t child_count(perch_term term)
{
	return perch_is_cons(term) ? 2 : perch_tuple_size(term) + 2 * perch_map_size(term);
}

static perch_term child_at(perch_term term, size_t index)
{
	if (perch_is_map(term))
		return term_map_entry(term, index / 2)[index % 2];
	return term_words(term)[index + perch_is_tuple(term)];
}

/* Whether a term holds no hole, and with @maps_vary no map either. */
static bool is_literal(perch_term term, bool maps_vary)
{
	struct term_stack pending;
	bool literal = true;

	term_stack_init(&pending);
	for (;; term = term_stack_pop_word(&pending)) {
		literal = !term_is_hole(term) && !(maps_vary && perch_is_map(term));
		for (size_t i = child_count(term); literal && i-- > 0;)
			*(perch_term *)term_stack_push_or_wait(&pending,
							       sizeof(term)) = child_at(term, i);
		if (!literal || term_stack_empty(&pending))
			break;
	}
	term_stack_free(&pending);
	return literal;
}

/* These functions return the cause of a failure, or NULL. */
static const char *compile_hole(struct compiler *compiler, struct pattern_node *node)
{
	size_t position = term_payload(node->literal) >> 8;

	node->op = term_payload(node->literal) & 0xff;
	node->literal = PERCH_NONE;
	if (node->op == (compiler->use == PATTERN_MATCH ? 's' : '_'))
		return node->op == 's' ? "~s only builds" : "_ only matches";
	if (node->op == '_')
		return NULL;
	if (position >= PATTERN_MAX_ARGS)
		return "too many holes";
	compiler->letters[position] = (char)node->op;
	compiler->holes = max(compiler->holes, position + 1);
	node->arg = position;
	return NULL;
}

static const char *compile_container(struct compiler *compiler, struct pattern_node *node)
{
	perch_term term = node->literal;
	size_t count = child_count(term);

	if (count > PATTERN_MAX_NODES - compiler->count)
		return "too many parts";
	node->op = perch_is_cons(term) ? OP_CONS : perch_is_map(term) ? OP_MAP : OP_TUPLE;
	node->literal = PERCH_HEADER(PERCH_KIND_TUPLE, count);
	node->first = compiler->count;
	node->count = count;
	for (size_t i = 0; i < count; i++) {
		struct pattern_node *child = &compiler->nodes[compiler->count++];

		child->literal = child_at(term, i);
		if (compiler->use != PATTERN_MATCH || node->op != OP_MAP || i % 2)
			continue;
		if (!is_literal(child->literal, false))
			return "a key cannot be matched by a hole";
		child->op = OP_LITERAL;
	}
	return NULL;
}

/* Numbers the arguments, and checks their C types against the holes. */
static const char *bind_args(struct compiler *compiler, uint64_t types)
{
	uint8_t first_arg[PATTERN_MAX_ARGS] = { 0 };
	uint64_t expected = 0;
	size_t args = 0;

	for (size_t i = 0; i < compiler->holes; i++) {
		char letter = compiler->letters[i];

		if (!letter)
			return "a hole is lost under a key that is repeated";
		first_arg[i] = args++;
		if (letter == 'b') {
			expected = expected << 4 | PERCH_ARG_POINTER;
			args++;
		}
		expected <<= 4;
		if (letter == 'i' && compiler->use == PATTERN_MATCH)
			expected |= PERCH_ARG_SIGNED;
		else if (letter == 'f')
			expected |= PERCH_ARG_DOUBLE;
		else
			expected |= letter == 's' ? PERCH_ARG_POINTER : PERCH_ARG_WORD;
	}
	if (args > PATTERN_MAX_ARGS || expected != types)
		return "its arguments do not have the number and types that its holes need";
	for (size_t i = 0; i < compiler->count; i++)
		compiler->nodes[i].arg = first_arg[compiler->nodes[i].arg];
	return NULL;
}

static const char *compile_term(struct compiler *compiler, perch_term term, uint64_t types)
{
	const char *cause = NULL;

	compiler->nodes[compiler->count++].literal = term;
	for (size_t i = 0; i < compiler->count && !cause; i++) {
		struct pattern_node *node = &compiler->nodes[i];

		if (term_is_hole(node->literal))
			cause = compile_hole(compiler, node);
		else if (node->op || is_literal(node->literal, compiler->use == PATTERN_MATCH))
			node->op = OP_LITERAL;
		else
			cause = compile_container(compiler, node);
	}
	return cause ?: bind_args(compiler, types);
}

static void summarise(struct term_pattern *pattern)
{
	pattern->quick = pattern->nodes[0].op == OP_TUPLE;
	for (size_t i = 0; i < pattern->count; i++) {
		struct pattern_node *node = &pattern->nodes[i];

		if (node->op > OP_MAP && node->op != '_')
			pattern->holes[pattern->hole_count++] = i;
		if (node->op == OP_LITERAL && perch_is_immediate(node->literal)) {
			node->mask = ~(perch_term)0;
		} else if (node->op == 'i') {
			node->mask = 7;
			node->literal = PERCH_TAG_SMALL;
			node->shift = 3;
		} else if (i && node->op != 't' && node->op != '_') {
			pattern->quick = false;
		}
	}
}

/*
 * Literals last as long as the process, so they stay out of the arena, whose pages they would pin.
 * The pattern's own reference keeps a literal binary from ever reaching mem_free().
 */
static void *literal_alloc(struct perch_heap *heap __maybe_unused, size_t bytes)
{
	return malloc(bytes);
}

static void literal_free(struct perch_heap *heap __maybe_unused, void *memory)
{
	free(memory);
}

static struct perch_heap *literals_new(void)
{
	static const struct heap_ops ops = { .alloc = literal_alloc, .free = literal_free };
	struct perch_heap *heap = malloc(sizeof(*heap) + LITERAL_WORDS * sizeof(perch_term));

	if (heap)
		heap_init(heap, &ops, (perch_term *)(heap + 1), LITERAL_WORDS);
	return heap;
}

static void literals_free(struct perch_heap *heap)
{
	if (heap)
		heap_release(heap);
	free(heap);
}

static void pattern_free(struct term_pattern *pattern)
{
	if (pattern)
		literals_free(pattern->heap);
	free(pattern);
}

/* Takes over @heap. */
static struct term_pattern *pattern_new(const struct compiler *compiler, const char *text,
					uint64_t types, struct perch_heap *heap)
{
	size_t node_bytes = compiler->count * sizeof(struct pattern_node), size = strlen(text) + 1;
	struct term_pattern *pattern = calloc(1, sizeof(*pattern) + node_bytes + size);

	if (!pattern) {
		literals_free(heap);
		return NULL;
	}
	pattern->text = memcpy(mempcpy(pattern->nodes, compiler->nodes, node_bytes), text, size);
	pattern->count = compiler->count;
	pattern->use = compiler->use;
	pattern->types = types;
	pattern->heap = heap;
	summarise(pattern);
	return pattern;
}

static bool has_boxed_literal(const struct compiler *compiler)
{
	for (size_t i = 0; i < compiler->count; i++)
		if (compiler->nodes[i].op == OP_LITERAL &&
		    !perch_is_immediate(compiler->nodes[i].literal))
			return true;
	return false;
}

/* A faulty pattern becomes one node of OP_INVALID, so that it is reported once. */
static int compile(const char *text, enum pattern_use use, uint64_t types,
		   struct term_pattern **pattern)
{
	struct perch_heap *heap = literals_new();
	struct compiler compiler = { .use = use };
	struct perch_parse_error where;
	const char *cause = NULL;
	perch_term term;
	int error;

	error = heap ? term_parse(heap, text, strlen(text), true, &term, &where) : -ENOMEM;
	if (error == -EINVAL)
		log_error("bad pattern \"%s\": column %zu: %s", text, where.column, where.cause);
	else if (!error)
		cause = compile_term(&compiler, term, types);
	if (cause)
		log_error("bad pattern \"%s\": %s", text, cause);
	if (error || cause)
		compiler = (struct compiler){ .use = use, .count = 1 };
	if (!has_boxed_literal(&compiler)) {
		literals_free(heap);
		heap = NULL;
	}
	if (error && error != -EINVAL)
		return error;
	*pattern = pattern_new(&compiler, text, types, heap);
	return *pattern ? 0 : -ENOMEM;
}

static const struct term_pattern *intern(const char *text, enum pattern_use use, uint64_t types)
{
	const struct term_pattern *_Atomic *bucket =
		&buckets[term_hash_bytes(text, strlen(text), use) % BUCKETS];
	/* This acquire, and the one of a failed exchange, pair with the exchange's release. */
	const struct term_pattern *newest = load_acquire(bucket);
	struct term_pattern *fresh = NULL;

	do {
		for (const struct term_pattern *known = newest; known; known = known->older) {
			if (known->use == use && known->types == types &&
			    !strcmp(known->text, text)) {
				pattern_free(fresh);
				return known;
			}
		}
		while (!fresh && compile(text, use, types, &fresh) == -ENOMEM)
			mem_wait();
		if (!fresh)
			return NULL;
		fresh->older = newest;
	} while (!atomic_compare_exchange_strong(bucket, &newest, fresh));
	return fresh;
}

const struct term_pattern *term_pattern_bind(struct perch_site *site, enum pattern_use use,
					     uint64_t types)
{
	const struct term_pattern *pattern = intern(site->text, use, types);

	/* Pairs with the acquire in pattern_at(). */
	if (pattern)
		__atomic_store_n(&site->compiled, pattern, __ATOMIC_RELEASE);
	return pattern;
}
