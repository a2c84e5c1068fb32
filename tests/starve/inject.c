/* The linker sends every call for memory here first: see --wrap in Kbuild. */
#include "starve/inject.h"

#include <errno.h>
#include <execinfo.h>
#include <limits.h>
#include <locale.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>

#include "actor/activation.h"
#include "mem/alloc.h"
#include "term/heap.h"

#define LOANS_MAX (1 << 14)
#define REPAID 1
#define CALLER ((uintptr_t)__builtin_return_address(0))

/* A killed handler is not abandoned in the middle of the runtime's code, nor so of this. */
#define AS_RUNTIME __attribute__((section("perch_text")))

static struct injection *_Atomic armed;
static __thread bool spared, counted;

static struct loan {
	_Atomic uintptr_t block, place;
} loans[LOANS_MAX];

void inject_start(struct injection *injection)
{
	/* While this count runs, every allocation from the arena takes the slow path. */
	mem_fail_nth(ULONG_MAX);
	atomic_store(&armed, injection);
}

void inject_stop(void)
{
	atomic_store(&armed, NULL);
}

void inject_spare(bool on)
{
	spared = on;
}

static AS_RUNTIME void take_callers(struct backtrace *trace, uintptr_t caller, unsigned int depth)
{
	void *frames[BACKTRACE_FRAMES];
	int count = depth > 1 ? backtrace(frames, min(depth + 4, (unsigned int)BACKTRACE_FRAMES)) :
				0;
	int at = 0;

	while (at < count && (uintptr_t)frames[at] != caller)
		at++;
	trace->frames[0].pc = caller - 1;
	for (trace->count = 1; ++at < count && trace->count < depth; trace->count++)
		trace->frames[trace->count].pc = (uintptr_t)frames[at] - 1;
}

/* Returns the free slot for this chain of callers, or NULL if it has failed before. */
static AS_RUNTIME _Atomic uint64_t *find_chain(struct injection *injection, uintptr_t caller,
					       uint64_t *hash)
{
	struct backtrace trace;

	take_callers(&trace, caller, injection->depth);
	for (unsigned int i = 0; i < trace.count; i++)
		*hash = (*hash ^ trace.frames[i].pc) * 0x9e3779b97f4a7c15;
	for (size_t at = *hash >> 32;; at++) {
		_Atomic uint64_t *slot = &injection->chains[at % CHAINS_MAX];
		uint64_t known = load_relaxed(slot);

		if (!known || known == *hash)
			return known ? NULL : slot;
	}
}

static AS_RUNTIME bool follows(struct injection *injection)
{
	if (load_relaxed(&injection->followers) >= injection->streak ||
	    atomic_fetch_add_explicit(&injection->followers, 1, memory_order_relaxed) >=
		    injection->streak)
		return false;
	errno = ENOMEM;
	return true;
}

/* Its atomics are relaxed, so that they hide no race from ThreadSanitizer. */
static AS_RUNTIME bool fails(uintptr_t caller)
{
	struct injection *injection = load_acquire(&armed);
	_Atomic uint64_t *slot = NULL;
	uint64_t hash = 0;

	if (!injection || spared)
		return false;
	if (load_relaxed(&injection->dealt))
		return follows(injection);
	if (!injection->nth)
		slot = find_chain(injection, caller, &hash);
	if (!slot && atomic_fetch_add_explicit(&injection->count, 1, memory_order_relaxed) + 1 !=
			     injection->nth)
		return false;
	if (atomic_exchange_explicit(&injection->dealt, true, memory_order_relaxed))
		return false;
	if (slot)
		store_relaxed(slot, hash);
	take_callers(&injection->failed, caller, BACKTRACE_FRAMES / 2);
	errno = ENOMEM;
	return true;
}

static AS_RUNTIME void *lend(void *block, uintptr_t caller)
{
	for (size_t at = (uintptr_t)block >> 4; block && block != MAP_FAILED; at++) {
		struct loan *loan = &loans[at % LOANS_MAX];
		uintptr_t old = load_relaxed(&loan->block);

		if (old <= REPAID && atomic_compare_exchange_strong_explicit(
					     &loan->block, &old, (uintptr_t)block,
					     memory_order_relaxed, memory_order_relaxed)) {
			store_relaxed(&loan->place, caller - 1);
			break;
		}
	}
	return block;
}

static AS_RUNTIME void repay(const void *block)
{
	for (size_t i = 0; block && i < LOANS_MAX; i++) {
		struct loan *loan = &loans[(((uintptr_t)block >> 4) + i) % LOANS_MAX];
		uintptr_t known = load_relaxed(&loan->block);

		if (known == (uintptr_t)block)
			store_relaxed(&loan->block, REPAID);
		if (known == (uintptr_t)block || !known)
			break;
	}
}

