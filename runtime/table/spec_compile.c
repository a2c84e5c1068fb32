/* Checking a match specification and turning it into a tree. */
#include <string.h>

#include "table/spec.h"
#include "term/heap.h"

#define VARIABLE_NUMBER_MAX 100000000

struct compiler {
	struct spec *spec;
	size_t ops;
	unsigned int depth;
	/* Those of the present clause, by rising number. */
	size_t variable_count, variable_peak;
	struct variable {
		uint32_t number, slot;
	} variables[SPEC_VARIABLES_MAX];
};

typedef int compile_fn(struct compiler *compiler, perch_term term, struct op *op);

void *spec_alloc(struct spec *spec, size_t count, size_t size)
{
	size_t words = DIV_ROUND_UP(count * size, sizeof(perch_term));
	void *memory = perch_heap_alloc(&spec->heap, words);

	return memory ? memset(memory, 0, count * size) : NULL;
}

/* The N of '$N', or -1. */
static int64_t variable_number(perch_term term)
{
	size_t size;
	const char *name = perch_atom_name(term, &size);
	int64_t number = 0;

	if (!name || size < 2 || name[0] != '$' || (name[1] == '0' && size > 2))
		return -1;
	for (size_t i = 1; i < size; i++) {
		if (name[i] < '0' || name[i] > '9')
			return -1;
		number = min(number * 10 + name[i] - '0', (int64_t)VARIABLE_NUMBER_MAX + 1);
	}
	return number;
}

static int compile_variable(struct compiler *compiler, int64_t number, bool may_bind, struct op *op)
{
	struct variable *variable = compiler->variables, *end = variable + compiler->variable_count;

	while (variable < end && variable->number < number)
		variable++;
	op->kind = OP_VARIABLE;
	if (variable == end || variable->number != number) {
		if (!may_bind || number > VARIABLE_NUMBER_MAX)
			return -EINVAL;
		if (compiler->variable_count == SPEC_VARIABLES_MAX)
			return -E2BIG;
		memmove(variable + 1, variable, (end - variable) * sizeof(*variable));
		*variable = (struct variable){ number, compiler->variable_count++ };
		compiler->variable_peak = max(compiler->variable_peak, compiler->variable_count);
		op->kind = OP_BIND;
	}
	op->variable = variable->slot;
	return 0;
}

static int compile_constant(perch_term term, struct op *op)
{
	*op = (struct op){ .kind = OP_CONSTANT, .term = term };
	return term ? 0 : -EINVAL;
}

static int open_op(struct compiler *compiler, enum op_kind kind, size_t count, struct op *op)
{
	compiler->ops += count;
	if (compiler->ops > SPEC_OPS_MAX)
		return -E2BIG;
	op->kind = kind;
	op->count = count;
	op->children = spec_alloc(compiler->spec, count, sizeof(*op));
	return op->children ? 0 : -ENOMEM;
}

static int compile_child(struct compiler *compiler, compile_fn *compile, perch_term term,
			 struct op *op)
{
	int err = ++compiler->depth > SPEC_DEPTH_MAX ? -E2BIG : compile(compiler, term, op);

	compiler->depth--;
	actor_charge(compiler->spec->act, 1);
	return err;
}

/* The elements of @tuple from @first on become the children. */
static int compile_elements(struct compiler *compiler, compile_fn *compile, enum op_kind kind,
			    perch_term tuple, size_t first, struct op *op)
{
	int err = open_op(compiler, kind, perch_tuple_size(tuple) - first, op);

	for (size_t i = 0; !err && i < op->count; i++)
		err = compile_child(compiler, compile, perch_tuple_at(tuple, first + i),
				    &op->children[i]);
	return err;
}

static int compile_list(struct compiler *compiler, compile_fn *compile, perch_term list,
			struct op *op)
{
	size_t count = 0;
	int err;

	for (perch_term rest = list; rest && count <= SPEC_OPS_MAX; rest = perch_tail(rest))
		count++;
	err = open_op(compiler, OP_LIST, count, op);
	for (size_t i = 0; !err && i < count; i++, list = perch_tail(list))
		err = compile_child(compiler, compile, perch_head(list) ?: list, &op->children[i]);
	return err;
}

static int compile_map(struct compiler *compiler, compile_fn *compile_key, compile_fn *compile,
		       perch_term map, struct op *op)
{
	struct perch_map_iter iter = { .map = map };
	int err = open_op(compiler, OP_MAP, 2 * perch_map_size(map), op);
	perch_term key, value;

	for (struct op *pair = op->children; !err && perch_map_next(&iter, &key, &value); pair += 2)
		err = compile_child(compiler, compile_key, key, &pair[0]) ?:
			      compile_child(compiler, compile, value, &pair[1]);
	return err;
}

static int compile_map_key(struct compiler *compiler __maybe_unused, perch_term key, struct op *op)
{
	return key == PERCH_ATOM("_") || variable_number(key) >= 0 ? -EINVAL :
								     compile_constant(key, op);
}

