/*
 * Stacks for fibers. From low addresses to high: a guard, the stack, and a rescue area on which a
 * handler that has crashed can be ended without disturbing its frames.
 */
#ifndef SCHED_STACK_H
#define SCHED_STACK_H

#include <stdbool.h>
#include <stddef.h>

#define STACK_GUARD_BYTES ((size_t)64 << 10)
#define STACK_RESERVE_BYTES ((size_t)48 << 10) /* the top of the guard */
#define STACK_RESCUE_BYTES ((size_t)64 << 10)

/* Sets the size of every stack. None may exist. */
void stack_configure(size_t size);
size_t stack_size(void);

/* The distance between neighbouring stacks. */
size_t stack_span(void);

/* The lowest usable address of a new stack, or NULL. Any thread. */
char *stack_alloc(void);

/* Gives its pages back to the kernel, and keeps its addresses for another. */
void stack_free(char *stack);

/*
 * Makes the reserve usable if @fault lies in it, so that code which has overflowed the stack and
 * cannot be abandoned may return first. Safe in a signal handler.
 */
bool stack_open_reserve(char *stack, const char *fault);
void stack_close_reserve(char *stack);

/* Unmaps all stacks, which must be free. */
void stack_unmap_all(void);

#endif