void inject_forget(void)
{
	for (size_t i = 0; i < LOANS_MAX; i++)
		store_relaxed(&loans[i].block, 0);
}

size_t inject_holders(uintptr_t *places, size_t room)
{
	size_t count = 0;

	for (size_t i = 0; i < LOANS_MAX && count < room; i++) {
		size_t at = 0;

		if (load_relaxed(&loans[i].block) <= REPAID)
			continue;
		places[count] = load_relaxed(&loans[i].place);
		while (places[at] != places[count])
			at++;
		count += at == count;
	}
	return count;
}

#define WRAP(type, name, ...)            \
	type __real_##name(__VA_ARGS__); \
	AS_RUNTIME type __wrap_##name(__VA_ARGS__)

/* These reach allocator_alloc_slow(), which must not count them again. */
#define FROM_ARENA(call)                \
	({                              \
		void *block = NULL;     \
		if (!fails(CALLER)) {   \
			counted = true; \
			block = (call); \
		}                       \
		counted = false;        \
		block;                  \
	})

#define FROM_LIBC(call) (fails(CALLER) ? NULL : lend(call, CALLER))

WRAP(void *, allocator_alloc_slow, struct allocator *allocator, size_t size)
{
	return !counted && fails(CALLER) ? NULL : __real_allocator_alloc_slow(allocator, size);
}

WRAP(void *, mem_alloc, size_t size)
{
	return FROM_ARENA(__real_mem_alloc(size));
}

WRAP(void *, mem_zalloc, size_t size)
{
	return FROM_ARENA(__real_mem_zalloc(size));
}

WRAP(void *, mem_realloc, void *old, size_t size)
{
	return FROM_ARENA(__real_mem_realloc(old, size));
}

WRAP(void *, malloc, size_t size)
{
	return FROM_LIBC(__real_malloc(size));
}

WRAP(void *, calloc, size_t count, size_t size)
{
	return FROM_LIBC(__real_calloc(count, size));
}

WRAP(void *, realloc, void *old, size_t size)
{
	return FROM_LIBC((repay(old), __real_realloc(old, size)));
}

WRAP(void *, reallocarray, void *old, size_t count, size_t size)
{
	return FROM_LIBC((repay(old), __real_reallocarray(old, count, size)));
}

WRAP(void *, aligned_alloc, size_t alignment, size_t size)
{
	return FROM_LIBC(__real_aligned_alloc(alignment, size));
}

WRAP(char *, strdup, const char *text)
{
	return FROM_LIBC(__real_strdup(text));
}

WRAP(void, free, void *block)
{
	repay(block);
	__real_free(block);
}

WRAP(void *, mmap, void *at, size_t size, int protection, int flags, int fd, off_t offset)
{
	if (fails(CALLER))
		return MAP_FAILED;
	return lend(__real_mmap(at, size, protection, flags, fd, offset), CALLER);
}

WRAP(int, munmap, void *at, size_t size)
{
	repay(at);
	return __real_munmap(at, size);
}

WRAP(FILE *, fopen, const char *path, const char *mode)
{
	return fails(CALLER) ? NULL : __real_fopen(path, mode);
}

WRAP(locale_t, newlocale, int mask, const char *name, locale_t base)
{
	return fails(CALLER) ? NULL : __real_newlocale(mask, name, base);
}

WRAP(int, pthread_create, pthread_t *thread, const pthread_attr_t *attr, void *(*body)(void *),
     void *argument)
{
	return fails(CALLER) ? EAGAIN : __real_pthread_create(thread, attr, body, argument);
}

/*
 * Building a term allocates only when its heap is full, which any one may be. So heaps get no room
 * to spare here, and every term that is built is an allocation.
 */
WRAP(perch_term *, perch_heap_refill, struct perch_heap *heap, size_t words)
{
	return heap_add_chunk(heap, words);
}

WRAP(struct perch_heap *, perch_heap_new, void)
{
	struct perch_heap *heap = __real_perch_heap_new();

	if (heap)
		heap_init(heap, heap->ops, heap->base, 0);
	return heap;
}

WRAP(struct fiber *, activation_alloc, void)
{
	struct fiber *fiber = __real_activation_alloc();
	struct perch_heap *heap;

	if (fiber) {
		heap = &container_of(fiber, struct activation, fiber)->handle.heap;
		heap_init(heap, heap->ops, heap->base, 0);
	}
	return fiber;
}