/* A map fits every map that has its pairs, so it is never a constant. */
static int compile_pattern(struct compiler *compiler, perch_term term, struct op *op)
{
	int64_t number = variable_number(term);
	int err;

	if (term == PERCH_ATOM("_")) {
		op->kind = OP_ANY;
		return 0;
	}
	if (number >= 0)
		return compile_variable(compiler, number, true, op);
	if (perch_is_map(term))
		return compile_map(compiler, compile_map_key, compile_pattern, term, op);
	if (perch_is_tuple(term))
		err = compile_elements(compiler, compile_pattern, OP_TUPLE, term, 0, op);
	else if (perch_is_cons(term))
		err = compile_list(compiler, compile_pattern, term, op);
	else
		return compile_constant(term, op);
	for (size_t i = 0; !err && i < op->count; i++)
		if (op->children[i].kind != OP_CONSTANT)
			return 0;
	return err ?: compile_constant(term, op);
}

static int compile_all_variables(struct compiler *compiler, struct op *op)
{
	size_t count = compiler->variable_count;
	int err = open_op(compiler, OP_LIST, count + 1, op);

	for (size_t i = 0; !err && i < count; i++)
		op->children[i] = (struct op){ .kind = OP_VARIABLE,
					       .variable = compiler->variables[i].slot };
	return err ?: compile_constant(PERCH_NIL, &op->children[count]);
}

static int compile_expression(struct compiler *compiler, perch_term term, struct op *op);

static int compile_form(struct compiler *compiler, perch_term form, struct op *op)
{
	perch_term first = perch_tuple_at(form, 0);
	size_t size = perch_tuple_size(form);
	enum op_kind kind = OP_CALL;

	if (size == 1 && perch_is_tuple(first))
		return compile_elements(compiler, compile_expression, OP_TUPLE, first, 0, op);
	if (size == 2 && first == PERCH_ATOM("const"))
		return compile_constant(perch_tuple_at(form, 1), op);
	if (size > 1 && first == PERCH_ATOM("andalso"))
		kind = OP_ANDALSO;
	else if (size > 1 && first == PERCH_ATOM("orelse"))
		kind = OP_ORELSE;
	else
		op->function = spec_function_named(first, size - 1);
	if (kind == OP_CALL && !op->function)
		return -EINVAL;
	return compile_elements(compiler, compile_expression, kind, form, 1, op);
}

static int compile_expression(struct compiler *compiler, perch_term term, struct op *op)
{
	int64_t number = variable_number(term);

	if (number >= 0)
		return compile_variable(compiler, number, false, op);
	if (term == PERCH_ATOM("$_")) {
		op->kind = OP_ROW;
		return 0;
	}
	if (term == PERCH_ATOM("$$"))
		return compile_all_variables(compiler, op);
	if (perch_is_tuple(term))
		return compile_form(compiler, term, op);
	if (perch_is_cons(term))
		return compile_list(compiler, compile_expression, term, op);
	if (perch_is_map(term))
		return compile_map(compiler, compile_expression, compile_expression, term, op);
	return compile_constant(term, op);
}

static int compile_sequence(struct compiler *compiler, perch_term list, struct op *op)
{
	int err = perch_list_length(list) < 0 ?
			  -EINVAL :
			  compile_list(compiler, compile_expression, list, op);

	op->count -= !err;
	return err;
}

static int compile_clause(struct compiler *compiler, perch_term source, struct clause *clause)
{
	int err;

	if (perch_tuple_size(source) != 3 || !perch_is_cons(perch_tuple_at(source, 2)))
		return -EINVAL;
	compiler->variable_count = 0;
	err = compile_pattern(compiler, perch_tuple_at(source, 0), &clause->head);
	if (!err)
		err = compile_sequence(compiler, perch_tuple_at(source, 1), &clause->guards);
	return err ?: compile_sequence(compiler, perch_tuple_at(source, 2), &clause->body);
}

static int compile_clauses(struct spec *spec, perch_term source)
{
	ssize_t count = perch_list_length(source);
	struct compiler compiler;
	perch_term clause;

	if (count < 0 || count > SPEC_OPS_MAX)
		return count < 0 ? -EINVAL : -E2BIG;
	memset(&compiler, 0, offsetof(struct compiler, variables));
	compiler.spec = spec;
	spec->clauses = spec_alloc(spec, count, sizeof(*spec->clauses));
	if (!spec->clauses)
		return -ENOMEM;
	perch_list_for_each(clause, source) {
		int err = compile_clause(&compiler, clause, &spec->clauses[spec->count++]);

		if (err)
			return err;
	}
	spec->variables = spec_alloc(spec, compiler.variable_peak, sizeof(perch_term));
	return spec->variables ? 0 : -ENOMEM;
}

static void release(struct sched *sched __maybe_unused, struct actor *actor __maybe_unused,
		    struct actor_resource *resource, perch_term reason __maybe_unused)
{
	struct spec *spec = container_of(resource, struct spec, resource);

	heap_reset(&spec->heap);
	heap_reset(&spec->scratch);
}

int spec_compile(struct spec *spec, struct activation *act, perch_term source)
{
	int err;

	spec->count = 0;
	spec->act = act;
	spec->error = 0;
	spec->resource.release = release;
	heap_init(&spec->heap, &heap_default_ops, spec->heap_buffer, ARRAY_SIZE(spec->heap_buffer));
	heap_init(&spec->scratch, &spec_scratch_ops, spec->scratch_buffer,
		  ARRAY_SIZE(spec->scratch_buffer));
	if (actor_add_resource(act->actor, &spec->resource))
		return -ENOMEM;
	err = compile_clauses(spec, source);
	if (err)
		spec_free(spec);
	return err;
}

void spec_free(struct spec *spec)
{
	actor_remove_resource(&spec->resource);
	release(NULL, NULL, &spec->resource, PERCH_NONE);
}
