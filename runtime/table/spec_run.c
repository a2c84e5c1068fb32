/* Applying a compiled match specification to a row. */
#include "table/spec.h"
#include "term/heap.h"

#define OPS_PER_REDUCTION 4

struct run {
	struct spec *spec;
	size_t ops;
	perch_term failure; /* what a failed call gives: nothing in a guard, 'EXIT' in a body */
};

static void *scratch_alloc(struct perch_heap *heap, size_t bytes)
{
	void *memory = mem_alloc(bytes);

	if (!memory)
		container_of(heap, struct spec, scratch)->error = -ENOMEM;
	return memory;
}

static void scratch_free(struct perch_heap *heap __maybe_unused, void *memory)
{
	mem_free(memory);
}

const struct heap_ops spec_scratch_ops = { scratch_alloc, scratch_free };

static bool fits(struct run *run, const struct op *op, perch_term term);

static bool fits_tuple(struct run *run, const struct op *op, perch_term term)
{
	if (!perch_is_tuple(term) || perch_tuple_size(term) != op->count)
		return false;
	for (size_t i = 0; i < op->count; i++)
		if (!fits(run, &op->children[i], term_tuple_elements(term)[i]))
			return false;
	return true;
}

static bool fits_list(struct run *run, const struct op *op, perch_term term)
{
	for (size_t i = 0; i < op->count - 1; i++, term = perch_tail(term))
		if (!perch_is_cons(term) || !fits(run, &op->children[i], perch_head(term)))
			return false;
	return fits(run, &op->children[op->count - 1], term);
}

static bool fits_map(struct run *run, const struct op *op, perch_term term)
{
	for (size_t i = 0; i < op->count; i += 2) {
		perch_term value = perch_map_get(term, op->children[i].term);

		if (!value || !fits(run, &op->children[i + 1], value))
			return false;
	}
	return perch_is_map(term);
}

static bool fits(struct run *run, const struct op *op, perch_term term)
{
	run->ops++;
	switch (op->kind) {
	case OP_CONSTANT:
		return perch_equal(op->term, term);
	case OP_VARIABLE:
		return perch_equal(run->spec->variables[op->variable], term);
	case OP_BIND:
		run->spec->variables[op->variable] = term;
		return true;
	case OP_TUPLE:
		return fits_tuple(run, op, term);
	case OP_LIST:
		return fits_list(run, op, term);
	case OP_MAP:
		return fits_map(run, op, term);
	default:
		return true;
	}
}

static perch_term evaluate(struct run *run, const struct op *op);

/* The children's values as a tuple, which serves as an array for the other kinds. */
static perch_term evaluate_children(struct run *run, const struct op *op)
{
	perch_term *words = perch_heap_alloc(&run->spec->scratch, op->count + 1);

	if (!words)
		return PERCH_NONE;
	words[0] = PERCH_HEADER(PERCH_KIND_TUPLE, op->count);
	for (size_t i = 0; i < op->count; i++) {
		words[i + 1] = evaluate(run, &op->children[i]);
		if (!words[i + 1])
			return PERCH_NONE;
	}
	return (uintptr_t)words;
}

/* As in Erlang, the last operand may be anything. */
static perch_term short_circuit(struct run *run, const struct op *op, bool decisive)
{
	for (size_t i = 0; i < op->count - 1; i++) {
		perch_term value = evaluate(run, &op->children[i]);

		if (value != perch_bool(!decisive))
			return value == perch_bool(decisive) ? value : run->failure;
	}
	return evaluate(run, &op->children[op->count - 1]);
}

static perch_term combine(struct run *run, const struct op *op)
{
	perch_term tuple = evaluate_children(run, op);
	struct perch_heap *heap = &run->spec->scratch;
	const perch_term *values;
	struct spec_call call;

	if (!tuple || op->kind == OP_TUPLE)
		return tuple;
	values = term_tuple_elements(tuple);
	if (op->kind == OP_LIST)
		return perch_list_from(heap, values, op->count - 1, values[op->count - 1]);
	if (op->kind == OP_MAP) {
		tuple = perch_map_from(heap, values, op->count);
		if (!tuple)
			run->spec->error = -ENOMEM;
		return tuple;
	}
	call = (struct spec_call){ run->spec, values, op->count, op->function->variant };
	return op->function->apply(&call) ?: run->failure;
}

static perch_term evaluate(struct run *run, const struct op *op)
{
	run->ops++;
	switch (op->kind) {
	case OP_CONSTANT:
		return op->term;
	case OP_VARIABLE:
		return run->spec->variables[op->variable];
	case OP_ROW:
		return run->spec->row;
	case OP_ANDALSO:
	case OP_ORELSE:
		return short_circuit(run, op, op->kind == OP_ORELSE);
	default:
		return combine(run, op);
	}
}

static perch_term run_clause(struct run *run, const struct clause *clause)
{
	if (!fits(run, &clause->head, run->spec->row))
		return PERCH_NONE;
	for (size_t i = 0; i < clause->guards.count; i++)
		if (evaluate(run, &clause->guards.children[i]) != PERCH_TRUE)
			return PERCH_NONE;
	run->failure = PERCH_ATOM("EXIT");
	/* No function has an effect, so only the last expression counts. */
	return evaluate(run, &clause->body.children[clause->body.count - 1]);
}

int spec_run(struct spec *spec, perch_term row, perch_term *result)
{
	struct run run = { .spec = spec };

	spec->row = row;
	*result = PERCH_NONE;
	for (size_t i = 0; i < spec->count && !*result && !spec->error; i++) {
		heap_reset(&spec->scratch);
		*result = run_clause(&run, &spec->clauses[i]);
	}
	activation_sched(spec->act)->budget -= (int)(run.ops / OPS_PER_REDUCTION);
	return spec->error;
}
