/* The work stack that stands in for recursion. It starts on the C stack and spills to malloc(). */
#ifndef TERM_STACK_H
#define TERM_STACK_H

#include <stdlib.h>

#include "os/compiler.h"

struct term_stack {
	char *base, *top, *end;
	uint64_t local[96];
};

static inline void term_stack_init(struct term_stack *stack)
{
	stack->base = (char *)stack->local;
	stack->top = stack->base;
	stack->end = stack->base + sizeof(stack->local);
}

static inline void term_stack_free(struct term_stack *stack)
{
	if (unlikely(stack->base != (char *)stack->local))
		free(stack->base);
}

static inline size_t term_stack_bytes(const struct term_stack *stack)
{
	return stack->top - stack->base;
}

static inline bool term_stack_empty(const struct term_stack *stack)
{
	return stack->top == stack->base;
}

bool term_stack_grow(struct term_stack *stack, size_t bytes);
void term_stack_grow_or_wait(struct term_stack *stack, size_t bytes);

/* Room for a new top frame, or NULL. Earlier frames may move. */
static inline void *term_stack_push(struct term_stack *stack, size_t bytes)
{
	if (unlikely((size_t)(stack->end - stack->top) < bytes) && !term_stack_grow(stack, bytes))
		return NULL;
	stack->top += bytes;
	return stack->top - bytes;
}

/* For comparing and hashing, which have no way to fail: waits until there is memory. */
static inline void *term_stack_push_or_wait(struct term_stack *stack, size_t bytes)
{
	if (unlikely((size_t)(stack->end - stack->top) < bytes))
		term_stack_grow_or_wait(stack, bytes);
	stack->top += bytes;
	return stack->top - bytes;
}

static inline void *term_stack_top(const struct term_stack *stack, size_t bytes)
{
	return stack->top - bytes;
}

/* The popped frame stays readable until the next push. */
static inline void *term_stack_pop(struct term_stack *stack, size_t bytes)
{
	stack->top -= bytes;
	return stack->top;
}

static inline bool term_stack_push_word(struct term_stack *stack, uint64_t word)
{
	uint64_t *slot = term_stack_push(stack, sizeof(word));

	if (unlikely(!slot))
		return false;
	*slot = word;
	return true;
}

static inline uint64_t term_stack_pop_word(struct term_stack *stack)
{
	return *(uint64_t *)term_stack_pop(stack, sizeof(uint64_t));
}

#endif
