/* This node's name, and the passage between its immediates and identities that name their node. */
#include "term/identity.h"

#define PID_INDEX_BITS 28
#define PID_INDEX_MASK ((1u << PID_INDEX_BITS) - 1)

/* Older nodes allow 18 bits in a reference's first word. */
#define REF_LOW_BITS 18
#define REF_HIGH_BITS (61 - 32 - REF_LOW_BITS)

/* The name, above the creation, in one word so that they change together. */
static _Atomic uint64_t this_node = TERM_NONODE << 32;

void term_set_node(perch_term name, uint32_t creation)
{
	/* Pairs with each load below, for the atom's name. */
	store_release(&this_node, name << 32 | creation);
}

perch_term term_node_name(void)
{
	return load_acquire(&this_node) >> 32;
}

uint32_t term_node_creation(void)
{
	return (uint32_t)load_acquire(&this_node);
}

perch_term perch_node_of(perch_term term)
{
	if (!perch_is_pid(term) && !perch_is_ref(term) && !perch_is_port(term))
		return PERCH_NONE;
	return perch_is_immediate(term) ? term_node_name() : term_words(term)[1];
}

static void local_identity(perch_term term, struct term_identity *identity)
{
	uint64_t node = load_acquire(&this_node), payload = term_payload(term);

	identity->node = node >> 32;
	identity->creation = (uint32_t)node;
	if (perch_is_local_pid(term)) {
		identity->kind = PERCH_KIND_REMOTE_PID;
		identity->count = 2;
		identity->words[0] = (payload & PID_INDEX_MASK) | payload >> 60 << PID_INDEX_BITS;
		identity->words[1] = (uint32_t)(payload >> PID_INDEX_BITS);
	} else {
		identity->kind = PERCH_KIND_REMOTE_REF;
		identity->count = 3;
		identity->words[0] = payload & ((1u << REF_LOW_BITS) - 1);
		identity->words[1] = (uint32_t)(payload >> REF_LOW_BITS);
		identity->words[2] = payload >> (REF_LOW_BITS + 32);
	}
}

void term_identity_of(perch_term term, struct term_identity *identity)
{
	const perch_term *words = term_words(term);

	if (perch_is_immediate(term)) {
		local_identity(term, identity);
		return;
	}
	identity->kind = perch_kind_of(term);
	identity->node = words[1];
	identity->creation = term_payload(words[2]);
	identity->count = term_header_words(words[0]) - 2;
	for (size_t i = 0; i < identity->count; i++)
		identity->words[i] = term_payload(words[3 + i]);
}

static perch_term to_immediate(const struct term_identity *identity)
{
	const uint32_t *words = identity->words;

	if (load_acquire(&this_node) != (identity->node << 32 | identity->creation))
		return PERCH_NONE;
	if (identity->kind == PERCH_KIND_REMOTE_PID && words[0] >> PID_INDEX_BITS <= 1)
		return term_pid((words[0] & PID_INDEX_MASK) | (uint64_t)words[1] << PID_INDEX_BITS |
				(uint64_t)(words[0] >> PID_INDEX_BITS) << 60);
	if (identity->kind == PERCH_KIND_REMOTE_REF && identity->count == 3 &&
	    !(words[0] >> REF_LOW_BITS) && !(words[2] >> REF_HIGH_BITS))
		return term_ref(words[0] | ((uint64_t)words[2] << 32 | words[1]) << REF_LOW_BITS);
	return PERCH_NONE;
}

perch_term term_from_identity(struct perch_heap *heap, const struct term_identity *identity)
{
	perch_term local = to_immediate(identity), *words;

	if (local)
		return local;
	words = perch_heap_alloc(heap, 3 + identity->count);
	if (!words)
		return PERCH_NONE;
	words[0] = PERCH_HEADER(identity->kind, 2 + identity->count);
	words[1] = identity->node;
	words[2] = PERCH_SMALL(identity->creation);
	for (size_t i = 0; i < identity->count; i++)
		words[3 + i] = PERCH_SMALL(identity->words[i]);
	return (uintptr_t)words;
}

perch_term term_export_fun(struct perch_heap *heap, perch_term module, perch_term function,
			   perch_term arity)
{
	perch_term fun;

	if (!perch_is_atom(module) || !perch_is_atom(function) || !perch_is_small(arity) ||
	    term_payload(arity) > UINT8_MAX)
		return PERCH_NONE;
	fun = perch_tuple(heap, module, function, arity);
	if (fun)
		term_words(fun)[0] = PERCH_HEADER(PERCH_KIND_EXPORT, EXPORT_END - 1);
	return fun;
}
