/* Growth of the work stack. */
#include "term/stack.h"

#include <string.h>

#include "mem/alloc.h"

bool term_stack_grow(struct term_stack *stack, size_t bytes)
{
	bool spilled = stack->base != (char *)stack->local;
	size_t used = term_stack_bytes(stack);
	size_t size = 2 * (used + bytes);
	char *base = realloc(spilled ? stack->base : NULL, size);

	if (!base)
		return false;
	if (!spilled)
		memcpy(base, stack->local, used);
	stack->base = base;
	stack->top = base + used;
	stack->end = base + size;
	return true;
}

void term_stack_grow_or_wait(struct term_stack *stack, size_t bytes)
{
	while (!term_stack_grow(stack, bytes))
		mem_wait();
}
