/* Making contexts, and telling the sanitizers of each switch. */
#include "os/context.h"

#include <pthread.h>

#if HAVE_ASAN
#include <sanitizer/asan_interface.h>
#elif HAVE_TSAN
#include <sanitizer/tsan_interface.h>
#endif

#if !HAVE_ASAN
#define __sanitizer_start_switch_fiber(save, stack, size) ((void)(save))
#define __sanitizer_finish_switch_fiber(saved, stack, size) ((void)(saved))
#define __asan_unpoison_memory_region(address, size) ((void)(address))
#endif

#if !HAVE_TSAN
#define __tsan_get_current_fiber() NULL
#define __tsan_create_fiber(flags) NULL
#define __tsan_destroy_fiber(fiber) ((void)(fiber))
#define __tsan_switch_to_fiber(fiber, flags) ((void)(fiber))
#endif

void context_destroy(struct context *context)
{
	if (context->tsan_fiber)
		__tsan_destroy_fiber(context->tsan_fiber);
	context->tsan_fiber = NULL;
	/* Frames that never returned have left their red zones behind. */
	if (context->stack)
		__asan_unpoison_memory_region(context->stack, context->stack_size);
}

void context_init(struct context *context, void *stack, size_t size, void *top,
		  void (*entry)(struct context *context))
{
	context_destroy(context);
	*context = (struct context){
		.sp = top,
		.pc = context_start,
		.entry = entry,
		.stack = stack,
		.stack_size = size,
		.tsan_fiber = __tsan_create_fiber(0),
	};
}

void context_init_thread(struct context *context)
{
	pthread_attr_t attr;

	*context = (struct context){ .tsan_fiber = __tsan_get_current_fiber() };
	if (HAVE_ASAN && !pthread_getattr_np(pthread_self(), &attr)) {
		pthread_attr_getstack(&attr, &context->stack, &context->stack_size);
		pthread_attr_destroy(&attr);
	}
}

void context_enter(struct context *context)
{
	__sanitizer_finish_switch_fiber(NULL, NULL, NULL);
	context->entry(context);
}

void context_switch_announced(struct context *from, struct context *to)
{
	__sanitizer_start_switch_fiber(&from->fake_stack, to->stack, to->stack_size);
	__tsan_switch_to_fiber(to->tsan_fiber, 0);
	context_jump(from, to);
	__sanitizer_finish_switch_fiber(from->fake_stack, NULL, NULL);
}
