/* Running compiled patterns: forwards to match a term, backwards to build one. */
#include <string.h>

#include "term/pattern.h"

static inline const struct term_pattern *pattern_at(const struct perch_site *site)
{
	return __atomic_load_n(&site->compiled, __ATOMIC_ACQUIRE);
}

/* Whether a term may stand in a hole that takes it as it is. */
static bool fits_hole(uint8_t letter, perch_term term)
{
	switch (letter) {
	case 'a':
		return perch_is_atom(term);
	case 'p':
		return perch_is_pid(term);
	case 'r':
		return perch_is_ref(term);
	case 'l':
		return perch_is_list(term);
	case 'm':
		return perch_is_map(term);
	case 't':
	case '_':
		return term != PERCH_NONE;
	default:
		return false;
	}
}

/* Tests one node's value, and fetches those of its children. A number is replaced by its bits. */
static bool match_node(const struct term_pattern *pattern, size_t index, perch_term *values)
{
	const struct pattern_node *node = &pattern->nodes[index];
	/* NOLINTNEXTLINE(clang-analyzer-core.uninitialized.Assign): its parent has set it */
	perch_term term = values[index], *children = values + node->first;

	switch (node->op) {
	case OP_LITERAL:
		return perch_equal(term, node->literal);
	case OP_TUPLE:
		if (!perch_is_boxed(term) || term_words(term)[0] != node->literal)
			return false;
		for (size_t i = 0; i < node->count; i++)
			children[i] = term_tuple_elements(term)[i];
		return true;
	case OP_CONS:
		children[0] = perch_head(term);
		children[1] = perch_tail(term);
		return perch_is_cons(term);
	case OP_MAP:
		for (size_t i = 0; i < node->count; i += 2) {
			children[i] = pattern->nodes[node->first + i].literal;
			children[i + 1] = perch_map_get(term, children[i]);
		}
		return perch_is_map(term);
	case 'i':
		return perch_get_int(term, (int64_t *)&values[index]);
	case 'u':
		return perch_get_uint(term, &values[index]);
	case 'f':
		if (!perch_is_float(term))
			return false;
		values[index] = term_words(term)[1];
		return true;
	case 'b':
		return perch_is_binary(term);
	default:
		return fits_hole(node->op, term);
	}
}

static __noinline bool match_any(struct perch_site *site, perch_term term, void *const *args,
				 uint64_t types)
{
	const struct term_pattern *pattern = pattern_at(site) ?:
						     term_pattern_bind(site, PATTERN_MATCH, types);
	perch_term values[PATTERN_MAX_NODES];

	if (!pattern)
		return false;
	values[0] = term;
	for (size_t i = 0; i < pattern->count; i++)
		if (!match_node(pattern, i, values))
			return false;
	for (size_t i = 0; i < pattern->hole_count; i++) {
		const struct pattern_node *node = &pattern->nodes[pattern->holes[i]];
		const perch_term *value = &values[pattern->holes[i]];

		if (node->op == 'b') {
			const void *data = perch_binary_data(*value);
			size_t size = perch_binary_size(*value);

			memcpy(args[node->arg], &data, sizeof(data));
			memcpy(args[node->arg + 1], &size, sizeof(size));
		} else {
			memcpy(args[node->arg], value, sizeof(*value));
		}
	}
	return true;
}

bool perch_match_at(struct perch_site *site, perch_term term, void *const *args, uint64_t types)
{
	const struct term_pattern *pattern = pattern_at(site);
	const perch_term *words = perch_boxed_words(term);

	if (unlikely(!pattern))
		return match_any(site, term, args, types);
	if (!pattern->quick) {
		if (pattern->nodes[0].mask == ~(perch_term)0)
			return term == pattern->nodes[0].literal;
		return match_any(site, term, args, types);
	}
	if (!perch_is_boxed(term) || words[0] != pattern->nodes[0].literal)
		return false;
	for (size_t i = 1; i < pattern->count; i++) {
		const struct pattern_node *node = &pattern->nodes[i];

		/* What is not small may still be an integer of 64 bits. */
		if ((words[i] & node->mask) != node->literal)
			return node->shift && match_any(site, term, args, types);
	}
	/* The holes have an argument each, in order. */
	for (size_t i = 0; i < pattern->hole_count; i++) {
		size_t at = pattern->holes[i];
		int64_t value = (int64_t)words[at] >> pattern->nodes[at].shift;

		memcpy(args[i], &value, sizeof(value));
	}
	return true;
}

static perch_term build_node(struct perch_heap *heap, const struct pattern_node *node,
			     const perch_term *values, const uint64_t *args)
{
	const perch_term *children = values + node->first;
	const uint64_t *arg = args + node->arg;
	double real;

	switch (node->op) {
	case OP_INVALID:
	case OP_LITERAL:
		return node->literal;
	case OP_TUPLE:
		return perch_tuple_from(heap, children, node->count);
	case OP_CONS:
		return perch_list_from(heap, children, 1, children[1]);
	case OP_MAP:
		return perch_map_from(heap, children, node->count);
	case 'i':
		return perch_int(heap, (int64_t)*arg);
	case 'u':
		return perch_uint(heap, *arg);
	case 'f':
		memcpy(&real, arg, sizeof(real));
		return perch_float(heap, real);
	case 'b':
		return perch_binary(heap, (const void *)(uintptr_t)arg[0], arg[1]);
	case 's':
		return perch_string(heap, (const char *)(uintptr_t)*arg);
	default:
		return fits_hole(node->op, *arg) ? *arg : PERCH_NONE;
	}
}

static __noinline perch_term format_any(struct perch_site *site, struct perch_heap *heap,
					const uint64_t *args, uint64_t types)
{
	const struct term_pattern *pattern = pattern_at(site) ?:
						     term_pattern_bind(site, PATTERN_FORMAT, types);
	perch_term values[PATTERN_MAX_NODES], term = PERCH_NONE;

	for (size_t i = pattern ? pattern->count : 0; i-- > 0;) {
		term = build_node(heap, &pattern->nodes[i], values, args);
		values[i] = term;
	}
	return term;
}

perch_term perch_format_at(struct perch_site *site, perch_ctx ctx, const uint64_t *args,
			   uint64_t types)
{
	const struct term_pattern *pattern = pattern_at(site);
	perch_term *words;
	size_t count;

	if (!pattern || !pattern->quick)
		return format_any(site, ctx.heap, args, types);
	count = pattern->count;
	words = perch_heap_alloc(ctx.heap, count);
	if (unlikely(!words))
		return PERCH_NONE;
	for (size_t i = 0; i < count; i++) {
		const struct pattern_node *node = &pattern->nodes[i];
		perch_term word = node->literal;

		if (node->op > OP_MAP) {
			word = node->shift ? perch_int(ctx, (int64_t)args[node->arg]) :
					     args[node->arg];
			if (unlikely(!word))
				return PERCH_NONE;
		}
		words[i] = word;
	}
	return (uintptr_t)words;
}
