/* Erlang's term order. */
#include <string.h>

#include "term/identity.h"
#include "term/map.h"
#include "term/number.h"
#include "term/stack.h"

enum rank {
	RANK_NONE,
	RANK_NUMBER,
	RANK_ATOM,
	RANK_REF,
	RANK_CLOSURE,
	RANK_EXPORT,
	RANK_PORT,
	RANK_PID,
	RANK_TUPLE,
	RANK_MAP,
	RANK_NIL,
	RANK_CONS,
	RANK_BITS,
	RANK_HOLE,
};

/* Two objects of one shape, whose children from @next to @end are still to be compared. */
struct frame {
	perch_term a, b;
	size_t next, end;
	bool map; /* its children are all the keys, then all the values */
	bool exact;
};

static enum rank rank_of(perch_term term)
{
	static const unsigned char by_tag[8] = {
		[PERCH_TAG_CONS] = RANK_CONS, [PERCH_TAG_SMALL] = RANK_NUMBER,
		[PERCH_TAG_ATOM] = RANK_ATOM, [PERCH_TAG_PID] = RANK_PID,
		[PERCH_TAG_REF] = RANK_REF,   [TERM_TAG_SPARE] = RANK_HOLE,
	};
	static const unsigned char by_kind[32] = {
		[PERCH_KIND_TUPLE] = RANK_TUPLE,	 [PERCH_KIND_MAP_LEAF] = RANK_MAP,
		[PERCH_KIND_MAP_BRANCH] = RANK_MAP,	 [PERCH_KIND_REMOTE_PID] = RANK_PID,
		[PERCH_KIND_REMOTE_REF] = RANK_REF,	 [PERCH_KIND_PORT] = RANK_PORT,
		[PERCH_KIND_CLOSURE] = RANK_CLOSURE,	 [PERCH_KIND_EXPORT] = RANK_EXPORT,
		[PERCH_KIND_FLOAT] = RANK_NUMBER,	 [PERCH_KIND_BIG_POSITIVE] = RANK_NUMBER,
		[PERCH_KIND_BIG_NEGATIVE] = RANK_NUMBER, [PERCH_KIND_INLINE_BITS] = RANK_BITS,
		[PERCH_KIND_SHARED_BITS] = RANK_BITS,
	};

	if (perch_is_boxed(term))
		return by_kind[perch_kind_of(term)];
	return term == PERCH_NIL ? RANK_NIL : by_tag[perch_tag_of(term)];
}

/* UTF-8 sorts as its code points do. */
static int compare_atoms(perch_term a, perch_term b)
{
	size_t a_size, b_size;
	const char *a_name = perch_atom_name(a, &a_size), *b_name = perch_atom_name(b, &b_size);

	return memcmp(a_name, b_name, min(a_size, b_size)) ?: TERM_ORDER(a_size, b_size);
}

/* The zeros that pad the shorter one's last byte cannot make it the greater. */
static int compare_bits(perch_term a, perch_term b)
{
	size_t common = min(perch_binary_size(a), perch_binary_size(b));
	const void *a_data = perch_binary_data(a), *b_data = perch_binary_data(b);
	int order = a_data && b_data ? memcmp(a_data, b_data, common) : 0;

	return order ?: TERM_ORDER(perch_bit_size(a), perch_bit_size(b));
}

static int compare_identities(perch_term a, perch_term b)
{
	struct term_identity x, y;
	int by_node, by_number;

	term_identity_of(a, &x);
	term_identity_of(b, &y);
	by_node = x.node == y.node ? TERM_ORDER(x.creation, y.creation) :
				     compare_atoms(x.node, y.node);
	by_number = TERM_ORDER(x.count, y.count);
	for (size_t i = x.count; !by_number && i-- > 0;)
		by_number = TERM_ORDER(x.words[i], y.words[i]);
	if (!by_node && !by_number) /* one may date from before this node had that name */
		return perch_is_immediate(b) - perch_is_immediate(a);
	return x.kind == PERCH_KIND_REMOTE_PID ? by_number ?: by_node : by_node ?: by_number;
}

static void push(struct term_stack *stack, struct frame frame)
{
	if (frame.next < frame.end)
		*(struct frame *)term_stack_push_or_wait(stack, sizeof(frame)) = frame;
}

/* Compares all but the children, which it leaves on the stack. */
static int compare_shallow(struct term_stack *stack, perch_term a, perch_term b, bool exact)
{
	enum rank rank = rank_of(a), other = rank_of(b);

	if (rank != other)
		return TERM_ORDER(rank, other);
	switch (rank) {
	case RANK_NUMBER:
		return term_compare_numbers(a, b, exact);
	case RANK_ATOM:
		return compare_atoms(a, b);
	case RANK_BITS:
		return compare_bits(a, b);
	case RANK_REF:
	case RANK_PORT:
	case RANK_PID:
		return compare_identities(a, b);
	case RANK_CONS:
		push(stack, (struct frame){ a, b, 0, 2, false, exact });
		return 0;
	case RANK_MAP:
		push(stack, (struct frame){ a, b, 0, 2 * perch_map_size(a), true, exact });
		return TERM_ORDER(perch_map_size(a), perch_map_size(b));
	case RANK_TUPLE:
	case RANK_CLOSURE:
	case RANK_EXPORT:
		push(stack, (struct frame){ a, b, 1, term_object_words(a), false, exact });
		return TERM_ORDER(term_object_words(a), term_object_words(b));
	default:
		return TERM_ORDER(a, b);
	}
}

/* Takes the next two children, and says whether they are compared exactly. */
static bool take_children(struct term_stack *stack, perch_term *a, perch_term *b)
{
	struct frame *frame = term_stack_top(stack, sizeof(*frame));
	size_t at = frame->next++, keys = frame->end / 2;

	if (frame->next == frame->end)
		term_stack_pop(stack, sizeof(*frame));
	if (!frame->map) {
		*a = term_words(frame->a)[at];
		*b = term_words(frame->b)[at];
		return frame->exact;
	}
	*a = term_map_entry(frame->a, at < keys ? at : at - keys)[at >= keys];
	*b = term_map_entry(frame->b, at < keys ? at : at - keys)[at >= keys];
	return frame->exact || at < keys;
}

static int compare(perch_term a, perch_term b, bool exact)
{
	struct term_stack stack;
	int order = 0;

	term_stack_init(&stack);
	for (;;) {
		if (perch_is_small(a) && perch_is_small(b))
			order = TERM_ORDER((int64_t)a, (int64_t)b);
		else if (a != b)
			order = compare_shallow(&stack, a, b, exact);
		if (order || term_stack_empty(&stack))
			break;
		exact = take_children(&stack, &a, &b);
	}
	term_stack_free(&stack);
	return TERM_ORDER(order, 0);
}

int perch_compare(perch_term a, perch_term b)
{
	return compare(a, b, false);
}

int perch_compare_exact(perch_term a, perch_term b)
{
	return compare(a, b, true);
}
